package nets

import (
	"errors"
	"fmt"

	"github.com/dueslag/dueslag/internal/soap"
)

var (
	// ErrInvalid marks input that breaks the specification. Nothing was sent.
	ErrInvalid = errors.New("nets: invalid input")
	// ErrReply marks a reply that is too large or cannot be understood.
	ErrReply = errors.New("nets: unusable reply")
)

// Error is a status other than OK, a SOAP fault or an HTTP error. It is fit for a log.
type Error struct {
	Status     Status // never StatusOK; StatusError for a fault or an HTTP error
	HTTPStatus int    // of a fault or an HTTP error; otherwise zero
	Message    string
}

func (e *Error) Error() string { return "nets: " + e.Message }

func denied(status Status) error {
	return &Error{Status: status, Message: "denied: " + status.String()}
}

func invalid(cause error) error { return fmt.Errorf("%w: %w", ErrInvalid, cause) }

func unusable(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrReply, fmt.Errorf(format, args...))
}

// callError puts an error of package soap into this package's terms.
func callError(err error) error {
	if fault, ok := errors.AsType[*soap.Fault](err); ok {
		return &Error{Status: StatusError, HTTPStatus: fault.HTTPStatus, Message: fault.Error()}
	}
	if refusal, ok := errors.AsType[*soap.HTTPError](err); ok {
		return &Error{Status: StatusError, HTTPStatus: refusal.StatusCode, Message: refusal.Error()}
	}
	if errors.Is(err, soap.ErrMalformed) || errors.Is(err, soap.ErrTooLarge) {
		return unusable("%w", err)
	}
	return fmt.Errorf("nets: %w", err)
}
