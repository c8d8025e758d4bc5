package kuvert_test

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/kuvert"
)

// Users keep fingerprints in their databases. If this test fails, mend the code, not the test.
func TestFingerprintsNeverChange(t *testing.T) {
	for name, c := range map[string]struct{ doc, want string }{
		"minimal":    {minimal, "4aff55e3b4d04bc4a5bb2ded335ec25b77dc4f04e3c76af5a58e42310f77fdb8"},
		"full":       {full(t), "636ed347e9234e7aa0907d93f562325fc903686bb0af072adf335f946e702ef4"},
		"poststatus": {read(t, "testdata/poststatus.xml"), "388c120392025761ed4e1ff9c0b72ec150b0d591a73bca91405ee6198e69b551"},
		"lenient":    {edit(t, full(t), "<k:ObjektRolle>", `tekst<k:Ny a="1">x</k:Ny><k:ObjektRolle ny="2">`), "e0cdfe8729d46287a03693d1dd540637a6e4e20b07dd748685bc5f49273638a4"},
	} {
		if got := fmt.Sprintf("%x", decodeWith(t, lenient, c.doc).Fingerprint()); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

// TestFingerprintIsAsDocumented writes the records out from docs/maintainers/formats.md.
func TestFingerprintIsAsDocumented(t *testing.T) {
	str := func(s string) string { return string(binary.AppendUvarint(nil, uint64(len(s)))) + s }
	open := func(name string, content ...string) string { return "O" + str(name) + strings.Join(content, "") + "C" }
	leaf := func(name, value string) string { return "L" + str(name) + str(value) }
	long := strings.Repeat("x", 10_000)
	skipped := sha256.Sum256([]byte("@\x03\x01" + "E\x00" + str(kuvert.Namespace) + str("Ny") + "C"))
	records := open("Haendelsesbesked",
		open("BeskedId", leaf("UUIDIdentifikator", "1")),
		leaf("BeskedVersion", "1.0"),
		open("Beskedkuvert", open("Filtreringsdata", open("Beskedtype", leaf("UUIDIdentifikator", "2")))),
		open("Beskeddata",
			"E\x00"+str("urn:a")+str("a"), "A\x00"+str("")+str("z")+str("1"), "Q\x01"+str("T"),
			"T"+str(long), "P"+str("p")+str("d"), "E\x01"+str("b")+"C", "C"),
	) + "S" + str(string(skipped[:]))

	doc := edit(t, carrying(`<a xmlns="urn:a" xmlns:i="http://www.w3.org/2001/XMLSchema-instance" i:type="T" z="1">`+long+`<?p d?><b/></a>`), "</sd:UUIDIdentifikator></BeskedId>", "</sd:UUIDIdentifikator></BeskedId><Ny/>")
	if decodeWith(t, lenient, doc).Fingerprint() != sha256.Sum256([]byte(records)) {
		t.Error("the fingerprint is not the digest of the documented records")
	}
}

func TestEveryValueCountsExceptTheDelivery(t *testing.T) {
	doc := full(t)
	original := decode(t, doc).Fingerprint()
	from, to := strings.Index(doc, "<k:Leveranceinformation>"), strings.Index(doc, "</k:Leveranceinformation>")
	values := regexp.MustCompile(`>[^<\s][^<]*</`).FindAllStringIndex(doc, -1)
	for _, value := range values {
		end := value[1] - len("</")
		same := decodeWith(t, lenient, doc[:end]+"0"+doc[end:]).Fingerprint() == original
		if inDelivery := from < end && end < to; same != inDelivery {
			t.Errorf("after a change to %s, the fingerprint is the same: %v", doc[value[0]:end], same)
		}
	}
	if len(values) < 50 {
		t.Errorf("only %d values were tried", len(values))
	}
}

func TestDifferentContentHasDifferentFingerprints(t *testing.T) {
	const xsi = ` xmlns:i="http://www.w3.org/2001/XMLSchema-instance" i:type="p:T"`
	docs := []string{minimal}
	for _, payload := range []string{
		"", "<a/>", "<a/><a/>", "<a/></Beskeddata><Beskeddata><a/>", "<a><a/></a>", "<a/><b/>", "<b/><a/>", `<a xmlns=""/>`, `<a xmlns="urn:x"/>`,
		"<a> </a>", "<a>x</a>", "<a>X</a>", "<a>x </a>", "<a>x<b/></a>", "<a><b/>x</a>", "<a>&#13;</a>", "<a>\n</a>", "<a><?p?></a>", "<a>&lt;b/></a>",
		`<a b=""/>`, `<a b="c"/>`, `<a bc=""/>`, `<a sd:b="c"/>`, `<a xmlns:p="urn:1"` + xsi + `/>`, `<a xmlns:p="urn:2"` + xsi + `/>`, `<a` + xsi + `/>`,
		"<Base64>QQ==</Base64>", "<Base64>Qg==</Base64>", `<Base64 encoding="ASCII">QQ==</Base64>`,
	} {
		docs = append(docs, carrying(payload))
	}
	for _, change := range [][]string{
		{">1<", "><"}, {">1<", ">a<"}, {">1<", ">A<"}, {">1<", ">11<", ">1.0<", ">.0<"},
		{"<sd:UUIDIdentifikator>1</sd:UUID", "<sd:URNIdentifikator>1</sd:URN"},
		{"</Beskedtype>", "</Beskedtype><ObjektRegistrering/>"},
		{"</Beskedtype>", "</Beskedtype><TilladtModtager><sd:UUIDIdentifikator/></TilladtModtager>"},
		{"</Beskedtype>", "</Beskedtype><TvaergaaendeProces><sd:UUIDIdentifikator/></TvaergaaendeProces>"},
		// What only lenient mode reads.
		{"</Beskedtype>", "</Beskedtype><Ny/>"}, {"</Beskedtype>", "<Ny/></Beskedtype>"}, {"<Beskedtype>", "<Ny/><Beskedtype>"},
		{"</Beskedtype>", "</Beskedtype><Ny>1</Ny>"}, {"</Beskedtype>", "</Beskedtype><Ny>2</Ny>"}, {"</Beskedtype>", "</Beskedtype><Ny/><Ny/>"},
		{"</Beskedtype>", "</Beskedtype>a"}, {"</Beskedtype>", "</Beskedtype>b"}, {"<Beskedtype>", `<Beskedtype a="1">`}, {"<Beskedtype>", `<Beskedtype a="2">`},
		{tail, strings.Repeat("<Ny/>", 200) + "<Ny>1</Ny>" + tail}, {tail, strings.Repeat("<Ny/>", 200) + "<Ny>2</Ny>" + tail},
	} {
		docs = append(docs, edit(t, minimal, change...))
	}
	seen := map[[32]byte]string{}
	for _, doc := range docs {
		sum := decodeWith(t, lenient, doc).Fingerprint()
		if other, ok := seen[sum]; ok {
			t.Errorf("one fingerprint for\n%s\n%s", other, doc)
		}
		seen[sum] = doc
	}
}

func TestSkippedContentIsSpelledFreelyToo(t *testing.T) {
	plain := head + `a b<Ny xmlns="urn:n" x="1" y="2">ø</Ny>` + tail
	other := pushed("<Hoved/>" + edit(t, head, "<Leveranceinformation>", `<Leveranceinformation ny="1"><Ny/>`) +
		"\n a<!-- --> <![CDATA[b]]>\n" + `<n:Ny xmlns:n="urn:n" y='2' x='1'>&#248;</n:Ny>` + tail)
	if decodeWith(t, lenient, plain).Fingerprint() != decodeWith(t, lenient, other).Fingerprint() {
		t.Error("the fingerprints differ")
	}
}

func TestFingerprintFollowsTheFields(t *testing.T) {
	var h kuvert.Haendelsesbesked
	seen := map[[32]byte]bool{h.Fingerprint(): true}
	for i, change := range []func(){
		func() { h.BeskedID = kuvert.UUID("") },
		func() { h.BeskedVersion = "\x00\xff" },
		func() { h.Beskeddata = []kuvert.Beskeddata{{Payloads: make([]kuvert.Payload, 1)}} },
		func() { h.Beskedkuvert.Filtreringsdata.TilladtModtager = make([]kuvert.ID, 1) },
		func() {
			h.Beskedkuvert.Filtreringsdata.ObjektRegistrering = []kuvert.ObjektRegistrering{{LokalUdvidelse: kuvert.ObjektRegistreringLokalUdvidelse{Elements: make([]kuvert.Element, 1)}}}
		},
	} {
		if change(); seen[h.Fingerprint()] {
			t.Errorf("change %d went unnoticed", i)
		}
		seen[h.Fingerprint()] = true
	}
}
