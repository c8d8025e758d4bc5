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

var docker = []string{"github.com/testcontainers", "github.com/docker", "github.com/moby", "github.com/containerd"}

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

func withinAny(path string, roots ...string) bool {
	return slices.ContainsFunc(roots, func(root string) bool { return within(path, root) })
}

// importsOf maps each package that go list finds to the paths in the given fields.
func importsOf(t *testing.T, fields []string, args ...string) map[string][]string {
	t.Helper()
	format := "{{.ImportPath}}"
	for _, field := range fields {
		format += ` {{join .` + field + ` " "}}`
	}
	imports := map[string][]string{}
	for _, line := range goList(t, "linux", append([]string{"-tags", "libxml2", "-f", format}, args...)...) {
		paths := strings.Fields(line)
		imports[paths[0]] = paths[1:]
	}
	return imports
}

// product returns what users can import or install, and the packages of this
// module that it is built from.
func product(t *testing.T) []string {
	t.Helper()
	var packages []string
	for pkg, deps := range importsOf(t, []string{"Deps"}, "./...") {
		if !strings.Contains(pkg, "/internal/") && !withinAny(pkg, module+"/test", module+"/examples") {
			packages = append(append(packages, pkg), deps...)
		}
	}
	packages = slices.DeleteFunc(packages, func(pkg string) bool { return !within(pkg, module) })
	if !slices.Contains(packages, module+"/internal/soap") {
		t.Fatalf("the product's internal packages are not among %v", packages)
	}
	slices.Sort(packages)
	return slices.Compact(packages)
}

func TestTheProductImportsNoTestRig(t *testing.T) {
	rigs := []string{module + "/test", module + "/internal/testing", module + "/internal/testbroker"}
	const startsAServer = module + "/examples/rabbitmq"
	imports := importsOf(t, []string{"Imports"}, append(product(t), "./examples/...")...)
	isRig := func(pkg string) bool { return withinAny(pkg, rigs...) }
	if !slices.ContainsFunc(imports[startsAServer], isRig) {
		t.Errorf("%s was not seen to import a rig, so its exception is out of date", startsAServer)
	}
	for pkg, paths := range imports {
		if i := slices.IndexFunc(paths, isRig); i >= 0 && pkg != startsAServer && !isRig(pkg) {
			t.Errorf("%s imports %s", pkg, paths[i])
		}
	}
}

// In a user's module, go mod tidy also follows the tests of every package that
// is compiled. scripts/check-install runs the real thing, which needs a proxy.
func TestTheProductsOwnTestsNeedNoDocker(t *testing.T) {
	deps := importsOf(t, []string{"Deps"}, "-deps", "./...")
	isDocker := func(pkg string) bool { return withinAny(pkg, docker...) }
	needsDocker := func(pkg string) bool { return isDocker(pkg) || slices.ContainsFunc(deps[pkg], isDocker) }
	if !needsDocker(module + "/internal/testbroker") {
		t.Error("not even testbroker was seen to need Docker")
	}
	for pkg, paths := range importsOf(t, []string{"Imports", "TestImports", "XTestImports"}, product(t)...) {
		if i := slices.IndexFunc(paths, needsDocker); i >= 0 {
			t.Errorf("%s or its tests import %s, which puts Docker in users' go.sum: move such tests to test/", pkg, paths[i])
		}
	}
}

func TestAPackageBringsOnlyWhatItNeeds(t *testing.T) {
	drivers := []string{"modernc.org/sqlite", "github.com/jackc"}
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
				if withinAny(dep, banned...) {
					t.Errorf("on %s, %s compiles %s", goos, pkg, dep)
				}
			}
		}
	}
}

func TestOnlyAdgangImportsAdgang(t *testing.T) {
	const adgang = module + "/adgang"
	fromWithin := 0
	for pkg, paths := range importsOf(t, []string{"Imports", "TestImports", "XTestImports"}, "./...") {
		for _, imported := range paths {
			switch {
			case !within(imported, adgang):
			case within(pkg, adgang):
				fromWithin++
			default:
				t.Errorf("%s imports %s", pkg, imported)
			}
		}
	}
	if fromWithin == 0 {
		t.Error("not even adgang's own examples were seen to import it")
	}
}
