package vaerdiliste

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"time"
)

// In these types a field that names no namespace has that of its parent.

// input is every request. The operations use different fields, but agree on
// their order.
type input struct {
	XMLName xml.Name
	IDs     []string `xml:"urn:oio:sagdok:3.0.0 UUIDIdentifikator"`
	Note    string   `xml:"urn:oio:sagdok:3.0.0 NoteTekst,omitempty"`
	Offset  int      `xml:"urn:oio:sagdok:3.0.0 FoersteResultatReference,omitempty"`
	Limit   int      `xml:"urn:oio:sagdok:3.0.0 MaksimalAntalKvantitet,omitempty"`
	*content
	Vaerdiliste *importedList
	SoegObjekt  *soegObjekt
	Vaerdier    []string
}

type content struct {
	Egenskaber    []egenskab `xml:"AttributListe>Egenskab"`
	TilstandListe struct{}
	RelationListe struct{}
}

type egenskab struct {
	Key      string   `xml:"urn:oio:sagdok:3.0.0 BrugervendtNoegleTekst,omitempty"`
	Elements elements `xml:"Vaerdiliste"`
	Virkning virkning `xml:"urn:oio:sagdok:3.0.0 Virkning"`
}

type elements struct {
	Navn   string
	Vaerdi []string
}

type virkning struct {
	TilTidspunkt   *tidspunkt
	Aktoer         string `xml:"AktoerRef>UUIDIdentifikator"`
	AktoerTypeKode string
	NoteTekst      string `xml:",omitempty"`
}

type tidspunkt struct{ TidsstempelDatoTid string }

type importedList struct {
	ID           string `xml:"urn:oio:sagdok:3.0.0 UUIDIdentifikator"`
	Registrering registrering
}

type registrering struct {
	FraTidspunkt tidspunkt  `xml:"urn:oio:sagdok:3.0.0 FraTidspunkt"`
	Livscyklus   Livscyklus `xml:"urn:oio:sagdok:3.0.0 LivscyklusKode"`
	content
}

type soegObjekt struct {
	Registrering *soegRegistrering `xml:"urn:oio:sagdok:3.0.0 SoegRegistrering"`
	Egenskab     *soegEgenskab     `xml:"SoegAttributListe>SoegEgenskab"`
}

type soegRegistrering struct{ LivscyklusKode Livscyklus }

type soegEgenskab struct {
	Key      string    `xml:"urn:oio:sagdok:3.0.0 BrugervendtNoegleTekst,omitempty"`
	Elements *elements `xml:"Vaerdiliste"`
}

// output is every reply.
type output struct {
	StatusKode      int            `xml:"StandardRetur>StatusKode"`
	FejlbeskedTekst string         `xml:"StandardRetur>FejlbeskedTekst"`
	CreatedID       string         `xml:"Vaerdiliste>UUIDIdentifikator"`
	FoundIDs        []string       `xml:"IdListe>UUIDIdentifikator"`
	Results         []laesResultat `xml:"LaesResultat"`
}

// laesResultat comes in two forms. One has the list's ID and the other its Livscyklus.
type laesResultat struct {
	Registrering *registrering
	Snapshot     *struct {
		ID string `xml:"UUIDIdentifikator"`
		content
	} `xml:"FiltreretOejebliksbillede"`
}

func newContent(list List, aktoer string) content {
	return content{Egenskaber: []egenskab{{
		Key:      list.Key,
		Elements: elements{Navn: list.Name, Vaerdi: list.Values},
		Virkning: virkning{Aktoer: aktoer, AktoerTypeKode: "ItSystem", NoteTekst: list.Note},
	}}}
}

func newImportedList(id string, c content) *importedList {
	now := tidspunkt{time.Now().UTC().Format(time.RFC3339)}
	return &importedList{ID: id, Registrering: registrering{FraTidspunkt: now, Livscyklus: Importeret, content: c}}
}

func (r laesResultat) list() (List, error) {
	var list List
	var versions []egenskab
	switch {
	case r.Snapshot != nil:
		list.ID, versions = normalID(r.Snapshot.ID), r.Snapshot.Egenskaber
	case r.Registrering != nil:
		list.Livscyklus, versions = r.Registrering.Livscyklus, r.Registrering.Egenskaber
	default:
		return List{}, ErrNotFound
	}
	if len(versions) == 0 {
		return list, nil
	}
	if total := len(versions); total > 1 {
		// Guessing among versions would let Sync remove the wrong values.
		if versions = slices.DeleteFunc(versions, egenskab.ends); len(versions) != 1 {
			return List{}, fmt.Errorf("vaerdiliste: cannot tell which of the list's %d versions is current: %d have no end", total, len(versions))
		}
	}
	current := versions[0]
	list.Name, list.Values = current.Elements.Navn, current.Elements.Vaerdi
	list.Key, list.Note = current.Key, current.Virkning.NoteTekst
	return list, nil
}

func (e egenskab) ends() bool {
	return e.Virkning.TilTidspunkt != nil && e.Virkning.TilTidspunkt.TidsstempelDatoTid != ""
}

func normalID(id string) string { return strings.ToLower(strings.TrimSpace(id)) }
