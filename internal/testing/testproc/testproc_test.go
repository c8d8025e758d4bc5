//go:build unix

package testproc

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dueslag/dueslag/internal/testing/testenv"
)

const parentVariable = "TESTPROC_PARENT"

func TestNothingOutlivesAKilledProgram(t *testing.T) {
	testenv.Tool(t, "sh", "dash")
	if os.Getenv(parentVariable) != "" {
		beParent(t)
	}
	// The server and its child inherit the pipe, which ends when both have.
	alive, held, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer alive.Close()
	parent := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	parent.Env = append(os.Environ(), parentVariable+"=1")
	parent.ExtraFiles = []*os.File{held}
	if err := parent.Start(); err != nil {
		t.Fatal(err)
	}
	held.Close()
	deadline := time.Now().Add(time.Minute)
	_ = alive.SetReadDeadline(deadline)
	dir, err := bufio.NewReader(alive).ReadString('\n')
	_ = parent.Process.Kill()
	_ = parent.Wait()
	if err != nil {
		t.Fatal(err)
	}

	if _, err := io.ReadAll(alive); err != nil {
		t.Fatalf("the server lives on: %v", err)
	}
	for ; ; time.Sleep(50 * time.Millisecond) {
		if _, err := os.Stat(strings.TrimSpace(dir)); errors.Is(err, os.ErrNotExist) {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal("the folder is still there")
		}
	}
}

func beParent(t *testing.T) {
	held := os.NewFile(3, "held")
	syscall.CloseOnExec(3)
	dir, err := TempDir("testproc-")
	Check(t, err)
	server := exec.Command("sh", "-c", "sleep 120 & wait")
	server.ExtraFiles = []*os.File{held}
	process, err := Start(server, filepath.Join(dir.Path, "log"), syscall.SIGKILL)
	Check(t, err)
	fmt.Fprintln(held, dir.Path)
	time.Sleep(2 * time.Minute)
	process.Kill()
	t.Fatal("was not killed", dir.Remove())
}

func TestStopKillsAProcessThatIgnoresTheSignal(t *testing.T) {
	process, err := Start(exec.Command(testenv.Tool(t, "sleep", "coreutils"), "120"), filepath.Join(t.TempDir(), "log"), syscall.SIGKILL)
	Check(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := process.Stop(ctx, syscall.SIGCONT); !errors.Is(err, context.DeadlineExceeded) || !process.Ended() {
		t.Fatalf("Stop = %v, ended = %v", err, process.Ended())
	}
}
