package kuvert_test

import (
	"encoding/json"
	"errors"
	"testing"

	"github.com/dueslag/dueslag/kuvert"
)

func fuzzSeeds(tb testing.TB) []string {
	timed := edit(tb, minimal, "</Beskedkuvert>", "<GyldighedFra><sd:TidsstempelDatoTid>2024-02-29T23:59:59.5+01:00</sd:TidsstempelDatoTid></GyldighedFra></Beskedkuvert>")
	return []string{
		full(tb), minimal, pushed(minimal), timed,
		`<a/>`, `<a b='1' c="&lt;&#x41;&#66;	"> x&amp;y ]] > </a >`, "<a>\r\n\r<![CDATA[<\r\n]]]><!-- - --><?p d?></a>",
		`<p:a xmlns:p="urn:p" xmlns="urn:d" p:b="1" xml:lang="da"><p:c xmlns:p="urn:q" xmlns=""/></p:a>`,
		`<a xmlns:p="u:1" xmlns:q="u:1" p:b="" q:c="" xmlns:xml="http://www.w3.org/XML/1998/namespace"/>`,
		`<a a="" b="" c="" d="" e="" f="" g="" h="" i="" j="" k="" l="" m="" n="" o="" p="" q=""/>`,
		`<a xmlns:a="u:" xmlns:b="u:" xmlns:c="u:" xmlns:d="u:" xmlns:e="u:" xmlns:f="u:" xmlns:g="u:" xmlns:h="u:" xmlns:i="u:" xmlns:j="u:" xmlns:k="u:" xmlns:l="u:" xmlns:m="u:" xmlns:n="u:" xmlns:o="u:"><b xmlns:a="v:" xmlns:p="v:"><p:c/></b><a:c/></a>`,
		"\uFEFF<?xml version='1.0' encoding='utf-8' standalone='no' ?><!--c--><?p?><æ·̀ ø='\uFFFD'>😀</æ·̀><!--d-->\n",
		"<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?><a>\xe6\xf8\xe5</a>", "<?xml version=\"1.0\" encoding=\"windows-1252\"?><a>\x80</a>",
		"\xff\xfe<\x00a\x00/\x00>\x00", `<!DOCTYPE a><a/>`, `<Base64 encoding="UTF-16">//48AGEALwA+AA==</Base64>`,
	}
}

// FuzzDecode holds for any input what users rely on, without libxml2.
func FuzzDecode(f *testing.F) {
	for _, seed := range fuzzSeeds(f) {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		checkInvariants(t, input)
		checkInvariants(t, []byte(carrying(string(input))))
	})
}

func TestMutationsKeepTheInvariants(t *testing.T) {
	m := newMutator(t, 3, full(t), pushed(minimal))
	for range 60 {
		for _, kind := range allMutations {
			checkInvariants(t, m.next(kind))
		}
	}
}

func checkInvariants(t *testing.T, data []byte) {
	t.Helper()
	strict, err := kuvert.Decode(data)
	if e, ok := errors.AsType[*kuvert.Error](err); err != nil && (!ok || e.Line < 1 || e.Column < 1 || e.Reason == "") {
		t.Fatalf("the error %#v is incomplete\n%q", err, data)
	}
	lenient, lenientErr := kuvert.Decoder{Lenient: true}.Decode(data)
	if lenientErr != nil {
		if err == nil {
			t.Fatalf("only the lenient decoder refused: %v\n%q", lenientErr, data)
		}
		return
	}
	checkJSON(t, lenient)
	fingerprint, deviations := lenient.Fingerprint(), lenient.Deviations()
	if err != nil {
		if len(deviations) == 0 || deviations[0].Error() != err.Error() {
			t.Fatalf("the strict error is %v, but the deviations are %v\n%q", err, deviations, data)
		}
		return
	}
	again, err := kuvert.Decode([]byte(encode(t, strict)))
	if err != nil || len(deviations) > 0 || strict.Fingerprint() != fingerprint || again.Fingerprint() != fingerprint {
		t.Fatalf("a valid message changed in lenient mode or a round trip: %v, %v\n%q", err, deviations, data)
	}
}

// checkJSON holds the inline payloads in the JSON against those in the message.
func checkJSON(t *testing.T, h *kuvert.Haendelsesbesked) {
	t.Helper()
	var parsed struct {
		Beskeddata []struct{ Payloads []struct{ XML string } }
	}
	out, err := json.Marshal(h)
	if err != nil || json.Unmarshal(out, &parsed) != nil {
		t.Fatalf("%v\n%q", err, h.Raw())
	}
	for i, data := range h.Beskeddata {
		for j, want := range data.Payloads {
			doc := parsed.Beskeddata[i].Payloads[j].XML
			if got, err := kuvert.XMLPayload([]byte(doc)); !want.IsBase64() && (err != nil || !got.Equal(want)) {
				t.Fatalf("the JSON has %q: %v\n%q", doc, err, h.Raw())
			}
		}
	}
}
