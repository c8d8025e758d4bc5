package packaging

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/internal/testing/testenv"
)

const module = "github.com/dueslag/dueslag"

func goList(t *testing.T, goos string, args ...string) []string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", append([]string{"list"}, args...)...)
	cmd.Dir, cmd.Env, cmd.Stderr = testenv.Root(t), append(os.Environ(), "GOOS="+goos), t.Output()
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go list %v: %v", args, err)
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

func within(path, root string) bool { return strings.HasPrefix(path+"/", root+"/") }

func TestAPackageBringsOnlyWhatItNeeds(t *testing.T) {
	drivers := []string{"modernc.org/sqlite", "github.com/jackc"}
	docker := []string{"github.com/testcontainers", "github.com/docker", "github.com/moby"}
	cli := []string{"github.com/spf13"}
	exporters := []string{"github.com/prometheus", "go.opentelemetry.io/otel/sdk", "go.opentelemetry.io/otel/exporters"}
	heavy := slices.Concat(drivers, docker, cli, exporters)
	telemetry := []string{"go.opentelemetry.io"}

	everything := goList(t, "linux", "-deps", "-test", "./...")
	for pkg, banned := range map[string][]string{
		"beskedfordeler":           slices.Concat(heavy, telemetry),
		"beskedfordeler/bftest":    slices.Concat(heavy, telemetry),
		"beskedfordeler/inbox":     slices.Concat(heavy, telemetry),
		"beskedfordeler/telemetry": heavy,
		"kuvert":                   slices.Concat(heavy, telemetry, []string{"net/http", "crypto/tls", module + "/beskedfordeler", module + "/sasl"}),
		"cmd/dueslag":              docker,
	} {
		for _, root := range banned {
			if !slices.ContainsFunc(everything, func(dep string) bool { return within(dep, root) }) {
				t.Errorf("nothing in the module uses %s, so the ban on it is misspelt or out of date", root)
			}
		}
		for _, goos := range []string{"linux", "darwin", "windows"} {
			for _, dep := range goList(t, goos, "-deps", "./"+pkg) {
				if slices.ContainsFunc(banned, func(root string) bool { return within(dep, root) }) {
					t.Errorf("on %s, %s compiles %s", goos, pkg, dep)
				}
			}
		}
	}
}

func TestOnlyAdgangImportsAdgang(t *testing.T) {
	const adgang = module + "/adgang"
	const format = `{{.ImportPath}} {{join .Imports " "}} {{join .TestImports " "}} {{join .XTestImports " "}}`
	fromWithin := 0
	for _, line := range goList(t, "linux", "-tags", "libxml2", "-f", format, "./...") {
		paths := strings.Fields(line)
		for _, imported := range paths[1:] {
			switch {
			case !within(imported, adgang):
			case within(paths[0], adgang):
				fromWithin++
			default:
				t.Errorf("%s imports %s", paths[0], imported)
			}
		}
	}
	if fromWithin == 0 {
		t.Error("not even adgang's own examples were seen to import it")
	}
}
