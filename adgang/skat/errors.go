package skat

import (
	"errors"
	"fmt"
	"strings"

	"github.com/dueslag/dueslag/internal/soap"
)

var (
	// ErrInvalid marks input that breaks the specification. Nothing was sent.
	ErrInvalid = errors.New("skat: invalid input")
	// ErrReply marks a reply that is too large or cannot be understood.
	ErrReply = errors.New("skat: unusable reply")
)

// Error is a reply with a Fejl, a SOAP fault or an HTTP error. It is fit for a log.
type Error struct {
	Fejl       []Fejl // empty for a fault or an HTTP error
	HTTPStatus int    // of a fault or an HTTP error; otherwise zero
	Message    string
}

func (e *Error) Error() string { return "skat: " + e.Message }

// Fejl is one of SKAT's reasons for refusing a call.
type Fejl struct {
	Nummer int      // zero if absent; SKAT has published no list
	Tekst  string   // with session IDs and CPR numbers masked
	Fields []string // the elements at fault, such as PersonCPRNummer, without their values
}

func (f Fejl) String() string {
	text := fmt.Sprintf("Fejl %d", f.Nummer)
	if f.Tekst != "" {
		text += ": " + f.Tekst
	}
	if len(f.Fields) > 0 {
		text += " (" + strings.Join(f.Fields, ", ") + ")"
	}
	return text
}

func invalid(cause error) error  { return fmt.Errorf("%w: %w", ErrInvalid, cause) }
func unusable(cause error) error { return fmt.Errorf("%w: %w", ErrReply, cause) }

// callError puts an error of package soap into this package's terms.
func callError(err error) error {
	if fault, ok := errors.AsType[*soap.Fault](err); ok {
		return &Error{HTTPStatus: fault.HTTPStatus, Message: fault.Error()}
	}
	if refusal, ok := errors.AsType[*soap.HTTPError](err); ok {
		return &Error{HTTPStatus: refusal.StatusCode, Message: refusal.Error()}
	}
	if errors.Is(err, soap.ErrMalformed) || errors.Is(err, soap.ErrTooLarge) {
		return unusable(err)
	}
	return fmt.Errorf("skat: %w", err)
}
