package sasl

import (
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
)

// The plain mistakes that can be named before dialling.
var (
	ErrExpired          = errors.New("the token has expired")
	ErrOtherCertificate = errors.New("the token was issued to another certificate")
)

// skewTolerance is how far a token may lie in the future without a warning.
// The STS dates a token to the millisecond, so a little skew is the rule.
const skewTolerance = 5 * time.Second

// Token is a SAML assertion from the STS, and what it says. Parts that the
// assertion lacks are zero. A token is shared between goroutines: do not change it.
type Token struct {
	ID           string
	Issuer       string
	CVR          string   // the authority on whose behalf the holder acts
	Audience     []string // entity IDs of the services that it is meant for
	IssuedAt     time.Time
	NotBefore    time.Time
	NotOnOrAfter time.Time
	Certificate  *x509.Certificate // the holder, who must present it in TLS
	Privileges   []Privilege

	assertion     secret
	privilegesErr error // why Privileges is incomplete
}

// Privilege is one role that a service agreement grants.
type Privilege struct {
	CVR         string // the authority that granted it; the whole scope, if that is no CVR number
	Role        string // a URI
	Constraints []Constraint
}

// Constraint narrows a [Privilege], for instance to some message types.
type Constraint struct {
	Name  string // a URI
	Value string
}

// Assertion returns a copy of the assertion's bytes. They are a credential.
func (t *Token) Assertion() []byte { return []byte(t.assertion.reveal()) }

// Check reports what is sure to fail a login with cert at the given time:
// [ErrExpired] or [ErrOtherCertificate]. A nil cert, and whatever the token
// does not state, pass.
func (t *Token) Check(cert *x509.Certificate, now time.Time) error {
	if !t.NotOnOrAfter.IsZero() && !now.Before(t.NotOnOrAfter) {
		return fmt.Errorf("sasl: %w: it ran out at %s and the time is %s; get a new one, or set this machine's clock",
			ErrExpired, stamp(t.NotOnOrAfter), stamp(now))
	}
	if cert != nil && t.Certificate != nil && !cert.Equal(t.Certificate) {
		return fmt.Errorf("sasl: %w: it names %s, not %s; fetch the token with the certificate that you connect with",
			ErrOtherCertificate, describe(t.Certificate), describe(cert))
	}
	return nil
}

// Warnings lists what may keep the token from working with the given service;
// an empty entityID stands for any. They are guesses, since only the broker
// knows its rules: show them, and log in all the same.
func (t *Token) Warnings(entityID string, now time.Time) []string {
	var warnings []string
	warn := func(format string, args ...any) {
		warnings = append(warnings, redact.Text(fmt.Sprintf(format, args...)))
	}
	if early := t.NotBefore.Sub(now); early > skewTolerance {
		warn("the token is not valid until %s, %s from now: check this machine's clock", stamp(t.NotBefore), early.Round(time.Second))
	}
	switch {
	case entityID == "" || slices.Contains(t.Audience, entityID):
	case len(t.Audience) == 0:
		warn("the token names no audience; %s was expected", entityID)
	default:
		warn("the token's audience is %s, not %s: ask the STS for that entity ID", strings.Join(t.Audience, " and "), entityID)
	}
	switch role := roleFor(entityID); {
	case t.privilegesErr != nil:
		warn("the token's privileges cannot be read: %v", t.privilegesErr)
	case len(t.Privileges) == 0:
		warn("the token carries no privileges: check that the authority has approved a service agreement")
	case role != nil && !t.grants(role):
		warn("none of the token's privileges looks like the role %q: check the service agreement", role[0])
	}
	return warnings
}

// roleFor returns the words by which a service's role is recognised. The
// broker's exact URIs are not public.
func roleFor(entityID string) []string {
	switch {
	case strings.Contains(entityID, "bfo_modtag"):
		return []string{"modtag", "afhent"}
	case strings.Contains(entityID, "bfo_afsend"):
		return []string{"aflever", "afsend"}
	}
	return nil
}

func (t *Token) grants(words []string) bool {
	for _, privilege := range t.Privileges {
		for _, word := range words {
			if strings.Contains(strings.ToLower(privilege.Role), word) {
				return true
			}
		}
	}
	return false
}

// String names the token without giving it away.
func (t Token) String() string {
	text := "token"
	if t.ID != "" {
		text += " " + t.ID
	}
	if t.CVR != "" {
		text += " for CVR " + t.CVR
	}
	if !t.NotOnOrAfter.IsZero() {
		text += " until " + stamp(t.NotOnOrAfter)
	}
	return redact.Text(text)
}

// Format prints [Token.String] under every verb.
func (t Token) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, t.String()) }

// LogValue logs [Token.String].
func (t Token) LogValue() slog.Value { return slog.StringValue(t.String()) }

// MarshalJSON writes what the token says, with the certificate by name, and
// never the assertion.
func (t Token) MarshalJSON() ([]byte, error) {
	type claims Token // without the methods
	view := struct {
		claims
		Certificate string `json:",omitempty"`
	}{claims: claims(t)}
	if t.Certificate != nil {
		view.Certificate = describe(t.Certificate)
	}
	return json.Marshal(view)
}

// describe includes the serial number, since a renewed certificate keeps its name.
func describe(cert *x509.Certificate) string {
	return fmt.Sprintf("%.100q (serial %X)", redact.CPR(cert.Subject.CommonName), cert.SerialNumber)
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
