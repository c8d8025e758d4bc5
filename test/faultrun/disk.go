package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"github.com/dueslag/dueslag/internal/testing/testproc"
)

// A disk is a small file system that can really run out of space. Only root
// on Linux can mount one.
type disk struct {
	dir  string
	will *testproc.Will
}

func mountDisk(dir string, bytes int) (*disk, error) {
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, err
	}
	will, err := testproc.OnExit(`umount --lazy "$1"`, dir)
	if err != nil {
		return nil, err
	}
	if err := exec.Command("mount", "-t", "tmpfs", "-o", fmt.Sprintf("size=%d,mode=0700", bytes), "tmpfs", dir).Run(); err != nil {
		will.Revoke()
		return nil, fmt.Errorf("mounting a small disk takes root on Linux: %w", err)
	}
	return &disk{dir, will}, nil
}

func (d *disk) setFull(full bool) error {
	name := filepath.Join(d.dir, "ballast")
	if !full {
		return os.Remove(name)
	}
	ballast, err := os.Create(name)
	if err != nil {
		return err
	}
	defer ballast.Close()
	for chunk := make([]byte, 1<<20); err == nil; {
		_, err = ballast.Write(chunk)
	}
	if errors.Is(err, syscall.ENOSPC) {
		return nil
	}
	return err
}

func (d *disk) unmount() error {
	defer d.will.Revoke()
	return exec.Command("umount", "--lazy", d.dir).Run()
}
