package signatur_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/dueslag/dueslag/internal/testing/signtest"
	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/kuvert/signatur"
)

const (
	broker = signatur.Beskedfordeler
	sender = signatur.AfsenderSystem

	inclusive = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	payload   = `<p:Sag xmlns:p="urn:example:sag" ID="sag" xsi:type="t:Akut"><p:Navn>Åse Prøvesen</p:Navn><Beloeb xmlns="">100</Beloeb></p:Sag>`

	unsigned = `<Haendelsesbesked xmlns="urn:oio:besked:kuvert:1.0" xmlns:sd="urn:oio:sagdok:3.0.0"` +
		` xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:t="urn:example:typer">
  <BeskedId><sd:UUIDIdentifikator>00000000-0000-4000-8000-000000000001</sd:UUIDIdentifikator></BeskedId>
  <BeskedVersion>1.0</BeskedVersion>
  <Beskedkuvert>
    <Filtreringsdata>
      <Beskedtype><sd:UUIDIdentifikator>7654895c-a3f3-4c77-8afd-4c77330f963c</sd:UUIDIdentifikator></Beskedtype>
      <TilladtModtager><sd:URNIdentifikator>urn:oio:cvr-nr:12345678</sd:URNIdentifikator></TilladtModtager>
      <ObjektRegistrering></ObjektRegistrering>
    </Filtreringsdata>
    <Leveranceinformation>
      <Dannelsestidspunkt><sd:TidsstempelDatoTid>2026-03-01T12:00:00+01:00</sd:TidsstempelDatoTid></Dannelsestidspunkt>
      <TransaktionsId><sd:UUIDIdentifikator>00000000-0000-4000-8000-000000000002</sd:UUIDIdentifikator></TransaktionsId>
    </Leveranceinformation>
  </Beskedkuvert>
  <Beskeddata>` + payload + `</Beskeddata>
</Haendelsesbesked>`
)

var slots = []signatur.Slot{broker, sender}

// put adds a slot with the given content to a message.
func put(message string, slot signatur.Slot, content string) string {
	parent := map[signatur.Slot]string{broker: "Leveranceinformation", sender: "ObjektRegistrering"}[slot]
	end := regexp.MustCompile(`</(\w+:)?` + parent + `>`).FindStringSubmatch(message)
	added := fmt.Sprintf("<%[1]s%[2]sLokalUdvidelse><%[1]s%[3]s>%[4]s</%[1]s%[3]s></%[1]s%[2]sLokalUdvidelse>", end[1], parent, slot, content)
	return strings.Replace(message, end[0], added+end[0], 1)
}

func wrap(message string) string {
	return `<s:ModtagBeskedInput xmlns:s="urn:oio:sts:1.0.0">` + regexp.MustCompile(`^<\?xml.*?\?>`).ReplaceAllString(message, "") + `</s:ModtagBeskedInput>`
}

func xmlsec1(t *testing.T, message string, slot signatur.Slot, template signtest.Template) string {
	t.Helper()
	return signtest.Trusted().Xmlsec1(t, put(message, slot, template.String()),
		"--id-attr:ID", "Sag", "--node-xpath", "//*[local-name()='"+string(slot)+"']/*")
}

// goSigned needs no tool.
func goSigned(signer signtest.Signer, message string, slot signatur.Slot) string {
	return put(message, slot, signer.Signature(put(message, slot, "")))
}

func decode(tb testing.TB, message string) *kuvert.Haendelsesbesked {
	tb.Helper()
	h, err := kuvert.Decode([]byte(message))
	if err != nil {
		tb.Fatal(err)
	}
	return h
}

func want(t *testing.T, name string, h *kuvert.Haendelsesbesked, slot signatur.Slot, want error) {
	t.Helper()
	if err := signatur.Check(slot, signtest.Trusted().Cert)(h); !errors.Is(err, want) {
		t.Errorf("%s, %s: got %v, want %v", name, slot, err, want)
	}
}

func TestSignedByXmlsec1(t *testing.T) {
	recipient := signtest.Between(t, unsigned, "<TilladtModtager>", "</TilladtModtager>")
	large := signtest.Replace(t, unsigned, recipient, strings.Repeat(recipient, 5000))
	for _, slot := range slots {
		signed := xmlsec1(t, unsigned, slot, signtest.Template{})
		text := strings.ReplaceAll(signtest.Between(t, signed, "<Haendelsesbesked", "</Haendelsesbesked>"), "&#xC5;", "Å")
		for name, message := range map[string]string{
			"exclusive":            signed,
			"inclusive":            xmlsec1(t, unsigned, slot, signtest.Template{Canonicalization: inclusive}),
			"large":                xmlsec1(t, large, slot, signtest.Template{}),
			"signed, then wrapped": wrap(signed),
			"wrapped, then signed": xmlsec1(t, wrap(unsigned), slot, signtest.Template{Canonicalization: inclusive}),
			"CRLF and a BOM":       "\uFEFF" + strings.ReplaceAll(signed, "\n", "\r\n"),
			"a comment, CDATA":     signtest.Replace(t, signed, "Pr", "<![CDATA[P]]><!-- c -->r"),
			"UTF-16":               signtest.Must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(text)),
			"ISO-8859-1":           signtest.Must(charmap.ISO8859_1.NewEncoder().String(`<?xml version="1.0" encoding="ISO-8859-1"?>` + text)),
		} {
			want(t, name, decode(t, message), slot, nil)
			if name != "UTF-16" {
				want(t, name+", altered", decode(t, signtest.Replace(t, message, ">100<", ">900<")), slot, signatur.ErrAltered)
			}
		}
	}
}

func TestPublicMessagesSignedByXmlsec1(t *testing.T) {
	paths := signtest.Must(filepath.Glob(testenv.Reference(t, "messages/*.xml")))
	if len(paths) == 0 {
		t.Fatal("no messages")
	}
	extension := regexp.MustCompile(`(?s)<(\w+:)?LeveranceinformationLokalUdvidelse(/>|.*LeveranceinformationLokalUdvidelse>)`)
	for _, path := range paths {
		message := extension.ReplaceAllString(string(signtest.Must(os.ReadFile(path))), "")
		for _, c14n := range []string{signtest.Exclusive, inclusive} {
			want(t, path, decode(t, xmlsec1(t, message, broker, signtest.Template{Canonicalization: c14n})), broker, nil)
		}
	}
}

func TestEveryPartIsCovered(t *testing.T) {
	for _, slot := range slots {
		signed := goSigned(signtest.Trusted(), unsigned, slot)
		for old, replacement := range map[string]string{
			"000000000001":        "000000000009",
			"000000000002":        "000000000009",
			"12345678":            "87654321",
			"12:00:00":            "13:00:00",
			"urn:example:sag":     "urn:example:other",
			`xmlns="">`:           ">",
			"</Haendelsesbesked>": "<Beskeddata/></Haendelsesbesked>",
		} {
			want(t, old, decode(t, signtest.Replace(t, signed, old, replacement)), slot, signatur.ErrAltered)
		}
	}
}

func TestSignaturesOfSomethingElse(t *testing.T) {
	forged := signtest.Replace(t, unsigned, ">100<", ">900<")
	onlyPayload := `<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116"><ds:XPath>ancestor-or-self::*[@ID]</ds:XPath></ds:Transform>`
	for i, slot := range slots {
		signed := signtest.Between(t, xmlsec1(t, unsigned, slot, signtest.Template{}), "<Haendelsesbesked", "</Haendelsesbesked>")
		signature := signtest.Between(t, signed, "<ds:Signature ", "</ds:Signature>")
		carrier := signtest.Replace(t, forged, "</Beskeddata>", signed+"</Beskeddata>")
		inObject := signtest.Replace(t, signature, "</ds:Signature>", "<ds:Object>"+signtest.Replace(t, signed, signature, "")+"</ds:Object></ds:Signature>")
		for name, c := range map[string]struct {
			message string
			want    error
		}{
			"none":                        {unsigned, signatur.ErrMissing},
			"in the other slot":           {goSigned(signtest.Trusted(), unsigned, slots[1-i]), signatur.ErrMissing},
			"moved to this slot":          {put(unsigned, slot, signtest.Trusted().Signature(put(unsigned, slots[1-i], ""))), signatur.ErrAltered},
			"a signed message as payload": {carrier, signatur.ErrMissing},
			"and its signature lifted":    {put(carrier, slot, signature), signatur.ErrAltered},
			"the original in an Object":   {put(forged, slot, inObject), signatur.ErrUnsupported},
			"of the payload, by ID":       {xmlsec1(t, unsigned, slot, signtest.Template{URI: "#sag"}), signatur.ErrNotCovered},
			"of the payload, by XPath":    {xmlsec1(t, unsigned, slot, signtest.Template{Transform: onlyPayload}), signatur.ErrUnsupported},
			"SHA-1":                       {xmlsec1(t, unsigned, slot, signtest.Template{Method: "http://www.w3.org/2000/09/xmldsig#rsa-sha1"}), signatur.ErrUnsupported},
			"by a stranger":               {goSigned(signtest.Stranger(), unsigned, slot), signatur.ErrUntrusted},
		} {
			want(t, name, decode(t, c.message), slot, c.want)
		}
	}
}

func TestBothSlots(t *testing.T) {
	sent := xmlsec1(t, unsigned, sender, signtest.Template{})
	delivered := xmlsec1(t, sent, broker, signtest.Template{})
	for _, slot := range slots {
		want(t, "both", decode(t, delivered), slot, nil)
		want(t, "both, pushed", decode(t, wrap(delivered)), slot, nil)
		extended := signtest.Replace(t, delivered, "</BeskedfordelerSignatur>", `</BeskedfordelerSignatur><x xmlns="urn:x"/>`)
		want(t, "an extension added", decode(t, extended), slot, signatur.ErrAltered)
	}
	stripped := signtest.Replace(t, delivered, signtest.Between(t, delivered, "<AfsenderSystemSignatur>", "</AfsenderSystemSignatur>"), "")
	want(t, "the sender's removed", decode(t, stripped), broker, signatur.ErrAltered)

	registrering := signtest.Between(t, sent, "<ObjektRegistrering>", "</ObjektRegistrering>")
	twice := decode(t, signtest.Replace(t, sent, registrering, registrering+registrering))
	want(t, "two senders", twice, sender, signatur.ErrUnsupported)
	if len(sender.Signatures(twice)) != 2 || len(broker.Signatures(twice)) != 0 {
		t.Error("want two signatures of the sender's, and none of the broker's")
	}
}

func TestLenientMessages(t *testing.T) {
	lenient := func(message string) *kuvert.Haendelsesbesked {
		return signtest.Must(kuvert.Decoder{Lenient: true}.Decode([]byte(message)))
	}
	newer := signtest.Replace(t, unsigned, "<BeskedVersion>", "<Nyt>1</Nyt><BeskedVersion>")
	want(t, "a new element, signed", lenient(goSigned(signtest.Trusted(), newer, broker)), broker, nil)

	early := signtest.Replace(t, goSigned(signtest.Trusted(), unsigned, sender), "<Dannelsestidspunkt>", "<LeveranceinformationLokalUdvidelse/><Dannelsestidspunkt>")
	want(t, "the broker's extension out of place", lenient(early), sender, signatur.ErrAltered)
}

func TestFieldsMustBeThoseThatWereSigned(t *testing.T) {
	signed := goSigned(signtest.Trusted(), unsigned, broker)
	for name, change := range map[string]func(*kuvert.Haendelsesbesked){
		"payload":        func(h *kuvert.Haendelsesbesked) { h.Beskeddata = nil },
		"TransaktionsId": func(h *kuvert.Haendelsesbesked) { h.Beskedkuvert.Leveranceinformation.TransaktionsID = h.BeskedID },
		"extension": func(h *kuvert.Haendelsesbesked) {
			h.Beskedkuvert.Leveranceinformation.LokalUdvidelse.Elements = broker.Signatures(h)
		},
		"built": func(h *kuvert.Haendelsesbesked) { *h = kuvert.Haendelsesbesked{Beskedkuvert: h.Beskedkuvert} },
	} {
		h := decode(t, signed)
		change(h)
		want(t, name, h, broker, signatur.ErrNotCovered)
	}
}

func TestVerifyNamesTheSignerAndTakesTheTime(t *testing.T) {
	h, cert := decode(t, goSigned(signtest.Trusted(), unsigned, broker)), signtest.Trusted().Cert
	pins := append(signtest.Stranger().Pins(), cert)
	if got, err := signatur.Verify(h, broker, pins, cert.NotAfter); got != cert || err != nil {
		t.Errorf("on the last day: %v", err)
	}
	if _, err := signatur.Verify(h, broker, pins, cert.NotAfter.Add(time.Second)); !errors.Is(err, signatur.ErrUntrusted) {
		t.Errorf("after it: %v", err)
	}
	if err := signatur.Check(broker)(h); !errors.Is(err, signatur.ErrUntrusted) {
		t.Errorf("no pins: %v", err)
	}
	want(t, "no slot", h, "", signatur.ErrUnsupported)
}

// withoutType has no prefix that only a value uses, which exclusive canonicalization would not cover.
var withoutType = strings.Replace(unsigned, ` xsi:type="t:Akut"`, "", 1)

// spliced fails the test if a splice passes the check and changes what a handler reads.
func spliced(t *testing.T, signed string, at, cut int, inserted string) (passed bool) {
	at %= len(signed)
	message := signed[:at] + inserted + signed[min(at+cut, len(signed)):]
	h, err := kuvert.Decoder{Lenient: true}.Decode([]byte(message))
	if err != nil || signatur.Check(broker, signtest.Trusted().Cert)(h) != nil {
		return false
	}
	original := decode(t, signed)
	if h.Fingerprint() != original.Fingerprint() ||
		h.Beskedkuvert.Leveranceinformation.TransaktionsID != original.Beskedkuvert.Leveranceinformation.TransaktionsID {
		t.Errorf("passed: %s", message)
	}
	return true
}

func TestNoSpliceChangesWhatIsRead(t *testing.T) {
	signed := goSigned(signtest.Trusted(), withoutType, broker)
	pieces := []string{"", "1", " ", "\r", "<!---->", "<?p?>", "<x/>", "<![CDATA[]]>", "&#49;", ` xmlns=""`, ` xmlns:p="urn:x"`, ` a="b"`}
	random, passed := rand.New(rand.NewPCG(1, 2)), 0
	for range 500 {
		if spliced(t, signed, random.IntN(len(signed)), random.IntN(2), pieces[random.IntN(len(pieces))]) {
			passed++
		}
	}
	if passed == 0 {
		t.Error("not even a harmless splice passed")
	}
}

func FuzzSplice(f *testing.F) {
	signed := goSigned(signtest.Trusted(), withoutType, broker)
	f.Add(uint16(strings.Index(signed, "100<")), uint8(0), "<!---->")
	f.Add(uint16(strings.Index(signed, " ID=")), uint8(0), ` xmlns="urn:x"`)
	f.Fuzz(func(t *testing.T, at uint16, cut uint8, inserted string) {
		spliced(t, signed, int(at), int(cut), inserted)
	})
}

func BenchmarkVerify(b *testing.B) {
	for _, lines := range []int{0, 20_000, 200_000} {
		message := strings.Replace(unsigned, "</p:Sag>", strings.Repeat("<p:Linje>"+strings.Repeat("x", 55)+"</p:Linje>\n", lines)+"</p:Sag>", 1)
		message = goSigned(signtest.Trusted(), message, broker)
		h, check := decode(b, message), signatur.Check(broker, signtest.Trusted().Cert)
		b.Run(fmt.Sprintf("%dKB", len(message)/1000), func(b *testing.B) {
			b.SetBytes(int64(len(message)))
			b.ReportAllocs()
			for b.Loop() {
				if err := check(h); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
