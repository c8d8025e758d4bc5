package poststatus_test

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/kuvert/poststatus"
)

const namespace = "http://serviceplatformen.dk/xml/print/PKO_PostStatus/1/types"

func document(content string) string {
	return `<PKO_PostStatus xmlns="` + namespace + `">` + content + `</PKO_PostStatus>`
}

func message(content string, options ...kuvert.Option) *kuvert.Haendelsesbesked {
	payload := kuvert.Base64Payload([]byte(document(content)), "application/xml", "UTF-8")
	return kuvert.New(poststatus.Beskedtype, append(options, kuvert.WithPayload(payload))...)
}

func encode(tb testing.TB, h *kuvert.Haendelsesbesked) []byte {
	tb.Helper()
	data, err := h.Encode()
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

func decode(tb testing.TB, data []byte) *poststatus.PostStatus {
	tb.Helper()
	h, err := kuvert.Decode(data)
	if err != nil {
		tb.Fatal(err)
	}
	p, err := poststatus.Decode(h)
	if err != nil {
		tb.Fatal(err)
	}
	return p
}

// received returns the payload as a consumer gets it.
func received(tb testing.TB, h *kuvert.Haendelsesbesked) *poststatus.PostStatus {
	tb.Helper()
	return decode(tb, encode(tb, h))
}

func TestCapturedMessage(t *testing.T) {
	data, err := os.ReadFile(testenv.Reference(t, "messages/poststatus-delivered.xml"))
	if err != nil {
		t.Fatal(err)
	}
	p := decode(t, data)
	at, _ := p.TransaktionsDatoTid.Time()
	if p.String() != "8853363b-43ec-4d0a-a54d-65447f9447ed (Digital Post): Afleveret Digital Post" ||
		!at.Equal(time.Date(2023, 2, 13, 11, 22, 5, 154e6, time.UTC)) || p.FejlDetaljer != (poststatus.FejlDetaljer{}) {
		t.Errorf("got %#v", p)
	}

	captured, _ := kuvert.Decode(data)
	want, _ := captured.Payloads()[0].Text()
	got, _ := poststatus.New(*p).Payloads()[0].Text()
	if got = strings.Replace(got, "<FejlDetaljer></FejlDetaljer>", "<FejlDetaljer/>", 1); got != want {
		t.Errorf("New wrote\n%s\nwhere the broker wrote\n%s", got, want)
	}
	elements := regexp.MustCompile(`<\w+`)
	if diff := cmp.Diff(elements.FindAllString(string(encode(t, captured)), -1), elements.FindAllString(string(encode(t, poststatus.New(*p))), -1)); diff != "" {
		t.Errorf("New's envelope has other elements than the broker's: %s", diff)
	}
}

func TestFejlKodeIsText(t *testing.T) {
	for _, code := range []string{"recipient.is.closed", "0042", "99999999999999999999", ""} {
		if got := received(t, message("<FejlDetaljer><FejlKode>"+code+"</FejlKode></FejlDetaljer>")).FejlDetaljer.FejlKode; got != code {
			t.Errorf("got %q, want %q", got, code)
		}
	}
}

func TestPayloadIsNotASCII(t *testing.T) {
	const text = "Søren Åkjær på Ærø er ukendt"
	for label, e := range map[string]encoding.Encoding{
		"": unicode.UTF8, "UTF-8": unicode.UTF8BOM, "UTF-16": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"ISO-8859-1": charmap.ISO8859_1, "Windows-1252": charmap.Windows1252,
	} {
		content, err := e.NewEncoder().Bytes([]byte(document("<FejlDetaljer><FejlTekst>" + text + "</FejlTekst></FejlDetaljer>")))
		if err != nil {
			t.Fatal(err)
		}
		h := kuvert.New(poststatus.Beskedtype, kuvert.WithPayload(kuvert.Base64Payload(content, "", label)))
		if got := received(t, h).FejlDetaljer.FejlTekst; got != text {
			t.Errorf("encoding %q: got %q", label, got)
		}
	}
}

func TestStatusIsMatchedWhole(t *testing.T) {
	for text, known := range map[string]bool{
		"Afleveret til print og kuvertering": true, "Afleveret": false, "Ikke Afleveret Digital Post": false, "": false,
	} {
		got := received(t, message("<TransaktionsStatusKode>"+text+"</TransaktionsStatusKode>")).Status
		if string(got) != text || got.Known() != known {
			t.Errorf("%q was read as %q, known: %v", text, got, got.Known())
		}
	}
}

func TestFailedPhysicalLetterIsNotDigital(t *testing.T) {
	for kanal, want := range map[poststatus.Kanal]string{"Fysisk Post": "physical", "Digital Post": "digital", "NemSMS": ""} {
		p := received(t, message(`<MessageUUID>digital</MessageUUID><AfsendelseIdentifikator>physical</AfsendelseIdentifikator>
			<KanalKode>`+string(kanal)+`</KanalKode><TransaktionsStatusKode>Fejlet</TransaktionsStatusKode>`))
		if p.Status != poststatus.Fejlet || p.KanalKode != kanal || p.LetterID() != want {
			t.Errorf("got %v, want the letter %q", p, want)
		}
	}
}

// A HEAD request to a push endpoint has no body. Neither that nor anything else
// without a PKO_PostStatus in it may come out as an empty status.
func TestWhatIsNoPostStatusIsAnError(t *testing.T) {
	if _, err := kuvert.Decode(nil); !errors.Is(err, kuvert.ErrMalformed) {
		t.Errorf("an empty body: got %v", err)
	}
	if _, err := poststatus.Decode(kuvert.New(poststatus.Beskedtype)); !errors.Is(err, kuvert.ErrNoPayload) {
		t.Errorf("no payload: got %v", err)
	}
	if _, err := poststatus.Decode(kuvert.New("7654895c-a3f3-4c77-8afd-4c77330f963c", kuvert.WithXML(document("")))); !errors.Is(err, poststatus.ErrOtherType) {
		t.Errorf("another type: got %v", err)
	}
	for _, content := range []string{"", "hemmelig", "<PKO_PostStatus/>", `<Andet xmlns="` + namespace + `"/>`, document("<TransaktionsDatoTid>hemmelig</TransaktionsDatoTid>")} {
		h := kuvert.New(poststatus.Beskedtype, kuvert.WithPayload(kuvert.Base64Payload([]byte(content), "", "")))
		if p, err := poststatus.Decode(h); err == nil || strings.Contains(err.Error(), "hemmelig") {
			t.Errorf("%q: got %v, %v", content, p, err)
		}
	}
}

func TestEveryStatusByTextAndByObjektHandling(t *testing.T) {
	for text, uuid := range map[poststatus.Status]string{
		"Fejlet":                             "e225a75c-4b63-46c4-9423-77f5c8762445",
		"Afleveret Digital Post":             "f7161a89-5068-4023-bc80-d7f4daad2a2e",
		"Modtaget Digital Post":              "eb866ca2-b871-4387-b501-12cde577bd58",
		"Afsendt":                            "db5a6025-caa3-45c3-8e02-4e6fa8142ade",
		"Modtaget Fjern-print":               "dd98e71c-41ac-4305-a47b-8f86b00e639b",
		"Klar":                               "e2b30d57-504a-4e2e-ae2d-a1394a9cb0b8",
		"Afleveret til print og kuvertering": "e3c0a021-2070-40d4-b7b7-754aeba762e9",
		"Modtaget Post Danmark":              "e94a0a8b-60a0-42ad-8b83-52c9e15d0fb3",
		"Tilbagekaldt":                       "f03904aa-df6e-417f-bd74-6a01a61adbcf",
		"Opdatering fra Post Danmark":        "f4e6eb11-0261-4198-8b5d-be92a9b1a35d",
	} {
		other := kuvert.WithObjektHandling(poststatus.Klar.ObjektHandling())
		byText := received(t, message("<TransaktionsStatusKode>\n\t"+string(text)+"\n</TransaktionsStatusKode>", other))
		byUUID := received(t, message("<TransaktionsStatusKode>ny</TransaktionsStatusKode>", kuvert.WithObjektHandling(strings.ToUpper(uuid))))
		if byText.Status != text || byUUID.Status != text || byUUID.TransaktionsStatusKode != "ny" || text.ObjektHandling() != uuid {
			t.Errorf("%s: got %q by text and %q by UUID", text, byText.Status, byUUID.Status)
		}
		if built, _ := poststatus.StatusOf(poststatus.New(poststatus.PostStatus{Status: text})); built != text {
			t.Errorf("%s: New's envelope says %q", text, built)
		}
	}
}

func TestEveryFieldIsReadAndWritten(t *testing.T) {
	at := kuvert.At(time.Date(2026, 7, 1, 10, 0, 0, 0, time.UTC))
	want := poststatus.PostStatus{
		XMLName: xml.Name{Space: namespace, Local: "PKO_PostStatus"}, Status: poststatus.Fejlet,
		TransmissionID: "a", MessageUUID: "b", MessageID: "c", AfsendelseIdentifikator: "d", ForsendelseIdentifikator: "007",
		KanalKode: poststatus.FysiskPost, TransaktionsDatoTid: at, BrugerNavn: "e", EnhedTekst: "Børn & <Unge>",
		AfsenderSystemIdentifikator: "f", TransaktionsStatusKode: "Fejlet", ForsendelseTypeIdentifikator: "g", CorrelationID: "h",
		FejlDetaljer:                poststatus.FejlDetaljer{FejlKode: "i", FejlTekst: "j"},
		ForsendelseHaendelseSamling: []poststatus.ForsendelseHaendelse{{TypeKode: "1", DatoTid: at, Beloeb: "12.50"}, {TypeKode: "2"}},
	}
	padded := strings.NewReplacer("[", "\n  ", "]", "\n").Replace(`<TransmissionId>[a]</TransmissionId><MessageUUID>[b]</MessageUUID>
		<MessageId>[c]</MessageId><AfsendelseIdentifikator>[d]</AfsendelseIdentifikator><ForsendelseIdentifikator>[007]</ForsendelseIdentifikator>
		<KanalKode>[Fysisk Post]</KanalKode><TransaktionsDatoTid>[2026-07-01T10:00:00Z]</TransaktionsDatoTid><BrugerNavn>[e]</BrugerNavn>
		<EnhedTekst>[Børn &amp; &lt;Unge>]</EnhedTekst><AfsenderSystemIdentifikator>[f]</AfsenderSystemIdentifikator><Nyt><Felt/></Nyt>
		<TransaktionsStatusKode>[Fejlet]</TransaktionsStatusKode><ForsendelseTypeIdentifikator>[g]</ForsendelseTypeIdentifikator>
		<CorrelationId>[h]</CorrelationId><FejlDetaljer><FejlKode>[i]</FejlKode><FejlTekst>[j]</FejlTekst></FejlDetaljer>
		<ForsendelseHaendelseSamling><ForsendelseHaendelse><ForsendelseHaendelseTypeKode>[1]</ForsendelseHaendelseTypeKode>
		<ForsendelseHaendelseDatoTid>2026-07-01T10:00:00Z</ForsendelseHaendelseDatoTid><ForsendelseHaendelseBeloeb>[12.50]</ForsendelseHaendelseBeloeb>
		</ForsendelseHaendelse><ForsendelseHaendelse><ForsendelseHaendelseTypeKode>2</ForsendelseHaendelseTypeKode></ForsendelseHaendelse></ForsendelseHaendelseSamling>`)
	for name, h := range map[string]*kuvert.Haendelsesbesked{
		"Base64": message(padded),
		"inline": kuvert.New(strings.ToUpper(poststatus.Beskedtype), kuvert.WithXML(document(padded))),
		"New":    poststatus.New(want),
	} {
		if diff := cmp.Diff(want, *received(t, h)); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestTimeWithoutAZoneIsDanish(t *testing.T) {
	got, _ := received(t, message("<TransaktionsDatoTid>2026-07-01T12:00:00.1234567</TransaktionsDatoTid>")).TransaktionsDatoTid.Time()
	if want := time.Date(2026, 7, 1, 10, 0, 0, 123456700, time.UTC); !got.Equal(want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestLogsHoldNoPersonalData(t *testing.T) {
	p := &poststatus.PostStatus{
		Status: poststatus.Fejlet, KanalKode: poststatus.FysiskPost, AfsendelseIdentifikator: "brev-3102991234", BrugerNavn: "Opdigtet Person",
		FejlDetaljer: poststatus.FejlDetaljer{FejlTekst: "310299-1234 er ukendt"},
	}
	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
		fmt.Fprintf(&out, verb+verb+verb+"\n", p, *p, p.FejlDetaljer)
	}
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "post", p, "fejl", p.FejlDetaljer)
	if text := out.String(); strings.Contains(text, "310299") || strings.Contains(text, "Opdigtet") || strings.Count(text, "Fejlet") != 13 {
		t.Error(text)
	}
}

func TestNewFillsInWhatIsMissing(t *testing.T) {
	for want, given := range map[string]poststatus.PostStatus{
		"(Digital Post): Afleveret Digital Post": {},
		"(Digital Post): Fejlet":                 {Status: poststatus.Fejlet},
		"(Fysisk Post): Afsendt":                 {KanalKode: poststatus.FysiskPost},
		"(Fysisk Post): Klar":                    {TransaktionsStatusKode: "Klar"},
		"brev (Fysisk Post): Fejlet":             {Status: poststatus.Fejlet, AfsendelseIdentifikator: "brev"},
		"(Digital Post): Noget nyt":              {Status: "Noget nyt"},
	} {
		h := poststatus.New(given)
		p, registrering := received(t, h), h.Beskedkuvert.Filtreringsdata.ObjektRegistrering[0]
		if !strings.HasSuffix(p.String(), want) || p.LetterID() == "" || !p.TransaktionsDatoTid.Present() ||
			registrering.ObjektID.Value() != p.LetterID() || registrering.ObjektRegistreringID.Value() != p.TransmissionID {
			t.Errorf("got %v in %+v, want %s", p, registrering, want)
		}
	}
}

func TestNewIsValidUnderTheOfficialSchema(t *testing.T) {
	data := encode(t, poststatus.New(poststatus.PostStatus{}))
	xmllint := exec.CommandContext(t.Context(), testenv.Tool(t, "xmllint", "libxml2-utils"),
		"--nonet", "--noout", "--schema", testenv.Reference(t, "schemas/xsd/Beskedkuvert.xsd"), "-")
	xmllint.Stdin = bytes.NewReader(data)
	if out, err := xmllint.CombinedOutput(); err != nil {
		t.Errorf("not valid under the official schema: %v\n%s", err, out)
	}
}

func BenchmarkDecode(b *testing.B) {
	h := poststatus.New(poststatus.PostStatus{})
	b.ReportAllocs()
	for b.Loop() {
		if _, err := poststatus.Decode(h); err != nil {
			b.Fatal(err)
		}
	}
}
