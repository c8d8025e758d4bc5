package skat

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"regexp"

	"github.com/dueslag/dueslag/internal/redact"
)

// Kind says what an identifier names. Its value is the XML element's name.
type Kind string

// The nine kinds of identifier. Unless noted, one has at most 256 characters.
const (
	CVR          Kind = "VirksomhedCVRNummer"         // a legal entity; 8 digits
	SE           Kind = "VirksomhedSENummer"          // a business registered with SKAT; 8 digits
	CPR          Kind = "PersonCPRNummer"             // a citizen; 10 digits
	EORI         Kind = "ØkonomiskOperatørEORINummer" // an importer or exporter; up to 17 characters
	Ressource    Kind = "RessourceNummer"             // SKAT's own staff, by w-number; up to 11 characters
	System       Kind = "SystemIdent"                 // the UID of a company certificate
	Medarbejder  Kind = "MedarbejderIdent"            // an employee, by RID
	InternSystem Kind = "InternSystemIdent"           // one of SKAT's systems, or an anonymous user
	SimpelBruger Kind = "SimpelBrugerIdent"           // a user with a name and a password
)

// Relation ties an identifier to the one before it. It reads from the top down.
type Relation string

// The four relations.
const (
	HarMedarbejder Relation = "HarMedarbejder" // the one before employs this one
	ArbejderFor    Relation = "ArbejderFor"    // the one before works for this one
	PaaVegneAf     Relation = "PåVegneAf"      // the one before acts on behalf of this one
	HarSystem      Relation = "HarSystem"      // the one before owns this system
)

// Ident is one level of a user's identity.
type Ident struct {
	Relation Relation // empty on the first level, required on the others
	Kind     Kind
	Value    string
}

// String describes the identifier, with any CPR number masked.
func (i Ident) String() string {
	s := fmt.Sprintf("%s %s", i.Kind, i.Value)
	if i.Relation != "" {
		s = fmt.Sprintf("%s %s", i.Relation, s)
	}
	return redact.Text(s)
}

// Format prints [Ident.String] under every verb.
func (i Ident) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, i.String()) }

// LogValue makes log/slog use [Ident.String], whatever the handler.
func (i Ident) LogValue() slog.Value { return slog.StringValue(i.String()) }

var (
	eightDigits = regexp.MustCompile(`^\d{8}$`)
	// A day that the month can have, then six digits; or all zeros, for a person without a number.
	cprNumber = regexp.MustCompile(`^(?:(?:(?:0[1-9]|[12]\d)(?:0[1-9]|1[0-2])|30(?:0[13-9]|1[0-2])|31(?:0[13578]|1[02]))\d{6}|0{10})$`)
)

func (i Ident) check(first bool) error {
	switch {
	case first && i.Relation != "":
		return errors.New("has a relation, but no level above to relate to")
	case !first && !i.Relation.known():
		return errors.New("needs one of the relations HarMedarbejder, ArbejderFor, PåVegneAf and HarSystem")
	}
	switch i.Kind {
	case CVR, SE:
		if !eightDigits.MatchString(i.Value) {
			return fmt.Errorf("%s must be 8 digits", i.Kind)
		}
		return nil
	case CPR:
		if !cprNumber.MatchString(i.Value) {
			return fmt.Errorf("%s must be 10 digits that begin with a day and a month, without a hyphen", i.Kind)
		}
		return nil
	case EORI:
		return checkText(string(i.Kind), i.Value, 17)
	case Ressource:
		return checkText(string(i.Kind), i.Value, 11)
	case System, Medarbejder, InternSystem, SimpelBruger:
		return checkText(string(i.Kind), i.Value, maxText)
	}
	return errors.New("needs one of the nine kinds of identifier")
}

func (r Relation) known() bool {
	return r == HarMedarbejder || r == ArbejderFor || r == PaaVegneAf || r == HarSystem
}
