package charset_test

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/dueslag/dueslag/internal/charset"
)

func declared(encoding string) string { return `<?xml version="1.0" encoding='` + encoding + `'?>` }

var conversions = map[string]string{
	"<a>æ":                                   "<a>æ",
	"\uFEFF" + declared("utf-8") + "æ":       declared("utf-8") + "æ",
	declared("ISO-8859-1") + "\xe6\x80":      `<?xml version="1.0" encoding='UTF-8'     ?>æ` + "\u0080",
	declared("cp1252") + "\xe6\x80":          `<?xml version="1.0" encoding='UTF-8' ?>æ€`,
	declared("ascii") + "a":                  declared("UTF-8") + "a",
	"\xff\xfe<\x00\x3d\xd8\x00\xde":          "<😀",
	"\x00<\x00\xe6":                          "<æ",
	"\xff\xfe\x00\x00<\x00\x00\x00":          "<",
	`<?xml version="1.0"?><a encoding="x"/>`: `<?xml version="1.0"?><a encoding="x"/>`,
}

func TestXML(t *testing.T) {
	for in, want := range conversions {
		if got, err := charset.XML([]byte(in)); err != nil || string(got) != want {
			t.Errorf("%q: got %q, %v, want %q", in, got, err, want)
		}
	}
}

var contradictions = map[string]string{
	"<a>\næ\xe6</a>":                  "2:2: the bytes here are not UTF-8, and no other encoding is declared",
	"<a>\xc3":                         "1:4: the text ends within a UTF-8 character",
	declared("UTF-8") + "\xe6</a>":    "declared as UTF-8, but the bytes here are not",
	declared("UTF-16"):                "declared as UTF-16, but the bytes are not",
	declared("latin1") + "æ":          "declared as ISO-8859-1, but the bytes are UTF-8",
	"\uFEFF" + declared("ISO-8859-1"): "declared as ISO-8859-1, but the first bytes are UTF-8",
	declared("US-ASCII") + "\xe6":     "declared as US-ASCII, which has no such byte",
	declared("Windows-1252") + "\x81": "declared as Windows-1252, which has no such byte",
	declared("EBCDIC"):                "the declared encoding is unknown",
	"\xff\xfe<\x00a":                  "1:2: the bytes here are not UTF-16",
	"\xff\xfe<\x00\x3d\xd8a\x00":      "1:2: the bytes here are not UTF-16",
	"<\x00\x00\x00\x00\x00\x11\x00":   "1:2: the bytes here are not UTF-32",
}

func TestContradictions(t *testing.T) {
	for in, want := range contradictions {
		if _, err := charset.XML([]byte(in)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", in, err, want)
		}
	}
}

func FuzzConversions(f *testing.F) {
	for _, seeds := range []map[string]string{conversions, contradictions} {
		for in := range seeds {
			f.Add([]byte(in), "UTF-16")
		}
	}
	f.Fuzz(func(t *testing.T, in []byte, label string) {
		for _, label := range []string{"", "UTF-32", "ISO-8859-1", label} {
			if out, err := charset.LabelledXML(in, label); err == nil && !utf8.Valid(out) {
				t.Errorf("%q as %q gave %q", in, label, out)
			}
		}
	})
}
