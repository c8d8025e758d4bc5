package packaging

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/internal/testing/testenv"
)

func TestTheUnitIsValidAndHardened(t *testing.T) {
	analyze := testenv.Tool(t, "systemd-analyze", "systemd")
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), "deploy", "dueslag.service"))
	if err != nil {
		t.Fatal(err)
	}
	// verify wants the program to exist.
	unit := filepath.Join(t.TempDir(), "dueslag.service")
	if err := os.WriteFile(unit, []byte(strings.ReplaceAll(string(text), "/usr/local/bin/dueslag", "/bin/true")), 0o600); err != nil {
		t.Fatal(err)
	}

	// Of a misspelt setting it only warns.
	out, err := exec.CommandContext(t.Context(), analyze, "verify", unit).CombinedOutput()
	if err != nil || strings.Contains(string(out), "dueslag.service:") {
		t.Errorf("verify: %v\n%s", err, out)
	}
	out, err = exec.CommandContext(t.Context(), analyze, "security", "--offline=true", "--threshold=20", unit).CombinedOutput()
	if err != nil {
		t.Errorf("its exposure is above 2.0: %v\n%s", err, out)
	}
}
