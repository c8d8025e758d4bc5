package kuvert_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/kuvert"
)

func TestPublicMessagesSurviveARoundTrip(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(testenv.Reference(t, "messages"), "*.xml"))
	seen := map[[32]byte]bool{}
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		h, err := kuvert.Decode(data)
		if err != nil {
			t.Fatalf("%s:%v", file, err)
		}
		encoded, err := h.Encode()
		if err != nil {
			t.Fatal(err)
		}
		again, err := kuvert.Decode(encoded)
		if err != nil || again.Fingerprint() != h.Fingerprint() {
			t.Errorf("%s changed in a round trip: %v", file, err)
		}
		if _, err := json.Marshal(h); err != nil {
			t.Error(err)
		}
		seen[h.Fingerprint()] = true
	}
	if len(seen) != 6 {
		t.Errorf("%d different fingerprints, want 6", len(seen))
	}
}

func TestPublicMessagesAreReadRightly(t *testing.T) {
	public := func(name string) *kuvert.Haendelsesbesked {
		return decode(t, read(t, testenv.Reference(t, "messages/"+name+".xml")))
	}
	var status struct{ MessageUUID string }
	h := public("poststatus-delivered")
	registrering := h.Beskedkuvert.Filtreringsdata.ObjektRegistrering[0]
	if err := h.UnmarshalPayload(&status); err != nil || status.MessageUUID != registrering.ObjektID.Value() {
		t.Errorf("the Base64 payload gave %+v, %v", status, err)
	}
	if cvr, _ := registrering.ObjektAnsvarligMyndighed.CVR(); cvr != "55133018" {
		t.Errorf("got the CVR number %q", cvr)
	}

	var birth struct {
		Pnr string `xml:"callCPRBasicInformationResponse>pnr"`
	}
	h = public("kmd-test1-cpr-birth")
	cpr, ok := h.Beskedkuvert.Filtreringsdata.ObjektRegistrering[0].ObjektID.CPR()
	if err := h.UnmarshalPayload(&birth); err != nil || !ok || birth.Pnr != cpr.Digits() {
		t.Errorf("the inline payload does not have the envelope's CPR number: %v", err)
	}

	if id := public("spec-appendix1").Beskedkuvert.Leveranceinformation.TransaktionsID; !id.Present() || id.Value() != "" {
		t.Errorf("got the TransaktionsId %q, want an empty one", id)
	}
	if payloads := public("kmd-test3-empty-payload").Payloads(); len(payloads) != 0 {
		t.Errorf("got the payloads %v", payloads)
	}
}
