package textfile_test

import (
	"testing"

	"github.com/dueslag/dueslag/internal/textfile"
)

func TestUTF8(t *testing.T) {
	for in, want := range map[string]string{
		"": "", "a": "a", "aæ": "aæ", "\uFEFFaæ": "aæ",
		"a\x00": "a", "a\x00\xe6\x00": "aæ", "\xff\xfe\xe6\x00": "æ",
		"\x00a": "a", "\x00a\x00\xe6": "aæ", "\xfe\xff\x00\xe6": "æ",
		"a\x00\x00\x00": "a", "\xff\xfe\x00\x00\xe6\x00\x00\x00": "æ",
		"\x00\x00\x00a": "a", "\x00\x00\xfe\xff\x00\x00\x00\xe6": "æ",
		"a\xe6": "a\xe6", "\x30\x80\x00\x00": "\x30\x80\x00\x00",
	} {
		if got := textfile.UTF8([]byte(in)); string(got) != want {
			t.Errorf("%q: got %q, want %q", in, got, want)
		}
	}
}
