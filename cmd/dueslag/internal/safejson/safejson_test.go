package safejson

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func FuzzLineIsPrintableAndKeepsTheValue(f *testing.F) {
	for _, seed := range []string{"Blåbær <&>", "\x1b[2J\x7f", "\u009b2J", "\\\u202e", "\U000e0041 tag"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		line, err := Line(text)
		if err != nil {
			t.Fatal(err)
		}
		if strings.ContainsFunc(strings.TrimSuffix(string(line), "\n"), func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Errorf("%q is not printable", line)
		}
		var back string
		if err := json.Unmarshal(line, &back); err != nil || utf8.ValidString(text) && back != text {
			t.Errorf("%q reads back as %q, %v", text, back, err)
		}
	})
}
