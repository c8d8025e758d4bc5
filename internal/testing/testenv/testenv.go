// Package testenv decides what a test does when something it needs is missing.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing skips the test, saying what it lacks and how to get it. Under
// .ci/run, which installs everything and sets DUESLAG_TEST_ALL, it fails.
func Missing(tb testing.TB, what, remedy string) {
	tb.Helper()
	if os.Getenv("DUESLAG_TEST_ALL") != "" {
		tb.Fatalf("%s is missing: %s", what, remedy)
	}
	tb.Skipf("skipped, %s is missing: %s", what, remedy)
}

// Tool returns the path of a program that comes in the given Debian package.
func Tool(tb testing.TB, program, debianPackage string) string {
	tb.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		Missing(tb, program, "apt-get install "+debianPackage)
	}
	return path
}

// Reference returns the path of third-party material that the repository does
// not carry: KOMBIT's schemas, public messages and the like. It is looked for
// in DUESLAG_REFERENCE_DATA, or else in ../shared/data from the module's root.
// Without it the test is skipped.
func Reference(tb testing.TB, name string) string {
	tb.Helper()
	dir := os.Getenv("DUESLAG_REFERENCE_DATA")
	if dir == "" {
		dir = filepath.Join(Root(tb), "..", "shared", "data")
	}
	if _, err := os.Stat(dir); err != nil {
		tb.Skipf("skipped, the reference file %s is missing: see CONTRIBUTING.md for DUESLAG_REFERENCE_DATA", name)
	}
	return filepath.Join(dir, filepath.FromSlash(name))
}

// Root returns the folder that holds go.mod.
func Root(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		if dir == filepath.Dir(dir) {
			tb.Fatal("no go.mod above the working directory")
		}
		dir = filepath.Dir(dir)
	}
}
