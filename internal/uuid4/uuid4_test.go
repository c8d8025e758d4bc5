package uuid4_test

import (
	"bytes"
	"testing"

	"github.com/dueslag/dueslag/internal/uuid4"
)

// A sent message's ID is made with Format, and must be the same in a retry from a later release.
func TestFormatSetsOnlyVersionAndVariant(t *testing.T) {
	for fill, want := range map[byte]string{
		0x00: "00000000-0000-4000-8000-000000000000",
		0xff: "ffffffff-ffff-4fff-bfff-ffffffffffff",
	} {
		if got := uuid4.Format([16]byte(bytes.Repeat([]byte{fill}, 16))); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
