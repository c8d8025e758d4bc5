package vaerdiliste

import (
	"fmt"
	"io"
	"log/slog"
	"regexp"
	"strings"
	"unicode"

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/internal/soap"
)

// List is a value list. Printed or logged, it shows how many values it has, not
// which.
type List struct {
	ID     string // a UUID
	Name   string
	Key    string // BrugervendtNoegleTekst, a label of your own; optional
	Note   string // optional
	Values []string

	// Livscyklus is set by the service, and empty where a reply leaves it out.
	Livscyklus Livscyklus
}

func (l List) String() string {
	return fmt.Sprintf("%s (%s, %d values)", redact.Text(l.Name), redact.Text(l.ID), len(l.Values))
}

// Format prints [List.String] under every verb.
func (l List) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, l.String()) }

// LogValue keeps the values out of structured logs.
func (l List) LogValue() slog.Value { return slog.StringValue(l.String()) }

// Livscyklus is what last happened to a list.
type Livscyklus string

// The stages of a list's life.
const (
	Opstaaet   Livscyklus = "Opstaaet"
	Importeret Livscyklus = "Importeret"
	Rettet     Livscyklus = "Rettet"
	Passiveret Livscyklus = "Passiveret"
	Slettet    Livscyklus = "Slettet"
)

var uuidPattern = regexp.MustCompile(`^[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}$`)

func listID(id string) (string, error) {
	if !uuidPattern.MatchString(id) {
		return "", invalid("a list's ID is a UUID, not %.60q; a search by name finds it", redact.CPR(id))
	}
	return strings.ToLower(id), nil
}

func checkTexts(texts ...string) error {
	for _, text := range texts {
		if err := soap.CheckText(text); err != nil {
			return invalid("a name, key or note holds %v", err)
		}
	}
	return nil
}

// checkNewValues refuses the traces of careless reading from a file, which
// would otherwise be stored as values that no message ever matches.
func checkNewValues(values []string) error {
	for i, value := range values {
		if value == "" {
			return invalid("value %d is empty: leave it out", i+1)
		}
		if strings.TrimFunc(value, invisible) != value {
			return invalid("value %d begins or ends with white space or an invisible character: trim it", i+1)
		}
	}
	return checkValues(values)
}

func invisible(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

// checkValues names a value by its place, since it may be a CPR number.
func checkValues(values []string) error {
	for i, value := range values {
		if err := soap.CheckText(value); err != nil {
			return invalid("value %d holds %v", i+1, err)
		}
	}
	return nil
}

// without returns the values that are not excluded, once each and in order.
func without(values, excluded []string) []string {
	seen := make(map[string]bool, len(excluded))
	for _, value := range excluded {
		seen[value] = true
	}
	var rest []string
	for _, value := range values {
		if !seen[value] {
			seen[value] = true
			rest = append(rest, value)
		}
	}
	return rest
}

func distinct(values []string) []string { return without(values, nil) }
