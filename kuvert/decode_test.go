package kuvert_test

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/dueslag/dueslag/kuvert"
)

var onlyFields = cmp.Options{cmpopts.IgnoreUnexported(kuvert.Haendelsesbesked{}), cmpopts.EquateEmpty()}

func at(tb testing.TB, s string) (t kuvert.Tidspunkt) {
	tb.Helper()
	if err := t.UnmarshalText([]byte(s)); err != nil {
		tb.Fatal(err)
	}
	return t
}

func element(tb testing.TB, doc string) kuvert.Element {
	tb.Helper()
	e, err := kuvert.ParseElement([]byte(doc))
	if err != nil {
		tb.Fatal(err)
	}
	return e
}

func TestEveryElementReachesItsField(t *testing.T) {
	uuid, urn := kuvert.UUID, kuvert.URN
	extension := func(name, text string) []kuvert.Element {
		return []kuvert.Element{element(t, fmt.Sprintf(`<%s xmlns="urn:example:person">%s</%[1]s>`, name, text))}
	}
	signatures := regexp.MustCompile(`(?s)<ds:Signature( Id=.*?</ds:Signature>)`).FindAllStringSubmatch(full(t), -1)
	signature := func(i int) kuvert.Element {
		return element(t, `<ds:Signature xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:px="urn:example:person"`+signatures[i][1])
	}
	want := kuvert.Beskedkuvert{
		Filtreringsdata: kuvert.Filtreringsdata{
			Beskedtype:            uuid("0a000000-0000-4000-8000-0000000000b2"),
			BeskedAnsvarligAktoer: uuid("ansvarlig"),
			TilladtModtager:       []kuvert.ID{urn("urn:oio:cvr-nr:12345678"), urn("urn:oio:cvr:87654321")},
			RelateretObjekt:       []kuvert.RelateretObjekt{{ObjektID: urn("urn:oio:cpr-nr:3102801111"), ObjektType: uuid("person"), ObjektRolle: urn("urn:example:værge")}},
			ObjektRegistrering: []kuvert.ObjektRegistrering{{
				ObjektRegistreringID:     uuid("registrering"),
				RegistreringsAktoer:      uuid("aktoer"),
				Registreringstidspunkt:   at(t, "2026-07-01T08:00:00"),
				ObjektAnsvarligMyndighed: urn("urn:oio:cvr-nr:11223344"),
				ObjektID:                 urn("urn:oio:cpr-nr:3002202222"),
				ObjektType:               uuid("barn"),
				ObjektHandling:           uuid("flytning"),
				OpgaveEmne:               urn("urn:oio:kle:23.05.04"),
				LokalUdvidelse:           kuvert.ObjektRegistreringLokalUdvidelse{AfsenderSystemSignatur: signature(0), Elements: extension("Sagsnummer", "S-17")},
			}},
			TvaergaaendeProces: []kuvert.ID{uuid("")},
		},
		Leveranceinformation: kuvert.Leveranceinformation{
			Dannelsestidspunkt:       at(t, "2026-07-01T06:00:01.1234567Z"),
			TransaktionsID:           uuid("0a000000-0000-4000-8000-0000000000b3"),
			Kildesystem:              uuid("kilde"),
			KildesystemIPAdresse:     "192.0.2.17",
			KildesystemAkkreditiver:  "hemmelig",
			Sikkerhedsklassificering: uuid("fortrolig"),
			Leveranceruter: []kuvert.Leverancerute{{
				Fordelingssystem:     uuid("fordeler"),
				ModtagelsesTidspunkt: at(t, "2026-07-01T08:00:02+02:00"),
				LeveranceTidspunkt:   at(t, "2026-07-01T08:00:03+02:00"),
				ModtagetFraSystem:    uuid("fra"),
				ErLeveretIHenholdTil: uuid("abonnement"),
				LokalUdvidelse:       kuvert.LeveranceruteLokalUdvidelse{AntalLeveranceforsoeg: new(int64(3)), Elements: extension("Knude", "2")},
			}},
			LokalUdvidelse: kuvert.LeveranceinformationLokalUdvidelse{BeskedfordelerSignatur: signature(1), Elements: extension("Prioritet", "høj")},
		},
		Modtagerhandling: kuvert.Modtagerhandling{Handling: uuid("kvitter"), Responsmodtager: uuid("svar")},
		GyldighedFra:     at(t, "2026-01-15T00:00:00"),
		GyldighedTil:     kuvert.Graense(true),
	}
	h := decode(t, full(t))
	if diff := cmp.Diff(want, h.Beskedkuvert); diff != "" {
		t.Error(diff)
	}
	if h.BeskedID != uuid("0a000000-0000-4000-8000-0000000000b1") || h.BeskedVersion != "1.0" || len(h.Beskeddata) != 2 || len(h.Payloads()) != 3 {
		t.Errorf("got %v, version %q, with %v", h, h.BeskedVersion, h.Beskeddata)
	}
}

// spellings are the same message, written in the ways that senders do.
func spellings(t *testing.T) map[string]string {
	doc := full(t)
	declared := func(encoding string) string { return edit(t, doc, `encoding="UTF-8"?>`, `encoding="`+encoding+`"?>`) }
	envelopeIndent := regexp.MustCompile(`(</?k:\w+>)\s+|\s+(</?k:\w+>)`)
	return map[string]string{
		"pushed":          pushed(doc),
		"prefixes":        strings.NewReplacer("<k:", "<ns2:", "</k:", "</ns2:", "xmlns:k", "xmlns:ns2", "px:", "a:", "xmlns:px", "xmlns:a", "tx:", "b:", "xmlns:tx", "xmlns:b").Replace(doc),
		"as .NET":         regexp.MustCompile(`<sd:(\w+)`).ReplaceAllString(strings.ReplaceAll(doc, "</sd:", "</"), `<$1 xmlns="urn:oio:sagdok:3.0.0"`),
		"declarations":    edit(t, doc, ` xmlns:tx="urn:example:typer"`, ` xmlns:unused="urn:x"`, `<px:Person `, `<px:Person xmlns:tx="urn:example:typer" `),
		"comments":        edit(t, doc, "<k:BeskedId>", "<k:BeskedId><!-- a --><?p i?>", "cvr-nr:1234", "cvr-nr:<!-- b -->1234", "Åse", "Å<!---->se", "2026-01", "2026<!---->-01", "UsO4", "Us<!---->O4"),
		"CDATA":           edit(t, doc, ">1.0<", "><![CDATA[1.0]]><", "&amp; søn", "<![CDATA[& ]]>søn", "UsO4", "<![CDATA[UsO4]]>", ">true<", ">tr<![CDATA[ue]]><"),
		"references":      edit(t, doc, "værge", "v&#230;rge", "Ærø &amp;", "&#xC6;r&#xf8; &#38;", `"ja"`, `'&#106;a'`, "urn:example:person", "urn:example:p&#101;rson", "<k:BeskedId>", "<k:BeskedId>&#10;"),
		"padding":         edit(t, doc, ">person<", ">\n\t person \n<", ">1.0<", "> 1.0 <", ">3<", "> +03 <", ">true<", "> 1 <", "2026-01-15T00:00:00", "\n2026-01-15T00:00:00 "),
		"attribute order": edit(t, doc, `kilde="folkeregister" aktiv="ja"`, "aktiv = 'ja'\n kilde='folkeregister'"),
		"xsi attributes":  edit(t, doc, "<k:BeskedId>", `<k:BeskedId xsi:type="sd:UnikIdType" xsi:schemaLocation="urn:a a.xsd">`),
		"no indentation":  envelopeIndent.ReplaceAllString(doc, "$1$2"),
		"wrapped Base64":  edit(t, doc, "UsO4ZGdy", "\n  UsO4\r\n\tZGdy&#13;\n"),
		"CRLF":            strings.ReplaceAll(doc, "\n", "\r\n"),
		"CR":              strings.ReplaceAll(doc, "\n", "\r"),
		"no declaration":  doc[strings.Index(doc, "<k:"):],
		"BOM":             "\uFEFF" + doc,
		"UTF-16LE":        inUTF16("\uFEFF"+declared("utf-16"), binary.LittleEndian),
		"UTF-16BE":        inUTF16("\uFEFF"+declared("UTF-16"), binary.BigEndian),
		"UTF-16, no BOM":  inUTF16(declared("UTF-16"), binary.LittleEndian),
		"UTF-32":          inUTF32("\uFEFF"+declared("UTF-32"), binary.LittleEndian),
		"ISO-8859-1":      in1252(t, declared("ISO-8859-1")),
		"Windows-1252":    in1252(t, declared("windows-1252")),
		"upper-case UUID": edit(t, doc, "0a000000-0000-4000-8000-0000000000b1", "0A000000-0000-4000-8000-0000000000B1"),
		"encoded again":   encode(t, decode(t, doc)),
	}
}

func TestEverySpellingGivesTheSameMessage(t *testing.T) {
	want := decode(t, full(t))
	for name, doc := range spellings(t) {
		t.Run(name, func(t *testing.T) {
			got := decode(t, doc)
			if diff := cmp.Diff(want, got, onlyFields); diff != "" {
				t.Error(diff)
			}
			if got.Fingerprint() != want.Fingerprint() {
				t.Error("the fingerprint differs")
			}
			if string(got.Raw()) != doc {
				t.Error("Raw is not what came in")
			}
			var person struct{ Navn string }
			if err := got.UnmarshalPayload(&person); err != nil || person.Navn != "Åse Ærø & søn" {
				t.Errorf("the payload gave %q, %v", person, err)
			}
			if text, err := got.Payloads()[2].Text(); err != nil || text != "Rødgrød med fløde" {
				t.Errorf("the Base64 payload gave %q, %v", text, err)
			}
		})
	}
}

func TestMessageOwnsItsBytes(t *testing.T) {
	data := []byte(minimal)
	h, _ := kuvert.Decode(data)
	clear(data)
	clear(h.Raw())
	if string(h.Raw()) != minimal || h.BeskedID.Value() != "1" {
		t.Error("the message changed with the caller's bytes")
	}
}

func TestAnyVersionIsValid(t *testing.T) {
	if h := decode(t, edit(t, minimal, ">1.0<", ">7.1<")); h.BeskedVersion != "7.1" {
		t.Errorf("got version %q", h.BeskedVersion)
	}
}

func TestErrorsSayWhereAndWhat(t *testing.T) {
	doc := full(t)
	const (
		root   = "/Haendelsesbesked"
		filter = root + "/Beskedkuvert/Filtreringsdata"
	)
	for _, c := range []struct {
		doc  string
		kind error
		want string
	}{
		{"", kuvert.ErrMalformed, "1:1: the document is empty: expected a root element"},
		{`{"cpr":"3102801111"}`, kuvert.ErrMalformed, "1:1: this is not XML: expected <"},
		{"<!DOCTYPE a [<!ENTITY b 'c'>]>" + minimal, kuvert.ErrMalformed, "1:1: a DOCTYPE is not allowed: remove it"},
		{doc[:strings.Index(doc, "1.0</")], kuvert.ErrMalformed, "5:20: " + root + "/BeskedVersion: the document ends too early: it may have been cut off"},
		{edit(t, doc, "<k:BeskedVersion>", "<k:Ny/><k:BeskedVersion>") + "x", kuvert.ErrMalformed, "120:1: expected nothing after the root element"},
		{in1252(t, doc), kuvert.ErrMalformed, "15:58: the encoding is declared as UTF-8, but the bytes here are not: declare the encoding that was used"},
		{edit(t, doc, "UTF-8", "ISO-8859-1"), kuvert.ErrMalformed, "15:58: the encoding is declared as ISO-8859-1, but the bytes are UTF-8: correct the declaration"},
		{edit(t, doc, "UTF-8", "utf-16"), kuvert.ErrMalformed, "1:1: the encoding is declared as UTF-16, but the bytes are not: correct the declaration"},
		{"<a/>", kuvert.ErrInvalid, "1:1: /a: expected Haendelsesbesked or ModtagBeskedInput, found a"},
		{"<Haendelsesbesked/>", kuvert.ErrInvalid, "1:1: " + root + ": expected Haendelsesbesked in the namespace urn:oio:besked:kuvert:1.0, found it in none"},
		{edit(t, doc, "<k:BeskedVersion>1.0</k:BeskedVersion>", ""), kuvert.ErrInvalid, "6:3: " + root + "/Beskedkuvert: expected BeskedVersion, found Beskedkuvert"},
		{edit(t, doc, "</k:ObjektRolle>", "</k:ObjektRolle><k:N3102801111/>"), kuvert.ErrInvalid, "15:100: " + filter + "/RelateretObjekt/N**********: expected the end of RelateretObjekt, found N**********"},
		{edit(t, doc, "<sd:UUIDIdentifikator>ansvarlig</sd:UUIDIdentifikator>", "<sd:URNIdentifikator/>"), kuvert.ErrInvalid, "9:32: " + filter + "/BeskedAnsvarligAktoer/URNIdentifikator: expected UUIDIdentifikator, found URNIdentifikator"},
		{edit(t, doc, "<sd:UUIDIdentifikator/>", ""), kuvert.ErrInvalid, "43:7: " + filter + "/TvaergaaendeProces: expected UUIDIdentifikator or URNIdentifikator, which is missing"},
		{edit(t, doc, "2026-01-15T", "2026-02-30T"), kuvert.ErrInvalid, "106:21: " + root + "/Beskedkuvert/GyldighedFra/TidsstempelDatoTid: expected a date and time such as 2026-01-31T12:00:00+01:00"},
		{edit(t, doc, "<k:BeskedId>", "<k:BeskedId>3102801111"), kuvert.ErrInvalid, "4:15: " + root + "/BeskedId: expected only elements here, found text"},
		{edit(t, doc, "<k:BeskedId>", `<k:BeskedId cpr="3102801111">`), kuvert.ErrInvalid, "4:15: " + root + "/BeskedId: expected no attribute cpr"},
		{edit(t, doc, "<ds:SignatureValue>BAUG</ds:SignatureValue>", ""), kuvert.ErrInvalid,
			"28:13: " + filter + "/ObjektRegistrering/ObjektRegistreringLokalUdvidelse/AfsenderSystemSignatur/Signature: expected SignatureValue, which is missing"},
	} {
		if got := refusal(t, kuvert.Decoder{}, c.doc, c.kind); got.Error() != c.want {
			t.Errorf("got  %s\nwant %s", &got, c.want)
		}
	}
}

func TestEveryTruncationIsMalformed(t *testing.T) {
	doc := strings.TrimSpace(read(t, "testdata/poststatus.xml"))
	for n := range len(doc) {
		refusal(t, kuvert.Decoder{Lenient: n%2 == 0}, doc[:n], kuvert.ErrMalformed)
	}
}

func repeatf(format string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

func TestLimits(t *testing.T) {
	for name, c := range map[string]struct {
		sized  func(n int) string
		limit  int
		raised func(n int) kuvert.Decoder
	}{
		"MaxBytes": {func(n int) string { return minimal + strings.Repeat(" ", n-len(minimal)) },
			16 << 20, func(n int) kuvert.Decoder { return kuvert.Decoder{MaxBytes: n} }},
		"MaxDepth": {func(n int) string { return carrying(strings.Repeat("<a>", n-2) + strings.Repeat("</a>", n-2)) },
			256, func(n int) kuvert.Decoder { return kuvert.Decoder{MaxDepth: n} }},
		"MaxAttributes": {func(n int) string { return carrying("<a" + repeatf(` a%d=""`, n) + "/>") },
			256, func(n int) kuvert.Decoder { return kuvert.Decoder{MaxAttributes: n} }},
		"MaxNamespaces": {func(n int) string { return carrying("<a" + repeatf(` xmlns:a%d="u:"`, n-2) + "/>") },
			256, func(n int) kuvert.Decoder { return kuvert.Decoder{MaxNamespaces: n} }},
	} {
		t.Run(name, func(t *testing.T) {
			decode(t, c.sized(c.limit))
			past := c.sized(c.limit + 1)
			if e := refusal(t, kuvert.Decoder{Lenient: true}, past, kuvert.ErrLimit); !strings.Contains(e.Reason, name) || len(e.Error()) > 300 {
				t.Errorf("want a short error that names the setting, got %v", &e)
			}
			decodeWith(t, c.raised(c.limit+1), past)
			refusal(t, c.raised(c.limit-1), c.sized(c.limit), kuvert.ErrLimit)
		})
	}
}

func TestNamespacesCannotBlowUpPayloads(t *testing.T) {
	long := strings.Repeat("u", 2000)
	refusal(t, kuvert.Decoder{}, carrying(`<a xmlns="`+long+long+`"/>`), kuvert.ErrLimit)
	wide := "<Beskeddata" + repeatf(` xmlns:a%d="`+long+`"`, 200) + ">"
	refusal(t, kuvert.Decoder{}, edit(t, carrying(strings.Repeat("<a/>", 1000)), "<Beskeddata>", wide), kuvert.ErrLimit)
}

func TestMemoryIsLinear(t *testing.T) {
	perByte := func(doc string) float64 {
		data := []byte(doc)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		h, err := kuvert.Decode(data)
		if err != nil {
			t.Fatal(err)
		}
		h.Fingerprint()
		runtime.ReadMemStats(&after)
		return float64(after.TotalAlloc-before.TotalAlloc) / float64(len(data))
	}
	for shape, sized := range growing {
		if small, large := perByte(sized(150_000)), perByte(sized(1_500_000)); large > 2*small || large > 15 {
			t.Errorf("%s: %.1f bytes allocated per byte, and %.1f at ten times the size", shape, small, large)
		}
	}
}

func TestFaultAfterVeryManyElementsIsFoundBeforeTheyAreKept(t *testing.T) {
	const n = 1_000_000
	many := strings.Repeat("<a/>", n)
	if h := decode(t, carrying(many[:len(many)/8])); len(h.Payloads()) != n/8 {
		t.Errorf("got %d payloads, want %d", len(h.Payloads()), n/8)
	}
	for fault, kind := range map[string]error{strings.Repeat("<a>", 300): kuvert.ErrLimit, "&": kuvert.ErrMalformed} {
		want, doc := refusal(t, kuvert.Decoder{}, carrying(fault), kind), carrying(many+fault)
		want.Column += len(many)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		got := refusal(t, kuvert.Decoder{}, doc, kind)
		runtime.ReadMemStats(&after)
		if perByte := (after.TotalAlloc - before.TotalAlloc) / uint64(len(doc)); got != want || perByte > 8 {
			t.Errorf("got %v with %d bytes allocated per byte, want %v", &got, perByte, &want)
		}
	}
}

func TestDecodeAllocatesLittle(t *testing.T) {
	data := []byte(read(t, "testdata/poststatus.xml"))
	if n := testing.AllocsPerRun(200, func() { _, _ = kuvert.Decode(data) }); n >= 25 {
		t.Errorf("%v allocations, want under 25", n)
	}
}

func TestConcurrentUse(t *testing.T) {
	doc := full(t)
	shared := decode(t, doc)
	want := shared.Fingerprint()
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			for range 20 {
				_, refused := kuvert.Decode([]byte(doc[:5000]))
				h, err := kuvert.Decode([]byte(doc))
				_, jsonErr := json.Marshal(shared)
				if err = errors.Join(err, jsonErr); err != nil || refused == nil || h.Fingerprint() != want || shared.Fingerprint() != want {
					t.Errorf("one use disturbed another: %v", err)
				}
			}
		})
	}
	wg.Wait()
}
