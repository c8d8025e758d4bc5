package infotorg

import (
	"errors"
	"net/http"

	"github.com/dueslag/dueslag/internal/soap"
)

var (
	// ErrInvalid marks input that breaks the specification. Nothing was sent.
	ErrInvalid = errors.New("infotorg: invalid input")
	// ErrReply marks a reply that is too large or cannot be understood.
	ErrReply = errors.New("infotorg: unusable reply")
)

// The three refusals of the specification. errors.Is matches an [*Error] with them.
var (
	ErrMissingParameters = errors.New("infotorg: parameters are missing") // HTTP 400
	ErrLoginFailed       = errors.New("infotorg: the login failed")       // HTTP 401: check the name and the password
	ErrMethodNotAllowed  = errors.New("infotorg: only POST is allowed")   // HTTP 405: a proxy has changed the request
)

// Why [Token.URL] fails.
var (
	ErrTokenUsed    = errors.New("infotorg: the token has been used: log in again")
	ErrTokenExpired = errors.New("infotorg: the token's 60 seconds have passed: log in again")
)

var refusals = map[int]error{
	http.StatusBadRequest:       ErrMissingParameters,
	http.StatusUnauthorized:     ErrLoginFailed,
	http.StatusMethodNotAllowed: ErrMethodNotAllowed,
}

// Error is any answer other than HTTP 200. It is fit for a log.
type Error struct {
	HTTPStatus int
	Message    string // the reply's statusTekst, if it has one
}

func (e *Error) Error() string {
	prefix := "infotorg"
	if refusal := e.Unwrap(); refusal != nil {
		prefix = refusal.Error()
	}
	text := prefix + ": " + (&soap.HTTPError{StatusCode: e.HTTPStatus}).Error()
	if e.Message != "" {
		text += ": " + e.Message
	}
	return text
}

// Unwrap returns the refusal that the HTTP status stands for, or nil.
func (e *Error) Unwrap() error { return refusals[e.HTTPStatus] }

// transportError hides secrets in errors of net/http, which quote a broken reply.
type transportError struct {
	text  string
	cause error
}

func (e *transportError) Error() string { return "infotorg: " + e.text }
func (e *transportError) Unwrap() error { return e.cause }
