package skat

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dueslag/dueslag/internal/soap"
)

// Niveau is the assurance level: how the user logged in. The numbers are codes,
// not a ranking, so do not compare them with < or >.
type Niveau int

// The eight assurance levels.
const (
	NiveauAnonymous           Niveau = 0
	NiveauPassword            Niveau = 1
	NiveauTastSelv            Niveau = 2 // an SE or CPR number and a TastSelv code
	NiveauCompanyCertificate  Niveau = 3
	NiveauEmployeeCertificate Niveau = 4
	NiveauPersonalCertificate Niveau = 5
	NiveauSKATEmployee        Niveau = 6 // through SKAT's Active Directory
	NiveauSKATSystem          Niveau = 7
)

// Session is a SingleSignOnSession: who has logged in, how, and in which roles.
// Printed or logged, it shows neither its ID nor a CPR number.
type Session struct {
	// ID is the key that SKAT gives a session, and is empty on a new one.
	// Whoever holds it can fetch the session, so treat it as a password.
	ID string
	// Idents holds one to four levels: the user who logs in, then each
	// identity that extends the one before it.
	Idents []Ident
	Niveau Niveau
	// RolleGrupper is the TopNiveauListe: at least one process role group.
	RolleGrupper []string
	// ValidUntil is set by [Client.Hent], and is never sent: the end of the
	// allowed cache time, after which the session must be fetched again.
	ValidUntil time.Time
}

// levels names the element of each entry in Session.Idents.
var levels = [...]string{"PrimærIdent", "SekundærIdent", "TertiærIdent", "KvartærIdent"}

// maxText is the length of SKAT's domain Tekst256, in characters.
const maxText = 256

// Validate checks the session against the specification. The error wraps
// [ErrInvalid] and names the element at fault, never its value.
func (s Session) Validate() error {
	switch err := s.checkValues(); {
	case err != nil:
		return invalid(err)
	case s.Niveau < NiveauAnonymous || s.Niveau > NiveauSKATSystem:
		return invalid(errors.New("SikkerhedAkkreditivNiveau must be 0 to 7"))
	case len(s.RolleGrupper) == 0:
		return invalid(errors.New("TopNiveauListe needs at least one role group in RolleGrupper"))
	}
	return nil
}

// checkValues holds the rules that SKAT's own examples keep too.
func (s Session) checkValues() error {
	if s.ID != "" {
		if err := checkID(s.ID); err != nil {
			return err
		}
	}
	if len(s.Idents) == 0 || len(s.Idents) > len(levels) {
		return fmt.Errorf("a session has 1 to %d identity levels, not %d", len(levels), len(s.Idents))
	}
	for n, ident := range s.Idents {
		if err := ident.check(n == 0); err != nil {
			return fmt.Errorf("%s: %w", levels[n], err)
		}
	}
	for n, group := range s.RolleGrupper {
		if err := checkText("ProcesRolleGruppeIdent", group, maxText); err != nil {
			return fmt.Errorf("role group %d: %w", n+1, err)
		}
	}
	return nil
}

func checkID(id string) error { return checkText("SingleSignOnSessionIdent", id, maxText) }

func checkText(name, value string, limit int) error {
	switch {
	case strings.TrimSpace(value) == "":
		return fmt.Errorf("%s is empty", name)
	case utf8.RuneCountInString(value) > limit:
		return fmt.Errorf("%s is longer than %d characters", name, limit)
	case strings.TrimSpace(value) != value:
		return fmt.Errorf("%s begins or ends with white space", name)
	case soap.CheckText(value) != nil || strings.ContainsFunc(value, unicode.IsControl):
		return fmt.Errorf("%s must be UTF-8 without control characters", name)
	}
	return nil
}

// String describes the session, without its ID and with CPR numbers masked.
func (s Session) String() string {
	return fmt.Sprintf("%v, niveau %d, role groups: %d", s.Idents, s.Niveau, len(s.RolleGrupper))
}

// Format prints [Session.String] under every verb.
func (s Session) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, s.String()) }

// LogValue makes log/slog use [Session.String], whatever the handler.
func (s Session) LogValue() slog.Value { return slog.StringValue(s.String()) }

func (s Session) clone() Session {
	s.Idents, s.RolleGrupper = slices.Clone(s.Idents), slices.Clone(s.RolleGrupper)
	return s
}
