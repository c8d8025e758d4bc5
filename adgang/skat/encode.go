package skat

import (
	"encoding/xml"
	"strconv"

	"github.com/dueslag/dueslag/internal/soap"
)

// sessionNamespace is the one in SKAT's example sessions.
const sessionNamespace = "http://skat.dk/begrebsmodel/xml/schemas/sikkerhed/2012/04/16/"

// Encode validates the session and returns it as an XML document in the
// specification's form.
func (s Session) Encode() ([]byte, error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	data, err := soap.Marshal(encoder{namespace: sessionNamespace}.session(s))
	if err != nil {
		return nil, invalid(err)
	}
	return append([]byte(xml.Header), data...), nil
}

type encoder struct {
	namespace
	omitIdentValg bool
}

// session expects s to be valid.
func (e encoder) session(s Session) element {
	akkreditiv := []element{e.level(s.Idents, 0)}
	if len(s.Idents) > 1 {
		akkreditiv = append(akkreditiv, e.level(s.Idents, 1))
	}
	akkreditiv = append(akkreditiv, e.text("SikkerhedAkkreditivNiveau", strconv.Itoa(int(s.Niveau))))

	var groups, session []element
	for _, group := range s.RolleGrupper {
		groups = append(groups, e.text("ProcesRolleGruppeIdent", group))
	}
	if s.ID != "" {
		session = append(session, e.id(s.ID))
	}
	session = append(session, e.group("SikkerhedAkkreditiv", akkreditiv...), e.group("TopNiveauListe", groups...))
	return e.group("SingleSignOnSession", session...)
}

func (e encoder) id(id string) element { return e.text("SingleSignOnSessionIdent", id) }

// level writes idents[n]. The first level stands alone; each other one holds the next.
func (e encoder) level(idents []Ident, n int) element {
	ident := e.text(string(idents[n].Kind), idents[n].Value)
	if !e.omitIdentValg {
		ident = e.group("SikkerhedIdentValg", ident)
	}
	if n == 0 {
		return e.group(levels[n], ident)
	}
	level := e.group(levels[n], e.text("SikkerhedIdentRelation", string(idents[n].Relation)), ident)
	if n+1 < len(idents) {
		level.Children = append(level.Children, e.level(idents, n+1))
	}
	return level
}
