//go:build !unix

package testproc

import (
	"os/exec"
	"syscall"
)

// RunAsNobody does nothing where there is no root.
func RunAsNobody(*exec.Cmd) error { return nil }

// GiveToNobody does nothing where there is no root.
func GiveToNobody(...string) error { return nil }

func detach(*exec.Cmd) error {
	return &MissingError{"a Unix system", "run the tests that need real servers on Linux or macOS"}
}

func signalGroup(int, syscall.Signal) {}

func reap(int) bool { return true }
