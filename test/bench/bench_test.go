package main

import (
	"io"
	"os"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/internal/testing/testproc"
)

func TestMain(m *testing.M) {
	if spec := os.Getenv(drainVariable); spec != "" {
		exit(drainAndReport(spec))
	}
	m.Run()
}

func TestEveryPartGivesFigures(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("skipped, the benchmark reads /proc")
	}
	o, err := parse(strings.Fields("-rounds 1 -messages 100 -lone 5 -keys 2000 -backlogs 50,100"), io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	testproc.Check(t, run(t.Context(), o, &out, t.Output()))
	for _, line := range []string{
		`bare loop, prefetch 256 +[1-9]\d* +\d+-\d+ +1\.00`,
		`PostgreSQL, plain handler +[1-9]\d* +\d+-\d+ +\d+\.\d\d`,
		`SQLite, insert( +[\d.]+ \([-+][\d.]+\)){4}`,
		`SQLite, insert, 2000 keys +[1-9].*`,
		`PostgreSQL, insert, 2000 keys +[1-9].*`,
		`100 +[1-9][\d.]+`,
	} {
		if !regexp.MustCompile(`(?m)^` + line + `$`).MatchString(out.String()) {
			t.Errorf("no line matches %s in:\n%s", line, &out)
		}
	}
}

func TestBadFlagsAreRefused(t *testing.T) {
	for _, args := range []string{"-parts speed", "-rounds 0", "-backlogs 5,x", "-backlogs -1", "-only ("} {
		if _, err := parse(strings.Fields(args), io.Discard); err == nil {
			t.Errorf("%s was accepted", args)
		}
	}
}

func TestPercentile(t *testing.T) {
	samples := []int{5, 1, 4, 2, 3}
	if p50, p99 := percentile(samples, 50), percentile(samples, 99); p50 != 3 || p99 != 5 {
		t.Errorf("p50 = %d, p99 = %d, want 3 and 5", p50, p99)
	}
}
