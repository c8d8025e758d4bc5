//go:build unix

package testproc

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"syscall"
)

// RunAsNobody makes cmd run as the user nobody, if this program runs as root.
func RunAsNobody(cmd *exec.Cmd) error {
	who, err := nobody()
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: who}
	return err
}

// GiveToNobody gives the paths to the user nobody, if this program runs as root.
func GiveToNobody(paths ...string) error {
	who, err := nobody()
	if who == nil {
		return err
	}
	for _, path := range paths {
		err = errors.Join(err, os.Chown(path, int(who.Uid), int(who.Gid)))
	}
	return err
}

// nobody returns nil if this program is not root, and so need not change user.
func nobody() (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	account, err := user.Lookup("nobody")
	if err != nil {
		return nil, err
	}
	uid, uidErr := strconv.Atoi(account.Uid)
	gid, gidErr := strconv.Atoi(account.Gid)
	if err := errors.Join(uidErr, gidErr); err != nil {
		return nil, fmt.Errorf("user nobody: %w", err)
	}
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, nil
}

// detach gives cmd a process group of its own, out of reach of Ctrl-C.
func detach(cmd *exec.Cmd) error {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Setpgid = true
	return nil
}

func signalGroup(leader int, signal syscall.Signal) { _ = syscall.Kill(-leader, signal) }

func reap(pid int) bool {
	reaped, err := syscall.Wait4(pid, nil, syscall.WNOHANG, nil)
	return reaped == pid || errors.Is(err, syscall.ECHILD)
}
