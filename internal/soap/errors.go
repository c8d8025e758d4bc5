package soap

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/dueslag/dueslag/internal/redact"
)

// Why a request was not sent, or a reply not understood.
var (
	ErrText      = errors.New("text that XML cannot carry")
	ErrTooLarge  = errors.New("the reply is too large")
	ErrMalformed = errors.New("not the expected SOAP 1.1 message")
)

// Fault is a SOAP fault. Code and Reason are fit for a log.
type Fault struct { //nolint:errname // SOAP's own word
	HTTPStatus int
	Code       string // faultcode without its prefix, such as Client
	Reason     string // faultstring

	message *Message
}

func (f *Fault) Error() string { return fmt.Sprintf("SOAP fault %s: %s", f.Code, f.Reason) }

// Detail unmarshals the first detail entry with the given local name into v,
// and reports whether it could. Pass its texts through [Scrub] before they go
// into an error.
func (f *Fault) Detail(local string, v any) bool {
	return f.message != nil && f.message.decode(v, "Body", "Fault", "detail", local) == nil
}

// FaultBody returns a fault to pass to [Envelope], for a test server to answer
// with. The code is Client, Server or a service's own; detail may be nil.
func FaultBody(code, reason string, detail any) any {
	type entries struct{ Entry any }
	fault := struct {
		XMLName xml.Name `xml:"soap:Fault"`
		Code    string   `xml:"faultcode"`
		Reason  string   `xml:"faultstring"`
		Detail  *entries `xml:"detail"`
	}{Code: "soap:" + code, Reason: reason}
	if detail != nil {
		fault.Detail = &entries{detail}
	}
	return fault
}

// HTTPError is a reply outside 2xx that holds no fault.
type HTTPError struct{ StatusCode int }

func (e *HTTPError) Error() string {
	text := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", e.StatusCode, http.StatusText(e.StatusCode)))
	if e.StatusCode/100 == 3 {
		text += ": redirects are not followed, so set the URL to the endpoint itself"
	}
	return text
}

// Scrub makes a service's text fit for an error: it masks the given secrets
// and CPR numbers, escapes what cannot be printed and bounds the length.
func Scrub(text string, secrets ...string) string {
	// A secret of digits alone may stand inside a CPR number, which would no longer
	// be recognised with a hole in it. Any other secret may have such a number inside.
	var numbers, others []string
	for _, secret := range secrets {
		if strings.Trim(secret, "0123456789- ") == "" {
			numbers = append(numbers, secret)
		} else {
			others = append(others, secret)
		}
	}
	text = mask(redact.CPR(mask(text, others)), numbers)
	return redact.Text(strings.TrimSpace(text))
}

func mask(text string, secrets []string) string {
	// Longest first, or a secret that begins another would leave the rest bare.
	longestFirst := func(a, b string) int { return cmp.Compare(len(b), len(a)) }
	var pairs []string
	for _, secret := range slices.SortedFunc(slices.Values(secrets), longestFirst) {
		if secret != "" {
			pairs = append(pairs, secret, "***")
		}
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

type scrubbedError struct {
	text  string
	cause error
}

func (e *scrubbedError) Error() string { return e.text }
func (e *scrubbedError) Unwrap() error { return e.cause }
