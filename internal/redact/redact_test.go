package redact_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/dueslag/dueslag/internal/redact"
)

func TestText(t *testing.T) {
	for in, want := range map[string]string{
		"Key (cpr)=(0101709999) exists":        "Key (cpr)=(**********) exists",
		"urn:oio:cpr-nr:010170-9999":           "urn:oio:cpr-nr:**********",
		"010170 9999":                          "**********",
		"CVR 12345678 at 2026-01-02":           "CVR 12345678 at 2026-01-02",
		"20000000-0000-0000-0000-000000000000": "20000000-0000-0000-0000-000000000000",
		"blåbær\x00\x1b[2J\n\xff":              `blåbær\x00\x1b[2J\n\xff`,
	} {
		if got := redact.Text(in); got != want {
			t.Errorf("Text(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestErrorKeepsItsCause(t *testing.T) {
	err := redact.Error(fmt.Errorf("0101709999: %w", io.EOF))
	if !errors.Is(err, io.EOF) || err.Error() != "**********: EOF" {
		t.Errorf("got %v", err)
	}
}

func FuzzText(f *testing.F) {
	f.Add("a\x00", "\xff")
	f.Add(strings.Repeat("æ", 1020), "z")
	f.Fuzz(func(t *testing.T, before, after string) {
		got := redact.Text(before + ":0101709999:" + after)
		if !utf8.ValidString(got) || strings.ContainsFunc(got, unicode.IsControl) || strings.Contains(got, ":0101709999:") {
			t.Errorf("got %q", got)
		}
	})
}
