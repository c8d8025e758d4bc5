package kuvert_test

import (
	"encoding/binary"
	"errors"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"golang.org/x/text/encoding/charmap"

	"github.com/dueslag/dueslag/kuvert"
)

const (
	head = `<Haendelsesbesked xmlns="urn:oio:besked:kuvert:1.0" xmlns:sd="urn:oio:sagdok:3.0.0">` +
		`<BeskedId><sd:UUIDIdentifikator>1</sd:UUIDIdentifikator></BeskedId><BeskedVersion>1.0</BeskedVersion>` +
		`<Beskedkuvert><Filtreringsdata><Beskedtype><sd:UUIDIdentifikator>2</sd:UUIDIdentifikator></Beskedtype></Filtreringsdata>` +
		`<Leveranceinformation></Leveranceinformation></Beskedkuvert>`
	tail    = `</Haendelsesbesked>`
	minimal = head + tail
)

func carrying(payload string) string { return head + "<Beskeddata>" + payload + "</Beskeddata>" + tail }

// pushed puts a message inside ModtagBeskedInput.
func pushed(doc string) string {
	if strings.HasPrefix(doc, "<?xml") {
		_, doc, _ = strings.Cut(doc, "?>")
	}
	return `<sts:ModtagBeskedInput xmlns:sts="urn:oio:sts:1.0.0">` + doc + `</sts:ModtagBeskedInput>`
}

func read(tb testing.TB, path string) string {
	tb.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return string(data)
}

func full(tb testing.TB) string { return read(tb, "testdata/full.xml") }

// edit replaces the first occurrence of each old string, which must be there.
func edit(tb testing.TB, doc string, oldNew ...string) string {
	tb.Helper()
	for i := 0; i < len(oldNew); i += 2 {
		if !strings.Contains(doc, oldNew[i]) {
			tb.Fatalf("the document has no %q", oldNew[i])
		}
		doc = strings.Replace(doc, oldNew[i], oldNew[i+1], 1)
	}
	return doc
}

func decode(tb testing.TB, doc string) *kuvert.Haendelsesbesked {
	tb.Helper()
	return decodeWith(tb, kuvert.Decoder{}, doc)
}

func decodeWith(tb testing.TB, d kuvert.Decoder, doc string) *kuvert.Haendelsesbesked {
	tb.Helper()
	h, err := d.Decode([]byte(doc))
	if err != nil {
		tb.Fatal(err)
	}
	return h
}

func refusal(tb testing.TB, d kuvert.Decoder, doc string, kind error) kuvert.Error {
	tb.Helper()
	_, err := d.Decode([]byte(doc))
	e, ok := errors.AsType[*kuvert.Error](err)
	if !ok || !errors.Is(err, kind) {
		tb.Fatalf("got the error %v, want %v", err, kind)
	}
	return *e
}

func encode(tb testing.TB, h *kuvert.Haendelsesbesked) string {
	tb.Helper()
	doc, err := h.Encode()
	if err != nil {
		tb.Fatal(err)
	}
	return string(doc)
}

func inUTF16(s string, order binary.AppendByteOrder) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func inUTF32(s string, order binary.AppendByteOrder) string {
	var b []byte
	for _, r := range s {
		b = order.AppendUint32(b, uint32(r))
	}
	return string(b)
}

func in1252(tb testing.TB, s string) string {
	tb.Helper()
	s, err := charmap.Windows1252.NewEncoder().String(s)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}
