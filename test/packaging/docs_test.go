package packaging

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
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

func TestDocsNameOnlyTestsThatExist(t *testing.T) {
	t.Chdir(testenv.Root(t))
	var tests strings.Builder
	for _, path := range filesEnding(t, "_test.go") {
		tests.WriteString(readFile(t, path))
	}
	testName := regexp.MustCompile("`(Test[A-Z]\\w+)`")
	for _, path := range filesEnding(t, ".md") {
		for _, name := range testName.FindAllStringSubmatch(readFile(t, path), -1) {
			if !strings.Contains(tests.String(), "func "+name[1]+"(") {
				t.Errorf("%s names %s, which does not exist", path, name[1])
			}
		}
	}
}

var (
	codeBlock   = regexp.MustCompile("(?ms)^```.*?^```")
	heading     = regexp.MustCompile(`(?m)^#+ +(.*)`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN_ -]`)
)

// anchors names a page's headings as GitHub does, which numbers the repeats.
func anchors(page string) (names []string) {
	seen := map[string]int{}
	for _, match := range heading.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		name := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(strings.TrimSpace(match[1])), ""), " ", "-")
		if seen[name]++; seen[name] > 1 {
			name += "-" + strconv.Itoa(seen[name]-1)
		}
		names = append(names, name)
	}
	return names
}

func TestDocsAnchorsAreNamedAfterHeadings(t *testing.T) {
	got := anchors("# Værdiliste, in C#\r\n```sh\n# a comment\n```\n## HTTP: `--forward`\n## Limits\n### Limits\n")
	if want := []string{"værdiliste-in-c", "http---forward", "limits", "limits-1"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestDocsLinkOnlyToFilesAndHeadingsThatExist(t *testing.T) {
	t.Chdir(testenv.Root(t))
	link := regexp.MustCompile(`\]\(([\w./-]*)(?:#([^)\s]+))?\)`)
	for _, path := range filesEnding(t, ".md") {
		for _, match := range link.FindAllStringSubmatch(codeBlock.ReplaceAllString(readFile(t, path), ""), -1) {
			target, anchor := path, match[2]
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(path), match[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s has a broken link: %v", path, err)
			} else if anchor != "" && filepath.Ext(target) == ".md" && !slices.Contains(anchors(readFile(t, target)), anchor) {
				t.Errorf("%s links to #%s, which is no heading in %s", path, anchor, target)
			}
		}
	}
}

// The examples' README tells readers to copy what stands above main.
func TestDocsExamplesKeepTestServersOutOfTheProductionPart(t *testing.T) {
	t.Chdir(filepath.Join(testenv.Root(t), "examples"))
	testServer := regexp.MustCompile(`\b(bftest|vltest|testbroker)\.\w+`)
	for _, path := range filesEnding(t, "main.go") {
		production, _, _ := strings.Cut(readFile(t, path), "\nfunc main()")
		if name := testServer.FindString(production); name != "" {
			t.Errorf("examples/%s names %s above main", path, name)
		}
	}
}
