package kuvert_test

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/dueslag/dueslag/internal/testing/testenv"
)

// The test runs itself again, and the child locks itself into an empty folder,
// where neither the host's zone database nor Go's own can be found.
func TestTimesOnAHostWithoutAZoneDatabase(t *testing.T) {
	const variable, locked = "DUESLAG_TEST_EMPTY_ROOT", "locked in"
	if root := os.Getenv(variable); root != "" {
		if err := syscall.Chroot(root); err != nil {
			t.Fatal(err)
		}
		t.Log(locked)
		TestTimes(t)
		return
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"="+t.TempDir(), "TZ=UTC", "ZONEINFO=")
	if os.Getuid() != 0 {
		child.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  syscall.CLONE_NEWUSER,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		}
	}
	out, err := child.CombinedOutput()
	if !strings.Contains(string(out), locked) {
		testenv.Missing(t, "the right to chroot", "run as root, or allow user namespaces")
	}
	// The child's verdict, not its status: with -cover it then fails to write its counters.
	if !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Errorf("%v\n%s", err, out)
	}
}
