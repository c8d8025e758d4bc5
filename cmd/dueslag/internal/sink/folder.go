package sink

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/dueslag/dueslag/beskedfordeler"
)

const temporaryPattern = ".dueslag-*.tmp"

// Folder writes each message to a file that is named by its key. A file appears
// whole or not at all.
type Folder struct {
	dir   string
	place func(path string, data []byte) error
}

// NewFolder makes dir if need be, and checks that files can be made in it.
func NewFolder(dir string) (*Folder, error) {
	if err := makeDurably(dir); err != nil {
		return nil, err
	}
	if err := sweep(dir); err != nil {
		return nil, err
	}
	if canPlaceUnnamed(dir) {
		return &Folder{dir, placeUnnamed}, nil
	}
	probe, err := os.CreateTemp(dir, temporaryPattern)
	if err != nil {
		return nil, err
	}
	defer os.Remove(probe.Name())
	return &Folder{dir, placeRenamed}, probe.Close()
}

// Handle implements [beskedfordeler.Handler].
func (f *Folder) Handle(_ context.Context, m *beskedfordeler.Message) error {
	err := f.place(filepath.Join(f.dir, m.Key.String()+".xml"), m.Raw())
	if err == nil {
		err = syncDir(f.dir)
	}
	return beskedfordeler.Unavailable(err)
}

// placeRenamed leaves a temporary file if it is killed, until the next start.
func placeRenamed(path string, data []byte) error {
	f, err := os.CreateTemp(filepath.Dir(path), temporaryPattern)
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if err := errors.Join(writeDurably(f, data), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}

func writeDurably(f *os.File, data []byte) error {
	if _, err := f.Write(data); err != nil {
		return err
	}
	return f.Sync()
}

// sweep may take a file that another process is writing. That one then fails to
// rename it, and writes it again.
func sweep(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if temporary, _ := filepath.Match(temporaryPattern, entry.Name()); temporary {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
	return err
}

// makeDurably is [os.MkdirAll] for folders that must outlive a power cut.
func makeDurably(dir string) error {
	dir = filepath.Clean(dir)
	parent := filepath.Dir(dir)
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDurably(parent); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return syncDir(parent)
}

func syncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // a folder cannot be synced there
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
