package workload

import (
	"bytes"
	"testing"

	"github.com/dueslag/dueslag/kuvert"
)

func TestMessages(t *testing.T) {
	decode := func(body []byte) *kuvert.Haendelsesbesked {
		t.Helper()
		h, err := kuvert.Decode(body)
		if err != nil {
			t.Fatal(err)
		}
		return h
	}
	first, again := decode(Series(1).Message(23, 1)), decode(Series(1).Message(23, 2))
	if size := len(first.Raw()); size < 4500 || size > 4700 {
		t.Errorf("a message has %d bytes, want 4.5 KB", size)
	}
	if first.BeskedID.Value() != Series(1).BeskedID(23) || Series(1).BeskedID(23) == Series(12).BeskedID(3) {
		t.Error("BeskedID does not name the message")
	}
	if bytes.Equal(first.Raw(), again.Raw()) || first.Fingerprint() != again.Fingerprint() {
		t.Error("a second attempt should be the same content in other bytes")
	}
	object := func(h *kuvert.Haendelsesbesked) string {
		return h.Beskedkuvert.Filtreringsdata.ObjektRegistrering[0].ObjektID.Value()
	}
	if object(decode(Series(1).MessageAbout(23, 24, 1))) != object(first) || object(decode(Series(1).Message(24, 1))) == object(first) {
		t.Error("messages should share an object when asked to, and only then")
	}
}
