package kuvert_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/dueslag/dueslag/kuvert"
)

var lenient = kuvert.Decoder{Lenient: true}

func TestLenientReadsPastWhatIsNew(t *testing.T) {
	const version = "<k:BeskedVersion>1.0</k:BeskedVersion>"
	want := decode(t, full(t))
	for name, c := range map[string]struct {
		edits []string
		paths []string // the last name of each deviation's path
	}{
		"new element":       {[]string{"<k:ObjektRolle>", "<k:Ny><k:ObjektRolle/></k:Ny><k:ObjektRolle>"}, []string{"Ny"}},
		"before a required": {[]string{version, "<k:Ny/>" + version}, []string{"Ny"}},
		"in an identifier":  {[]string{"<k:BeskedId>", "<k:BeskedId><k:Ny/>", "</k:BeskedId>", "<k:Nyere/></k:BeskedId>"}, []string{"Ny", "Nyere"}},
		"in a value":        {[]string{">1.0<", ">1.<k:Ny>9</k:Ny>0<"}, []string{"Ny"}},
		"attribute, text":   {[]string{"<k:Beskedkuvert>", `<k:Beskedkuvert ny="1">tekst`}, []string{"Beskedkuvert", "Beskedkuvert"}},
		"doubled":           {[]string{version, version + "<k:BeskedVersion>2.0</k:BeskedVersion>"}, []string{"BeskedVersion"}},
		"out of order":      {[]string{version, "", "<k:BeskedId>", version + "<k:BeskedId>"}, []string{"BeskedVersion", "BeskedId"}},
	} {
		t.Run(name, func(t *testing.T) {
			doc := edit(t, full(t), c.edits...)
			refusal(t, kuvert.Decoder{}, doc, kuvert.ErrInvalid)
			h := decodeWith(t, lenient, doc)
			var paths []string
			for _, d := range h.Deviations() {
				paths = append(paths, d.Path[strings.LastIndex(d.Path, "/")+1:])
			}
			if diff := cmp.Diff(want, h, onlyFields) + cmp.Diff(c.paths, paths); diff != "" {
				t.Error(diff, h.Deviations())
			}
		})
	}
}

func TestLenientKeepsBadValuesFromLookingGood(t *testing.T) {
	h := decodeWith(t, lenient, edit(t, full(t), "2026-01-15T00:00:00", "i morgen", ">true<", ">ja<", ">3<", ">tre<", "<k:BeskedVersion>1.0</k:BeskedVersion>", ""))
	k := h.Beskedkuvert
	_, isTime := k.GyldighedFra.Time()
	_, isGraense := k.GyldighedTil.Graense()
	if isTime || isGraense || k.Leveranceinformation.Leveranceruter[0].LokalUdvidelse.AntalLeveranceforsoeg != nil || len(h.Payloads()) != 3 {
		t.Errorf("got %+v", k)
	}
	if len(h.Deviations()) != 5 {
		t.Errorf("got the deviations %v", h.Deviations())
	}
	if _, err := h.Encode(); !errors.Is(err, kuvert.ErrInvalid) {
		t.Errorf("Encode gave %v", err)
	}
}

func TestLenientStillNeedsExactlyOneMessage(t *testing.T) {
	for _, doc := range []string{"<a/>", pushed(""), pushed("<a/>"), pushed(minimal + minimal)} {
		refusal(t, lenient, doc, kuvert.ErrInvalid)
	}
	if h := decodeWith(t, lenient, pushed("<a/>"+minimal+"<b/>")); len(h.Deviations()) != 2 {
		t.Errorf("got the deviations %v", h.Deviations())
	}
}

func TestLenientBoundsItsList(t *testing.T) {
	deviations := decodeWith(t, lenient, head+strings.Repeat("<Ny/>", 10_000)+tail).Deviations()
	if len(deviations) != 101 || !strings.Contains(deviations[100].Reason, "more than 100") {
		t.Errorf("got %d deviations, the last %v", len(deviations), deviations[len(deviations)-1])
	}
}

func TestLenientTellsAHollowIdentifierFromAnAbsentOne(t *testing.T) {
	registrering := func(content string) *kuvert.Haendelsesbesked {
		return decodeWith(t, lenient, edit(t, minimal, "</Beskedtype>", "</Beskedtype><ObjektRegistrering>"+content+"</ObjektRegistrering>"))
	}
	for _, content := range []string{"<OpgaveEmne/>", "<OpgaveEmne>urn:oio:kle:27</OpgaveEmne>", "<OpgaveEmne><URNIdentifikator/></OpgaveEmne>"} {
		if id := registrering(content).Beskedkuvert.Filtreringsdata.ObjektRegistrering[0].OpgaveEmne; !id.Present() || id.Value() != "" {
			t.Errorf("%s: got %q, present: %v", content, id, id.Present())
		}
	}
	if registrering("<OpgaveEmne/>").Fingerprint() != registrering("").Fingerprint() {
		t.Error("an optional wrapper with nothing in it changes the fingerprint")
	}
}
