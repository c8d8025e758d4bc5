// Package redact makes foreign text fit for logs, errors and terminals.
package redact

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxText bounds what a sender or a handler can put on one log line.
const maxText = 2048

const mask = "**********"

// A UUID is matched first, and kept, because its last group can hold ten digits.
var uuidOrCPR = regexp.MustCompile(`(?i)[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|\d{10,}|\d{6,}[- ]\d{4,}`)

// Text masks whatever could be a CPR number, escapes what cannot be printed,
// and cuts the result to a length that suits a log line.
func Text(s string) string {
	s = CPR(s)
	if len(s) > maxText {
		s = strings.ToValidUTF8(s[:maxText], "") + "…"
	}
	return Printable(s)
}

// CPR masks each run of ten or more digits, and each run written as 6-4.
func CPR(s string) string {
	return uuidOrCPR.ReplaceAllStringFunc(s, func(match string) string {
		if strings.Count(match, "-") == 4 {
			return match
		}
		return mask
	})
}

// Printable escapes control characters and invalid UTF-8 as Go does in a string.
func Printable(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if unicode.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(s[:size])
		} else {
			quoted := strconv.Quote(s[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return b.String()
}

// Error returns err with its text passed through [Text]. It still unwraps to err.
func Error(err error) error {
	if err == nil {
		return nil
	}
	return redacted{err}
}

type redacted struct{ cause error }

func (r redacted) Error() string { return Text(r.cause.Error()) }
func (r redacted) Unwrap() error { return r.cause }
