package kuvert

import (
	"encoding/json"
	"fmt"
	"log/slog"

	"github.com/dueslag/dueslag/internal/redact"
)

// Whatever can hold a CPR number or a payload has a Format, for every verb of
// fmt, and a MarshalText or MarshalJSON, which slog's JSON handler calls also
// within a slice or a struct. The types made of these need nothing more.

func printMasked(f fmt.State, verb rune, s string) {
	if verb != 'q' && verb != 'v' {
		verb = 's'
	}
	fmt.Fprintf(f, fmt.FormatString(f, verb), s)
}

// Format prints what String returns, for any verb.
func (id ID) Format(f fmt.State, verb rune) { printMasked(f, verb, id.String()) }

// MarshalText returns what String does, so a CPR number is masked. Store [ID.Value] instead.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// Format prints what String returns, for any verb.
func (c CPR) Format(f fmt.State, verb rune) { printMasked(f, verb, c.String()) }

// MarshalText returns the mask. Store [CPR.Digits] instead.
func (c CPR) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// Format prints what String returns, for any verb.
func (t Tidspunkt) Format(f fmt.State, verb rune) { printMasked(f, verb, t.String()) }

// String returns the element's name and size, but nothing of its content.
func (e Element) String() string {
	if !e.Present() {
		return ""
	}
	return fmt.Sprintf("%s (%d bytes)", safeName(e.Name().Local), len(e.src))
}

// Format prints what String returns, for any verb.
func (e Element) Format(f fmt.State, verb rune) { printMasked(f, verb, e.String()) }

// MarshalText returns what String does. Store [Element.XML] instead.
func (e Element) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// String returns the payload's name and size, but nothing of its content.
func (p Payload) String() string { return p.element.String() }

// Format prints what String returns, for any verb.
func (p Payload) Format(f fmt.State, verb rune) { p.element.Format(f, verb) }

// MarshalText returns what String does. Store [Payload.Bytes] instead.
func (p Payload) MarshalText() ([]byte, error) { return p.element.MarshalText() }

// maskedLeveranceinformation has the fields but not the methods.
type maskedLeveranceinformation Leveranceinformation

func (l Leveranceinformation) masked() maskedLeveranceinformation {
	l.KildesystemIPAdresse = redact.Text(l.KildesystemIPAdresse)
	if l.KildesystemAkkreditiver != "" {
		l.KildesystemAkkreditiver = "(hidden)"
	}
	return maskedLeveranceinformation(l)
}

// Format prints the fields, hiding KildesystemAkkreditiver.
func (l Leveranceinformation) Format(f fmt.State, verb rune) {
	fmt.Fprintf(f, fmt.FormatString(f, verb), l.masked())
}

// MarshalJSON writes the fields, hiding KildesystemAkkreditiver.
func (l Leveranceinformation) MarshalJSON() ([]byte, error) { return json.Marshal(l.masked()) }

// String names the message by its identifiers, with CPR numbers masked.
func (h Haendelsesbesked) String() string {
	return fmt.Sprintf("Haendelsesbesked{BeskedId:%s Beskedtype:%s TransaktionsId:%s}",
		h.BeskedID, h.Beskedtype(), h.Beskedkuvert.Leveranceinformation.TransaktionsID)
}

// Format prints what String returns, for any verb.
func (h Haendelsesbesked) Format(f fmt.State, verb rune) { printMasked(f, verb, h.String()) }

// LogValue names the message by its identifiers, with CPR numbers masked.
func (h Haendelsesbesked) LogValue() slog.Value {
	return slog.GroupValue(
		slog.String("besked_id", h.BeskedID.String()),
		slog.String("beskedtype", h.Beskedtype().String()),
		slog.String("transaktions_id", h.Beskedkuvert.Leveranceinformation.TransaktionsID.String()),
	)
}
