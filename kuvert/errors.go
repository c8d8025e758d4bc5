package kuvert

import (
	"errors"
	"fmt"
	"strings"

	"github.com/dueslag/dueslag/internal/charset"
	"github.com/dueslag/dueslag/internal/redact"
)

// Every [*Error] is one of these to [errors.Is].
var (
	// ErrMalformed means that the bytes are not XML, or not in the encoding that they declare.
	ErrMalformed = errors.New("kuvert: malformed XML")
	// ErrInvalid means that the XML breaks the schema.
	ErrInvalid = errors.New("kuvert: invalid envelope")
	// ErrLimit means that the message is past one of the [Decoder]'s limits.
	ErrLimit = errors.New("kuvert: limit exceeded")
)

// Error says where a message is at fault and what was expected there. It may
// name elements and attributes, but never quotes a value from the message.
type Error struct {
	Line, Column int    // from 1; columns count characters
	Path         string // such as /Haendelsesbesked/BeskedId; "" outside the root
	Reason       string
	Kind         error // ErrMalformed, ErrInvalid or ErrLimit
}

// Error returns "LINE:COLUMN: PATH: REASON", ready to follow a file name and a colon.
func (e *Error) Error() string {
	if e.Path == "" {
		return fmt.Sprintf("%d:%d: %s", e.Line, e.Column, e.Reason)
	}
	return fmt.Sprintf("%d:%d: %s: %s", e.Line, e.Column, e.Path, e.Reason)
}

// Unwrap returns the Kind.
func (e *Error) Unwrap() error { return e.Kind }

func encodingError(err error) *Error {
	e := &Error{Line: 1, Column: 1, Reason: err.Error(), Kind: ErrMalformed}
	if cause, ok := errors.AsType[*charset.Error](err); ok {
		e.Line, e.Column, e.Reason = cause.Line, cause.Column, cause.Reason
	}
	return e
}

// formatPath joins names, leaving out the middle of a very deep path.
func formatPath(names []string) string {
	const kept = 8
	var b strings.Builder
	for i, name := range names {
		if i < kept || i >= len(names)-kept {
			b.WriteString("/" + safeName(name))
		} else if i == kept {
			b.WriteString("/…")
		}
	}
	return b.String()
}

// safeName makes a name that the sender chose fit for an error.
func safeName(name string) string {
	const most = 100
	if len(name) > most {
		// Digits at the cut could be part of a CPR number, too short to be masked.
		name = strings.TrimRight(strings.ToValidUTF8(name[:most], ""), "0123456789-") + "…"
	}
	return redact.Text(name)
}

// either lists alternatives as "a, b or c".
func either(names []string) string {
	if len(names) < 2 {
		return strings.Join(names, "")
	}
	return strings.Join(names[:len(names)-1], ", ") + " or " + names[len(names)-1]
}
