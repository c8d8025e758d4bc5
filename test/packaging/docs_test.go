package packaging

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/internal/testing/testenv"
)

func readFile(t *testing.T, path string) string {
	t.Helper()
	b, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(b)
}

func filesEnding(t *testing.T, suffix string) (paths []string) {
	t.Helper()
	err := filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, suffix) {
			paths = append(paths, path)
		}
		return err
	})
	if err != nil || len(paths) == 0 {
		t.Fatalf("no file ends in %s: %v", suffix, err)
	}
	return paths
}

func TestReadmeProgramCompiles(t *testing.T) {
	t.Chdir(testenv.Root(t))
	blocks := regexp.MustCompile("(?s)```go\r?\n(.*?)```").FindAllStringSubmatch(readFile(t, "README.md"), -1)
	if len(blocks) == 0 {
		t.Fatal("the README has no Go code")
	}
	for _, block := range blocks {
		file := filepath.Join(t.TempDir(), "main.go")
		if err := os.WriteFile(file, []byte(block[1]), 0o600); err != nil {
			t.Fatal(err)
		}
		if output, err := exec.CommandContext(t.Context(), "go", "vet", file).CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, output)
		}
	}
}

func TestDocsNameOnlyTestsAndFilesThatExist(t *testing.T) {
	t.Chdir(testenv.Root(t))
	var tests strings.Builder
	for _, path := range filesEnding(t, "_test.go") {
		tests.WriteString(readFile(t, path))
	}
	testName, link := regexp.MustCompile("`(Test[A-Z]\\w+)`"), regexp.MustCompile(`\]\(([\w./-]+)[#)]`)
	for _, path := range filesEnding(t, ".md") {
		page := readFile(t, path)
		for _, name := range testName.FindAllStringSubmatch(page, -1) {
			if !strings.Contains(tests.String(), "func "+name[1]+"(") {
				t.Errorf("%s names %s, which does not exist", path, name[1])
			}
		}
		for _, target := range link.FindAllStringSubmatch(page, -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(path), target[1])); err != nil {
				t.Errorf("%s has a broken link: %v", path, err)
			}
		}
	}
}
