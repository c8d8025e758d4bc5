package sink

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// canPlaceUnnamed is false on file systems without O_TMPFILE, such as NFS, and without /proc.
func canPlaceUnnamed(dir string) bool {
	f, err := openUnnamed(dir)
	if err != nil {
		return false
	}
	defer f.Close()
	_, err = os.Stat(procPath(f))
	return err == nil
}

// placeUnnamed names the file only when it is whole, so a kill leaves nothing behind.
func placeUnnamed(path string, data []byte) error {
	f, err := openUnnamed(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer f.Close()
	if err := writeDurably(f, data); err != nil {
		return err
	}
	err = link(f, path)
	if errors.Is(err, fs.ErrExist) { // written before a crash, and never recorded
		if old, readErr := os.ReadFile(path); readErr == nil && bytes.Equal(old, data) {
			return nil
		}
		if err = os.Remove(path); err == nil {
			err = link(f, path)
		}
	}
	if err != nil {
		return err
	}
	return f.Sync() // the count of links is the file's own, not the folder's
}

func openUnnamed(dir string) (*os.File, error) {
	return os.OpenFile(dir, unix.O_TMPFILE|os.O_WRONLY, 0o600)
}

func link(f *os.File, path string) error {
	if err := unix.Linkat(unix.AT_FDCWD, procPath(f), unix.AT_FDCWD, path, unix.AT_SYMLINK_FOLLOW); err != nil {
		return &fs.PathError{Op: "link", Path: path, Err: err}
	}
	return nil
}

func procPath(f *os.File) string { return fmt.Sprintf("/proc/self/fd/%d", f.Fd()) }
