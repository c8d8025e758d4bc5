package kuvert_test

import (
	"errors"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/dueslag/dueslag/kuvert"
)

// randomMessage fills every field, found by reflection so that none is forgotten.
func randomMessage(tb testing.TB, r *rand.Rand) *kuvert.Haendelsesbesked {
	h := new(kuvert.Haendelsesbesked)
	fill(tb, r, "", reflect.ValueOf(h).Elem(), true)
	return h
}

func randomText(r *rand.Rand) string {
	var b strings.Builder
	for range r.IntN(5) {
		b.WriteString(pick(r, "a", "Ø", "😀", "<", "&", "&amp;", "]]>", `"`, "'", " ", "\r", "\n", "\t", "\u0085", "\uFFFD", "<!--"))
	}
	return strings.Trim(b.String(), " \r\n\t")
}

const plainSignature = `<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo><CanonicalizationMethod Algorithm="a"/><SignatureMethod Algorithm="b"/>` +
	`<Reference><DigestMethod Algorithm="c"/><DigestValue/></Reference></SignedInfo><SignatureValue/></Signature>`

func fill(tb testing.TB, r *rand.Rand, name string, v reflect.Value, required bool) {
	if !required && r.IntN(4) == 0 {
		return
	}
	switch p := v.Addr().Interface().(type) {
	case *string:
		*p = randomText(r)
	case **int64:
		*p = new(pick(r, 0, -r.Int64(), r.Int64()))
	case *kuvert.ID:
		*p = kuvert.UUID(randomText(r))
		if actors := "BeskedAnsvarligAktoer RegistreringsAktoer Kildesystem ModtagetFraSystem Responsmodtager"; !strings.Contains(actors, name) && r.IntN(2) == 0 {
			*p = kuvert.URN(randomText(r))
		}
	case *kuvert.Tidspunkt:
		*p = pick(r, kuvert.Graense(r.IntN(2) == 0), kuvert.At(time.Unix(r.Int64N(1<<33), r.Int64N(1e9)).In(time.FixedZone("", r.IntN(100)*900-45000))))
	case *kuvert.Element:
		*p = element(tb, pick(r, `<a xmlns="urn:a"><b xmlns=""/></a>`, `<p:a xmlns:p="urn:a"><b/>&#13;</p:a>`))
		if strings.HasSuffix(name, "Signatur") {
			*p = element(tb, plainSignature)
		}
	case *kuvert.Payload:
		inline, _ := kuvert.XMLPayload([]byte(pick(r, `<a>x<b c="&#9;"/></a>`, `<a b="" xmlns=""/>`, `<p:a xmlns:p="urn:a"><b/></p:a>`, minimal)))
		*p = pick(r, inline, kuvert.Base64Payload([]byte(randomText(r)), randomText(r), "UTF-8"))
	default:
		if v.Kind() == reflect.Slice {
			for i := range r.IntN(3) {
				v.Set(reflect.Append(v, reflect.Zero(v.Type().Elem())))
				fill(tb, r, name, v.Index(i), true)
			}
			return
		}
		for field, value := range v.Fields() {
			if field.IsExported() {
				required := strings.Contains(" BeskedID Beskedkuvert Filtreringsdata Beskedtype ", " "+field.Name+" ") || name == "RelateretObjekt" && field.Name != "ObjektRolle"
				fill(tb, r, field.Name, value, required)
			}
		}
	}
}

func TestWhatIsEncodedDecodesToTheSame(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 1))
	for range 300 {
		want := randomMessage(t, r)
		doc := encode(t, want)
		got := decode(t, doc)
		if diff := cmp.Diff(want, got, onlyFields); diff != "" || got.Fingerprint() != want.Fingerprint() {
			t.Fatalf("%s\n%s", diff, doc)
		}
		if again := encode(t, got); again != doc {
			t.Fatalf("a second encoding differs:\n%s\n%s", doc, again)
		}
	}
}

func TestEncodeRefusesWhatWouldBeInvalid(t *testing.T) {
	for want, spoil := range map[string]func(h *kuvert.Haendelsesbesked){
		"/BeskedId: expected UUIDIdentifikator or URN": func(h *kuvert.Haendelsesbesked) { h.BeskedID = kuvert.ID{} },
		"/BeskedVersion: the value holds a character":  func(h *kuvert.Haendelsesbesked) { h.BeskedVersion = "1\x00" },
		"is not UTF-8": func(h *kuvert.Haendelsesbesked) { h.BeskedID = kuvert.UUID("\xe6") },
		"/Kildesystem/URNIdentifikator: expected UUID": func(h *kuvert.Haendelsesbesked) {
			h.Beskedkuvert.Leveranceinformation.Kildesystem = kuvert.URN("urn:a")
		},
		"zero Element or Payload": kuvert.WithPayload(kuvert.Payload{}),
		"expected Signature, found a": func(h *kuvert.Haendelsesbesked) {
			h.Beskedkuvert.Leveranceinformation.LokalUdvidelse.BeskedfordelerSignatur = element(t, "<a/>")
		},
	} {
		if _, err := kuvert.New("t", spoil).Encode(); !errors.Is(err, kuvert.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for _, option := range []kuvert.Option{kuvert.WithXML("<a>"), kuvert.WithValue(make(chan int))} {
		if _, err := kuvert.New("t", option).Encode(); err == nil || !strings.Contains(err.Error(), "the payload given to") {
			t.Errorf("got %v", err)
		}
	}
}

func TestNew(t *testing.T) {
	if a, b := kuvert.New("t"), kuvert.New("t"); a.BeskedID == b.BeskedID || a.BeskedVersion != "1.0" || a.Raw() != nil {
		t.Errorf("got %v and %v", a, b)
	}
	if _, ok := kuvert.New("t").BeskedID.UUID(); !ok {
		t.Error("the BeskedId is no UUID")
	}
	h := kuvert.New("urn:type", kuvert.WithBeskedID("1"), kuvert.WithTransaktionsID("2"), kuvert.WithSikkerhedsklassificering("3"),
		kuvert.WithTilladtModtager("12345678"), kuvert.WithTilladtModtager("urn:oio:cvr:87654321"),
		kuvert.WithObjekt("urn:oio:cpr-nr:3102801111"), kuvert.WithObjektHandling("4"), kuvert.WithMyndighed("11223344"), kuvert.WithKLE("27.10"))
	want := &kuvert.Haendelsesbesked{BeskedID: kuvert.UUID("1"), BeskedVersion: "1.0", Beskedkuvert: kuvert.Beskedkuvert{
		Filtreringsdata: kuvert.Filtreringsdata{
			Beskedtype:      kuvert.URN("urn:type"),
			TilladtModtager: []kuvert.ID{kuvert.URN("urn:oio:cvr-nr:12345678"), kuvert.URN("urn:oio:cvr:87654321")},
			ObjektRegistrering: []kuvert.ObjektRegistrering{{
				ObjektID: kuvert.URN("urn:oio:cpr-nr:3102801111"), ObjektHandling: kuvert.UUID("4"),
				ObjektAnsvarligMyndighed: kuvert.URN("urn:oio:cvr-nr:11223344"), OpgaveEmne: kuvert.URN("urn:oio:kle:27.10"),
			}},
		},
		Leveranceinformation: kuvert.Leveranceinformation{TransaktionsID: kuvert.UUID("2"), Sikkerhedsklassificering: kuvert.UUID("3")},
	}}
	if diff := cmp.Diff(want, decode(t, encode(t, h)), onlyFields); diff != "" {
		t.Error(diff)
	}
}
