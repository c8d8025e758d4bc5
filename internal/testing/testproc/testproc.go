// Package testproc runs servers for tests so that neither they nor their files
// outlive the program that started them, even when it is killed.
//
// It starts no goroutine, so a server can be restarted inside a leak check.
package testproc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"
)

// A Will is a shell script that runs when this program ends, however it ends:
// the shell waits on a pipe that the kernel closes.
type Will struct {
	shell *exec.Cmd
	pipe  io.Closer // held, or the garbage collector would close it
}

// OnExit makes a will. The script gets args as $1, $2 and so on.
func OnExit(script string, args ...string) (*Will, error) {
	shell := exec.Command("sh", append([]string{"-c", "read -r _; " + script, "sh"}, args...)...)
	if shell.Err != nil {
		return nil, &MissingError{What: "a POSIX shell for the test servers", Remedy: "put sh on the PATH, on Linux or macOS"}
	}
	if err := detach(shell); err != nil {
		return nil, err
	}
	pipe, err := shell.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := shell.Start(); err != nil {
		return nil, err
	}
	return &Will{shell, pipe}, nil
}

// Revoke ends the will without running its script.
func (w *Will) Revoke() {
	_ = w.shell.Process.Kill()
	_ = w.shell.Wait()
}

// A Dir is a temporary folder that is removed when this program ends.
type Dir struct {
	Path string
	will *Will
}

// TempDir makes a Dir whose name starts with prefix.
func TempDir(prefix string) (*Dir, error) {
	path, err := os.MkdirTemp("", prefix)
	if err != nil {
		return nil, err
	}
	// The pause lets the servers in the folder die first.
	will, err := OnExit(`sleep 2; rm -rf -- "$1"`, path)
	if err != nil {
		return nil, errors.Join(err, os.Remove(path))
	}
	return &Dir{path, will}, nil
}

// Remove removes the folder now.
func (d *Dir) Remove() error {
	d.will.Revoke()
	return os.RemoveAll(d.Path)
}

// A Process is a program in a process group of its own. Its methods must not
// be called concurrently.
type Process struct {
	process *os.Process
	will    *Will
	ended   bool
}

// Start starts cmd with its output appended to logFile. If this program ends
// first, the process group gets the signal orphaned.
func Start(cmd *exec.Cmd, logFile string, orphaned syscall.Signal) (*Process, error) {
	log, err := os.OpenFile(logFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if err := detach(cmd); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	will, err := OnExit(`kill -"$1" -"$2"`, strconv.Itoa(int(orphaned)), strconv.Itoa(cmd.Process.Pid))
	if err != nil {
		signalGroup(cmd.Process.Pid, syscall.SIGKILL)
		return nil, errors.Join(err, cmd.Wait())
	}
	return &Process{process: cmd.Process, will: will}, nil
}

// Ended reports whether the process has ended.
func (p *Process) Ended() bool {
	if !p.ended && reap(p.process.Pid) {
		p.ended = true
		p.will.Revoke()
		_ = p.process.Release()
	}
	return p.ended
}

// Stop sends the process a signal and waits for it to end. When ctx is done
// first, it kills the process and says so.
func (p *Process) Stop(ctx context.Context, signal syscall.Signal) error {
	if p.Ended() {
		return nil
	}
	_ = p.process.Signal(signal)
	for !p.Ended() {
		if ctx.Err() != nil {
			p.Kill()
			return fmt.Errorf("killed, because it did not stop: %w", ctx.Err())
		}
		time.Sleep(10 * time.Millisecond)
	}
	return nil
}

// Kill sends SIGKILL to the process group and waits for the process to end.
func (p *Process) Kill() {
	if p.Ended() {
		return
	}
	signalGroup(p.process.Pid, syscall.SIGKILL)
	for !p.Ended() {
		time.Sleep(time.Millisecond)
	}
}

// FreePort returns a loopback port that nothing listens on. It lies below the
// range that the kernel hands out, so that no outgoing connection takes it
// while its server restarts.
func FreePort() (port int, err error) {
	for range 100 {
		port = 20000 + rand.IntN(12000)
		var l net.Listener
		if l, err = net.Listen("tcp", Loopback(port)); err == nil {
			return port, l.Close()
		}
	}
	return 0, fmt.Errorf("no free port: %w", err)
}

// Loopback returns the address of a port on 127.0.0.1.
func Loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// Tail returns the end of a log file, for an error message.
func Tail(logFile string) string {
	log, err := os.ReadFile(logFile)
	if err != nil {
		return err.Error()
	}
	return string(log[max(0, len(log)-4000):])
}

// A MissingError says that a server cannot be had on this machine.
type MissingError struct{ What, Remedy string }

func (e *MissingError) Error() string { return e.What + " is missing: " + e.Remedy }
