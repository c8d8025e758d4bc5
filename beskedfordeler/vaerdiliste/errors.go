package vaerdiliste

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/dueslag/dueslag/internal/soap"
)

var (
	// ErrInvalid is input that was refused before anything was changed.
	ErrInvalid = errors.New("vaerdiliste: invalid input")
	// ErrNotFound is a successful read that holds no list. The service may also
	// report an unknown list as an [*Error]; its status for that is not published.
	ErrNotFound = errors.New("vaerdiliste: no such list")
	// ErrOutOfSync is a list that still differs after [Client.Sync] changed it.
	ErrOutOfSync = errors.New("vaerdiliste: the list still differs")
)

// Error is the service's refusal: a StatusKode other than 20, a SOAP fault or
// an HTTP error.
type Error struct {
	StatusKode int    // zero for a fault or an HTTP error
	HTTPStatus int    // zero where there is a StatusKode
	Message    string // with CPR numbers masked
}

func (e *Error) Error() string {
	if e.HTTPStatus != 0 {
		return e.Message
	}
	if e.Message == "" {
		return fmt.Sprintf("refused with status %d", e.StatusKode)
	}
	return fmt.Sprintf("refused with status %d: %s", e.StatusKode, e.Message)
}

func (o *output) refusal() error {
	switch {
	case o.StatusKode == 0: // absent or empty
		return errors.New("the reply has no StatusKode, so the outcome is unknown: check the URL")
	case o.StatusKode != statusOK:
		return &Error{StatusKode: o.StatusKode, Message: soap.Scrub(o.FejlbeskedTekst)}
	}
	return nil
}

// explain gives every refusal one type, and adds the remedy where there is one.
func explain(operation string, err error) error {
	if fault, ok := errors.AsType[*soap.Fault](err); ok {
		err = &Error{HTTPStatus: fault.HTTPStatus, Message: fault.Error()}
	}
	if refusal, ok := errors.AsType[*soap.HTTPError](err); ok {
		message := refusal.Error()
		if refusal.StatusCode == http.StatusUnauthorized || refusal.StatusCode == http.StatusForbidden {
			message += ": check that the certificate is registered for this environment"
		}
		err = &Error{HTTPStatus: refusal.StatusCode, Message: message}
	}
	if errors.Is(err, soap.ErrTooLarge) {
		err = fmt.Errorf("%w: raise Config.MaxReplyBytes", err)
	}
	return fmt.Errorf("vaerdiliste: %s: %w", operation, err)
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}
