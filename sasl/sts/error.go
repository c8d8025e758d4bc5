package sts

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/dueslag/dueslag/internal/handshake"
	"github.com/dueslag/dueslag/internal/redact"
)

const maxMessage = 300

// Error is a refusal to issue a token. Its text explains the known codes.
// A failure to reach the STS is not an Error, and wraps the network's own.
type Error struct {
	HTTPStatus int    // 0 if the request was too plainly wrong to be sent
	Code       int    // the STS's own; 0 if it gave none
	Message    string // the STS's own, shortened and safe to log
}

var knownCodes = map[int]struct {
	permanent bool
	meaning   string
}{
	100:  {false, "the STS met an unexpected fault; try again later"},
	101:  {true, "the STS does not know the service or the caller; check the entity ID, and the system's registration in the administration module"},
	103:  {true, "the STS found the request malformed; check the CVR number and the entity ID"},
	104:  {true, "the STS has no such endpoint; check the URL"},
	106:  {false, "the STS could not write its audit log; try again later"},
	110:  {true, "the STS does not support this endpoint's set-up; check the URL"},
	111:  {false, "the STS has a fault in its configuration; tell KOMBIT if it lasts"},
	130:  {false, "the STS has a database fault; try again later"},
	5002: {true, "no service is registered under the entity ID; check it, and that the environment is the right one"},
	5015: {true, "the CVR number is unknown for this system; use the authority's number, not the supplier's, and check that it has approved a service agreement"},
	5607: {true, "the certificate belongs to no registered system; register it in the administration module of this environment, also after a renewal"},
}

func (e *Error) Error() string {
	if e.HTTPStatus == 0 && e.Code == 0 {
		return "sts: " + e.Message
	}
	text := fmt.Sprintf("sts: no token (HTTP %d", e.HTTPStatus)
	if e.Code != 0 {
		text += fmt.Sprintf(", code %d", e.Code)
	}
	if e.Message != "" {
		text += `, "` + e.Message + `"`
	}
	return text + "): " + e.meaning()
}

func (e *Error) meaning() string {
	if known, ok := knownCodes[e.Code]; ok {
		return known.meaning
	}
	switch status := e.HTTPStatus; {
	case status >= 300 && status < 400:
		return "the server redirects, which is never followed; check the URL"
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return "access is denied; check that the certificate is registered in the administration module of this environment"
	case status == http.StatusNotFound, status == http.StatusMethodNotAllowed:
		return "there is no STS at this URL; it should end in " + issuePath
	case e.Permanent():
		return "the request is refused; check the CVR number, the entity ID and the service agreement"
	}
	return "the STS is down or busy; try again later"
}

// Permanent reports whether the request or the registration is wrong, so that
// asking again is of no use until someone has mended it.
func (e *Error) Permanent() bool {
	if known, ok := knownCodes[e.Code]; ok {
		return known.permanent
	}
	switch e.HTTPStatus {
	case 0, http.StatusMovedPermanently, http.StatusPermanentRedirect:
		return true
	case http.StatusRequestTimeout, http.StatusTooEarly, http.StatusTooManyRequests:
		return false
	}
	return e.HTTPStatus >= 400 && e.HTTPStatus < 500
}

// newError reads a refusal leniently, as its real form is not documented.
func newError(status int, body []byte) *Error {
	var fields struct {
		Code    json.RawMessage
		Message string
	}
	if !json.Valid(body) {
		return &Error{HTTPStatus: status, Message: excerpt(string(body))}
	}
	if json.Unmarshal(body, &fields.Message) != nil {
		_ = json.Unmarshal(body, &fields) // a field of the wrong type does not spoil the other
	}
	code, _ := strconv.Atoi(strings.Trim(string(fields.Code), `"`))
	return &Error{HTTPStatus: status, Code: code, Message: excerpt(fields.Message)}
}

// Markup and long runs of base64 are left out: either could be a token.
var markupOrBase64 = regexp.MustCompile(`(?s)<.*|[A-Za-z0-9+/=]{60,}`)

func excerpt(text string) string {
	text = markupOrBase64.ReplaceAllString(text[:min(len(text), 16<<10)], "…")
	text = redact.CPR(strings.Join(strings.Fields(text), " "))
	if text == "…" {
		return ""
	}
	if len(text) > maxMessage {
		text = strings.ToValidUTF8(text[:maxMessage], "") + "…"
	}
	return redact.Printable(text)
}

// explainTransport blames the client certificate only once TLS is agreed on, as it is not sent before.
func explainTransport(host string, err error, agreed bool) error {
	var (
		unknownRoot x509.UnknownAuthorityError
		unverified  *tls.CertificateVerificationError
		notTLS      tls.RecordHeaderError
		dns         *net.DNSError
		op          *net.OpError
	)
	advice := "the connection failed; the STS may be down, or may have dropped the client certificate"
	switch {
	case errors.As(err, &unknownRoot):
		advice = "its certificate is from an unknown CA; check the root certificates, and whether a proxy inspects TLS"
	case errors.As(err, &unverified):
		advice = "its certificate is not accepted; check the URL and this machine's clock"
	case errors.As(err, &notTLS):
		advice = "it does not speak TLS; check the URL's port"
	case errors.As(err, &dns):
		advice = "the name cannot be looked up; check the URL and DNS"
	case errors.Is(err, context.DeadlineExceeded):
		// Not wrapped: callers would take it for their own deadline.
		return fmt.Errorf("sts: %s: no answer in time; the STS may be down, or a firewall may be in the way", host)
	case handshake.IsAlert(err) && !agreed:
		advice = handshake.Disagreement(err)
	case handshake.IsAlert(err):
		advice = "it refused the TLS handshake; check that the client certificate is a valid OCES certificate, with its chain"
	case errors.As(err, &op) && op.Op == "dial":
		advice = "it cannot be reached; check the URL and the firewall, or wait if the STS is down"
	case !agreed:
		advice = "the connection failed before TLS was agreed on; the STS may be down, or have no TLS version or cipher suite in common with this client"
	}
	return fmt.Errorf("sts: %s: %s: %w", host, advice, err)
}
