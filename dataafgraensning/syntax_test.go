package dataafgraensning

import (
	"fmt"
	"strings"
	"testing"
)

var brokenLines = map[string]string{
	"indentation": "   kle: 27.*",
	"tab":         "\tkle: 27.*",
	"bracket":     "    kle: [27.*",
	"quote":       "    kle: '27.*",
	"alias":       "    kle: *ukendt",
	"colon":       "    kle: a: b",
}

// brokenFile has so many agreements before and after the one with the broken line.
func brokenFile(before int, broken string, after int) (data []byte, line int) {
	aftale := strings.TrimPrefix(cleanFile, "aftaler:\n")
	head := "aftaler:\n" + strings.Repeat(aftale, before) + "  - rolle: modtag\n    myndighed: \"22222222\"\n"
	return []byte(head + broken + "\n" + strings.Repeat(aftale, after)), strings.Count(head, "\n") + 1
}

func TestSyntaxErrorsNameTheirLineInALargeFile(t *testing.T) {
	for name, broken := range brokenLines {
		for _, around := range [][2]int{{0, 0}, {1, 1}, {0, 100}, {100, 100}, {100, 0}} {
			data, line := brokenFile(around[0], broken, around[1])
			if _, err := Parse("f", data); err == nil || !strings.HasPrefix(err.Error(), fmt.Sprintf("f:%d: not valid YAML", line)) {
				t.Errorf("%s amid %v agreements: got %v, want line %d", name, around, err, line)
			}
		}
	}
}

// Allocations stand in for time: each pass of the parser makes about as many.
func TestSyntaxErrorCostsFewPasses(t *testing.T) {
	data, line := brokenFile(300, brokenLines["indentation"], 0)
	lines := strings.Split(string(data), "\n")
	var fault *syntaxFault
	pass := testing.AllocsPerRun(1, func() { _, fault = parseYAML(lines) })
	got := 0
	if search := testing.AllocsPerRun(1, func() { got = fault.line(lines) }); got != line || search > 3*pass {
		t.Errorf("found line %d in %.1f passes, want line %d in at most 3", got, search/pass, line)
	}
}

// BenchmarkSyntaxError puts the fault last in a file of the largest size.
func BenchmarkSyntaxError(b *testing.B) {
	for name, broken := range brokenLines {
		data, line := brokenFile(maxFileBytes/(len(cleanFile)-len("aftaler:\n"))-1, broken, 0)
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if _, err := Parse("f", data); err == nil || !strings.HasPrefix(err.Error(), fmt.Sprintf("f:%d:", line)) {
					b.Fatal(err)
				}
			}
		})
	}
}
