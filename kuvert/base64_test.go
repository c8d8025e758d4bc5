package kuvert_test

import (
	"encoding/base64"
	"encoding/json"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/kuvert"
)

func TestSpaceInBase64CountsExceptInAPayload(t *testing.T) {
	// This namespace is foreign to the envelope, so an extension may have it.
	const element = `<Base64 xmlns="urn:besked:kuvert:1.0">QUJD</Base64>`
	extended := edit(t, minimal, "</Filtreringsdata>",
		"<ObjektRegistrering><ObjektRegistreringLokalUdvidelse>"+element+"</ObjektRegistreringLokalUdvidelse></ObjektRegistrering></Filtreringsdata>")
	for name, c := range map[string]struct {
		doc    string
		counts bool
	}{
		"a payload":        {carrying(element), false},
		"within a payload": {carrying("<a>" + element + "</a>"), true},
		"an extension":     {extended, true},
	} {
		spaced := edit(t, c.doc, "QUJD", "QU\n JD")
		if counts := decode(t, c.doc).Fingerprint() != decode(t, spaced).Fingerprint(); counts != c.counts {
			t.Errorf("%s: the space changes the fingerprint: %v", name, counts)
		}
	}
}

func TestBase64WithChildElementsHasNoContent(t *testing.T) {
	for _, content := range []string{"QUJD<a/>", "<a>QUJD</a>", "QU<a/>JD", "<a/>"} {
		p := decode(t, carrying("<Base64>"+content+"</Base64>")).Payloads()[0]
		if got, err := p.Bytes(); err == nil || !strings.Contains(err.Error(), "something else than Base64") {
			t.Errorf("%s: got %q, %v", content, got, err)
		}
	}
}

func TestOnlyTextIsWrittenAsJSONText(t *testing.T) {
	type written struct{ Text, Base64 string }
	for name, c := range map[string]struct {
		content, contentType string
		isText               bool
	}{
		"text":                            {"a\tb\r\n", "text/plain", true},
		"text of no type":                 {"ab", "", true},
		"a control character":             {"a\x01b", "text/plain", false},
		"a control character, of no type": {"a\x00b", "", false},
		"not UTF-8":                       {"a\xffb", "text/plain", false},
		"a binary type that reads well":   {"%PDF-1.7", "application/pdf", false},
	} {
		out, err := json.Marshal(kuvert.New("t", kuvert.WithPayload(kuvert.Base64Payload([]byte(c.content), c.contentType, "UTF-8"))))
		if err != nil {
			t.Fatal(err)
		}
		var message struct {
			Beskeddata []struct{ Payloads []written }
		}
		if err := json.Unmarshal(out, &message); err != nil {
			t.Fatal(err)
		}
		want := written{Base64: base64.StdEncoding.EncodeToString([]byte(c.content))}
		if c.isText {
			want = written{Text: c.content}
		}
		if got := message.Beskeddata[0].Payloads[0]; got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}
