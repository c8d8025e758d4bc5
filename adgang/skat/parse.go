package skat

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"github.com/dueslag/dueslag/internal/soap"
)

// maxBytes bounds a session document and a reply.
const maxBytes = 1 << 20

// ParseSession reads a SingleSignOnSession document of at most 1 MiB, in any
// namespace. The error wraps [ErrInvalid] and quotes no value.
//
// It also reads the form of SKAT's examples. Those have no assurance level and no
// role groups, so they come out as [NiveauAnonymous] with none, and need a role
// group before they can be written. Their MedarbejdeIdent is read as
// [Medarbejder], and their AnsatAf as [ArbejderFor].
func ParseSession(data []byte) (Session, error) {
	if len(data) > maxBytes {
		return Session{}, invalid(fmt.Errorf("a session is at most %d bytes", maxBytes))
	}
	var root element
	if err := soap.Unmarshal(data, &root); err != nil {
		return Session{}, invalid(err)
	}
	if root.name() != "SingleSignOnSession" {
		return Session{}, invalid(errors.New("the root element must be SingleSignOnSession"))
	}
	s, err := parseSession(root)
	if err != nil {
		return Session{}, invalid(err)
	}
	return s, nil
}

func parseSession(root element) (s Session, err error) {
	if len(root.find(func(e element) bool { return e.XMLName.Space != root.XMLName.Space })) > 0 {
		return s, errors.New("SingleSignOnSession holds an element of another namespace")
	}
	if id, ok := root.take("SingleSignOnSessionIdent"); ok {
		if s.ID, err = id.value(); err != nil {
			return s, err
		}
	}
	if akkreditiv, ok := root.take("SikkerhedAkkreditiv"); ok {
		var identErr, niveauErr, groupErr error
		s.Idents, identErr = takeIdents(&akkreditiv)
		s.Niveau, niveauErr = takeNiveau(&akkreditiv)
		s.RolleGrupper, groupErr = takeRolleGrupper(&root)
		err = cmp.Or(identErr, niveauErr, groupErr, akkreditiv.done())
	} else {
		s.Idents, err = takeIdents(&root)
	}
	return s, cmp.Or(err, root.done(), s.checkValues())
}

func takeIdents(parent *element) ([]Ident, error) {
	level, ok := parent.take(levels[0])
	if !ok {
		return nil, fmt.Errorf("%s has no %s", parent.name(), levels[0])
	}
	var idents []Ident
	for ok {
		var next element
		if ok = false; len(idents)+1 < len(levels) {
			next, ok = level.take(levels[len(idents)+1])
		}
		if !ok && len(idents) == 0 {
			// The specification has the second level beside the first; the examples, inside it.
			next, ok = parent.take(levels[1])
		}
		ident, err := parseIdent(level)
		if err != nil {
			return nil, err
		}
		idents, level = append(idents, ident), next
	}
	return idents, nil
}

// parseIdent reads a level from which the next level has been taken.
func parseIdent(level element) (ident Ident, err error) {
	if relation, ok := level.take("SikkerhedIdentRelation"); ok {
		text, err := relation.value()
		if err != nil {
			return ident, err
		}
		if ident.Relation = Relation(text); text == "AnsatAf" {
			ident.Relation = ArbejderFor
		}
	}
	holder := level
	if valg, ok := level.take("SikkerhedIdentValg"); ok {
		if err := level.done(); err != nil {
			return ident, err
		}
		holder = valg
	}
	if len(holder.Children) != 1 {
		return ident, fmt.Errorf("%s must hold one identifier, not %d elements", level.name(), len(holder.Children))
	}
	name := holder.Children[0].name()
	if ident.Kind = Kind(name); name == "MedarbejdeIdent" {
		ident.Kind = Medarbejder
	}
	ident.Value, err = holder.takeText(name)
	return ident, cmp.Or(err, holder.done())
}

// takeNiveau takes any level of two digits, as the type allows: SKAT may add to the eight.
func takeNiveau(akkreditiv *element) (Niveau, error) {
	text, err := akkreditiv.takeText("SikkerhedAkkreditivNiveau")
	if err != nil {
		return 0, err
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 || n > 99 {
		return 0, errors.New("SikkerhedAkkreditivNiveau must be a number of one or two digits")
	}
	return Niveau(n), nil
}

func takeRolleGrupper(root *element) ([]string, error) {
	list, _ := root.take("TopNiveauListe")
	if len(list.Children) == 0 {
		return nil, errors.New("TopNiveauListe is missing or empty")
	}
	var groups []string
	for len(list.Children) > 0 && list.Children[0].name() == "ProcesRolleGruppeIdent" {
		group, err := list.Children[0].value()
		if err != nil {
			return nil, err
		}
		groups, list.Children = append(groups, group), list.Children[1:]
	}
	return groups, list.done()
}
