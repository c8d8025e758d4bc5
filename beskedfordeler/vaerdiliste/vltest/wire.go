package vltest

import (
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste"
	"github.com/dueslag/dueslag/internal/soap"
)

const flyt = "FlytBeskedTilFejlkoe"

var listOperations = []string{"Opret", "Import", "Ret", "Laes", "Slet", "Passiver", "Soeg", "List", "TilfoejVaerdier", "FjernVaerdier"}

// input is any request. Like the types below, it owes nothing to the client's,
// so that a mistake there is not repeated here.
type input struct {
	XMLName     xml.Name
	IDs         []string  `xml:"urn:oio:sagdok:3.0.0 UUIDIdentifikator"`
	Offset      uint      `xml:"urn:oio:sagdok:3.0.0 FoersteResultatReference"`
	Limit       uint      `xml:"urn:oio:sagdok:3.0.0 MaksimalAntalKvantitet"`
	Values      []string  `xml:"urn:oio:sts:beskedfordeler:vaerdiliste:1.0.0 Vaerdier"`
	Besked      *struct{} `xml:"urn:oio:besked:kuvert:1.0 Haendelsesbesked"`
	Egenskab    *egenskab `xml:"AttributListe>Egenskab"`
	Query       query     `xml:"SoegObjekt"`
	Vaerdiliste *objekt
}

func (in *input) operation() string { return strings.TrimSuffix(in.XMLName.Local, "Input") }

func parseInput(envelope []byte, header http.Header) (*input, error) {
	if !strings.HasPrefix(header.Get("Content-Type"), "text/xml") {
		return nil, errors.New("SOAP 1.1 is sent as text/xml")
	}
	var in input
	message, err := soap.Parse(envelope, header.Get("Content-Type"))
	if err == nil {
		err = message.Body(&in)
	}
	if err != nil {
		return nil, err
	}
	namespace, action := "urn:oio:sts:beskedfordeler:", "http://kombit.dk/sts/beskedfordeler/"
	switch {
	case slices.Contains(listOperations, in.operation()):
		namespace, action = namespace+"vaerdiliste:", action+"vaerdiliste/"
	case in.operation() != flyt:
		return nil, fmt.Errorf("there is no operation %s", in.operation())
	}
	want := xml.Name{Space: namespace + "1.0.0", Local: in.operation() + "Input"}
	if action += strings.ToLower(in.operation()); in.XMLName != want || header.Get("SOAPAction") != `"`+action+`"` {
		return nil, fmt.Errorf("expected %s in %s, with the SOAPAction %q", want.Local, want.Space, action)
	}
	return &in, nil
}

type query struct {
	Livscyklus vaerdiliste.Livscyklus `xml:"SoegRegistrering>LivscyklusKode"`
	Egenskab   egenskab               `xml:"SoegAttributListe>SoegEgenskab"`
}

type egenskab struct {
	Key      string   `xml:"urn:oio:sagdok:3.0.0 BrugervendtNoegleTekst,omitempty"`
	Name     string   `xml:"Vaerdiliste>Navn"`
	Values   []string `xml:"Vaerdiliste>Vaerdi"`
	Virkning struct {
		Aktoer string `xml:"AktoerRef>UUIDIdentifikator"`
		Type   string `xml:"AktoerTypeKode"`
		Note   string `xml:"NoteTekst,omitempty"`
	} `xml:"urn:oio:sagdok:3.0.0 Virkning"`
}

func (e egenskab) list(id string, stage vaerdiliste.Livscyklus) vaerdiliste.List {
	return vaerdiliste.List{ID: id, Name: e.Name, Key: e.Key, Note: e.Virkning.Note, Values: e.Values, Livscyklus: stage}
}

type content struct {
	Egenskab                     *egenskab `xml:"AttributListe>Egenskab"`
	TilstandListe, RelationListe struct{}
}

func newContent(list vaerdiliste.List) content {
	e := &egenskab{Key: list.Key, Name: list.Name, Values: list.Values}
	e.Virkning.Aktoer, e.Virkning.Type, e.Virkning.Note = aktoer, "ItSystem", list.Note
	return content{Egenskab: e}
}

type registrering struct {
	From       struct{ TidsstempelDatoTid string } `xml:"urn:oio:sagdok:3.0.0 FraTidspunkt"`
	Livscyklus vaerdiliste.Livscyklus              `xml:"urn:oio:sagdok:3.0.0 LivscyklusKode"`
	content
}

func newRegistrering(list vaerdiliste.List) *registrering {
	r := &registrering{Livscyklus: list.Livscyklus, content: newContent(list)}
	r.From.TidsstempelDatoTid = time.Now().Format(time.RFC3339)
	return r
}

type objekt struct {
	ID           string `xml:"urn:oio:sagdok:3.0.0 UUIDIdentifikator"`
	Registrering *registrering
}

type snapshot struct {
	ID string `xml:"urn:oio:sagdok:3.0.0 UUIDIdentifikator"`
	content
}

type laesResultat struct {
	Registrering *registrering
	Snapshot     *snapshot `xml:"FiltreretOejebliksbillede"`
}

type standardRetur struct {
	StatusKode      int
	FejlbeskedTekst string `xml:",omitempty"`
}

type idListe struct{ UUIDIdentifikator []string }

type output struct {
	XMLName     xml.Name
	Retur       standardRetur  `xml:"urn:oio:sagdok:3.0.0 StandardRetur"`
	IDs         *idListe       `xml:"urn:oio:sagdok:3.0.0 IdListe"`
	Results     []laesResultat `xml:"LaesResultat"`
	Vaerdiliste *objekt
}

func newOutput(in *input) *output {
	return &output{XMLName: xml.Name{Space: in.XMLName.Space, Local: in.operation() + "Output"}, Retur: standardRetur{StatusKode: 20}}
}
