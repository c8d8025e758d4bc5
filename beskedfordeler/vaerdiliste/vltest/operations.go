package vltest

import (
	"maps"
	"slices"
	"strings"

	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste"
)

var (
	errIncomplete = &vaerdiliste.Error{StatusKode: 40, Message: "the request lacks a required element"}
	errUnknown    = &vaerdiliste.Error{StatusKode: 44, Message: "no list has that UUID"}
	errExists     = &vaerdiliste.Error{StatusKode: 49, Message: "a list has that UUID already"}
	errOutOfUse   = &vaerdiliste.Error{StatusKode: 49, Message: "the list is out of use"}
)

func (s *Server) carryOut(in *input, out *output) error {
	switch in.operation() {
	case "Opret":
		return s.create(in, out)
	case "Import":
		return s.importList(in.Vaerdiliste)
	case "Laes", "List":
		return s.read(in, out)
	case "Soeg":
		out.IDs = &idListe{s.search(in)}
		return nil
	case flyt:
		if in.Besked == nil {
			return errIncomplete
		}
		return nil
	}
	return s.change(in)
}

func (s *Server) create(in *input, out *output) error {
	if in.Egenskab == nil {
		return errIncomplete
	}
	list, _ := s.Get(s.Put(in.Egenskab.list("", vaerdiliste.Opstaaet)))
	out.Vaerdiliste = &objekt{ID: list.ID, Registrering: newRegistrering(list)}
	return nil
}

func (s *Server) importList(imported *objekt) error {
	if imported == nil || imported.ID == "" || imported.Registrering == nil || imported.Registrering.Egenskab == nil {
		return errIncomplete
	}
	if _, exists := s.Get(imported.ID); exists {
		return errExists
	}
	s.Put(imported.Registrering.Egenskab.list(imported.ID, vaerdiliste.Importeret))
	return nil
}

// read answers Laes and List in different forms, since the schema allows either
// for both and a client must cope with each.
func (s *Server) read(in *input, out *output) error {
	if len(in.IDs) == 0 {
		return errIncomplete
	}
	for _, id := range in.IDs {
		list, ok := s.Get(id)
		if !ok {
			return errUnknown
		}
		if in.operation() == "Laes" {
			out.Results = append(out.Results, laesResultat{Registrering: newRegistrering(list)})
		} else {
			out.Results = append(out.Results, laesResultat{Snapshot: &snapshot{ID: list.ID, content: newContent(list)}})
		}
	}
	return nil
}

func (s *Server) search(in *input) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	ids := slices.DeleteFunc(slices.Sorted(maps.Keys(s.lists)), func(id string) bool { return !in.Query.matches(s.lists[id]) })
	ids = ids[min(in.Offset, uint(len(ids))):]
	if in.Limit > 0 {
		ids = ids[:min(in.Limit, uint(len(ids)))]
	}
	return ids
}

func (q query) matches(list vaerdiliste.List) bool {
	want := q.Egenskab.list("", q.Livscyklus)
	return (want.Name == "" || want.Name == list.Name) &&
		(want.Key == "" || want.Key == list.Key) &&
		(want.Livscyklus == "" || want.Livscyklus == list.Livscyklus) &&
		len(without(want.Values, list.Values)) == 0
}

func (s *Server) change(in *input) error {
	if len(in.IDs) != 1 {
		return errIncomplete
	}
	list, ok := s.Get(strings.TrimSpace(in.IDs[0]))
	switch {
	case !ok:
		return errUnknown
	case list.Livscyklus == vaerdiliste.Slettet, list.Livscyklus == vaerdiliste.Passiveret && in.operation() != "Slet":
		return errOutOfUse
	}
	list.Livscyklus = vaerdiliste.Rettet
	switch in.operation() {
	case "Ret":
		if in.Egenskab != nil {
			list = in.Egenskab.list(list.ID, list.Livscyklus)
		}
	case "TilfoejVaerdier":
		list.Values = append(list.Values, without(in.Values, list.Values)...)
	case "FjernVaerdier":
		list.Values = without(list.Values, in.Values)
	case "Passiver":
		list.Livscyklus = vaerdiliste.Passiveret
	case "Slet":
		list.Livscyklus = vaerdiliste.Slettet
	}
	s.Put(list)
	return nil
}

func without(values, excluded []string) []string {
	drop := make(map[string]bool, len(excluded))
	for _, value := range excluded {
		drop[value] = true
	}
	return slices.DeleteFunc(slices.Clone(values), func(value string) bool { return drop[value] })
}
