package kuvert_test

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/kuvert"
)

func TestInlinePayloadStandsAlone(t *testing.T) {
	const inherited = ` xmlns="urn:oio:besked:kuvert:1.0" xmlns:sd="urn:oio:sagdok:3.0.0"`
	for payload, want := range map[string]string{
		`<a/>`:                               `<a` + inherited + `/>`,
		"<a\r\nb='sd:T'>\r\n<!--c--></a>":    "<a" + inherited + "\nb='sd:T'>\n<!--c--></a>",
		`<sd:a xmlns:sd="urn:other"></sd:a>`: `<sd:a xmlns="urn:oio:besked:kuvert:1.0" xmlns:sd="urn:other"></sd:a>`,
		`<a xmlns=""/>`:                      `<a xmlns:sd="urn:oio:sagdok:3.0.0"/>`,
	} {
		if got, err := decode(t, carrying(payload)).Payloads()[0].XML(); err != nil || string(got) != want {
			t.Errorf("got %s, %v\nwant %s", got, err, want)
		}
	}
	rebound := edit(t, carrying("<sd:a/>"), "<Beskeddata>", `<Beskeddata xmlns:sd='urn:a&amp;"b'>`)
	if got, _ := decode(t, rebound).Payloads()[0].XML(); string(got) != `<sd:a xmlns="urn:oio:besked:kuvert:1.0" xmlns:sd="urn:a&amp;&quot;b"/>` {
		t.Errorf("got %s", got)
	}
}

func inBase64(tb testing.TB, attributes, content string) kuvert.Payload {
	encoded := base64.StdEncoding.EncodeToString([]byte(content))
	return decode(tb, carrying("<Base64 "+attributes+">\n"+encoded[:4]+"\r\n  "+encoded[4:]+"\n</Base64>")).Payloads()[0]
}

func TestBase64InEveryEncoding(t *testing.T) {
	const doc = "<a>Ærø</a>"
	declared := func(encoding string) string { return `<?xml version="1.0" encoding="` + encoding + `"?>` + doc }
	for i, c := range []struct{ encoding, content string }{
		{"", doc}, {"", "\uFEFF" + doc}, {"", in1252(t, declared("ISO-8859-1"))}, {"", inUTF16("\uFEFF"+doc, binary.LittleEndian)},
		{"Binary", doc}, {"Binary", in1252(t, declared("windows-1252"))},
		{"UTF-8", doc}, {"utf-8", "\uFEFF" + doc}, {"UTF-8", declared("utf-16")},
		{"UTF-16", inUTF16("\uFEFF"+declared("UTF-16"), binary.BigEndian)}, {"UTF-16", inUTF16(doc, binary.LittleEndian)}, {"UTF-16", inUTF16("\n"+doc, binary.BigEndian)},
		{"UTF-32", inUTF32("\uFEFF"+doc, binary.BigEndian)}, {"UTF-32", inUTF32(doc, binary.LittleEndian)}, {"UTF-32", inUTF32("\n"+doc, binary.LittleEndian)},
		{"ASCII", "<a>&#198;r&#248;</a>"}, {"ISO-8859-1", in1252(t, doc)}, {"Windows-1252", in1252(t, declared("UTF-8"))},
	} {
		for _, space := range []string{"urn:oio:besked:kuvert:1.0", "urn:besked:kuvert:1.0"} {
			attributes := `xmlns="` + space + `"`
			if c.encoding != "" {
				attributes += ` encoding="` + c.encoding + `"`
			}
			p := inBase64(t, attributes, c.content)
			var got string
			if err := p.Unmarshal(&got); err != nil || got != "Ærø" {
				t.Errorf("%d %s: got %q, %v", i, c.encoding, got, err)
			}
			if content, err := p.Bytes(); err != nil || string(content) != c.content {
				t.Errorf("%d %s: Bytes gave %q, %v", i, c.encoding, content, err)
			}
			if text, err := p.Text(); err != nil || !strings.HasSuffix(text, doc) && c.encoding != "ASCII" {
				t.Errorf("%d %s: Text gave %q, %v", i, c.encoding, text, err)
			}
		}
	}
}

func TestBinaryPayload(t *testing.T) {
	const content = "%PDF\x00\xff"
	h := decode(t, encode(t, kuvert.New("t", kuvert.WithPayload(kuvert.Base64Payload([]byte(content), "application/pdf", "Binary")))))
	p := h.Payloads()[0]
	if got, err := p.Bytes(); err != nil || string(got) != content || p.ContentType() != "application/pdf" || p.Encoding() != "Binary" || p.FileType() != "" {
		t.Errorf("got %q, %v, of type %q", got, err, p.ContentType())
	}
	if out, _ := json.Marshal(h); !strings.Contains(string(out), `"base64":"JVBERgD/"`) {
		t.Errorf("got %s", out)
	}
}

func TestPayloadErrorsNameTheCauseButNoValue(t *testing.T) {
	var into struct {
		N int8
		T time.Time
		K kuvert.Tidspunkt
	}
	for want, p := range map[string]kuvert.Payload{
		"no payload":                 {},
		"something else than Base64": decode(t, carrying("<Base64>hemmelig!</Base64>")).Payloads()[0],
		"declared as UTF-8":          inBase64(t, `encoding="UTF-8"`, "<a>hemmelig\xe6</a>"),
		"given as UTF-16":            inBase64(t, `encoding="UTF-16"`, "<a>hemmelig.</a>"),
		"this is not XML":            inBase64(t, "", "hemmelig"),
		"DOCTYPE":                    inBase64(t, "", "<!DOCTYPE a><a>hemmelig</a>"),
		"after &":                    inBase64(t, "", "<a>&hemmelig;</a>"),
		"ParseInt: invalid syntax":   inBase64(t, "", "<a><N>hemmelig</N></a>"),
		"RFC 3339":                   inBase64(t, "", "<a><T>hemmelig</T></a>"),
		"expected a date and time":   inBase64(t, "", "<a><K>hemmelig</K></a>"),
	} {
		err := p.Unmarshal(&into)
		if text := fmt.Sprintf("%v %+v %#v", err, err, err); !strings.Contains(text, want) || strings.Contains(text, "hemmelig") {
			t.Errorf("got %s, want %q", text, want)
		}
	}
	for _, doc := range []string{minimal, carrying("\n  ")} {
		if err := decode(t, doc).UnmarshalPayload(&into); !errors.Is(err, kuvert.ErrNoPayload) {
			t.Errorf("got %v", err)
		}
	}
}
