// Package sasl holds the SAML token that Beskedfordeler takes as a login, the
// sources that supply one, and the SASL EXTERNAL mechanism that presents it.
//
// Most programs only pass a [TokenSource] along: one from package sts, which
// fetches and renews tokens, or [File] where another process does that.
//
// The assertion is a credential. Only [Token.Assertion] and
// [Mechanism.Response] give it out; printing, logging or marshalling any value
// of this package shows at most what the token says.
package sasl

import (
	"fmt"
	"io"
)

// Mechanism is SASL EXTERNAL with a token as its response. It satisfies the
// Authentication interface of github.com/rabbitmq/amqp091-go.
type Mechanism struct {
	assertion secret
}

// External returns the mechanism that logs in with t.
func External(t *Token) Mechanism {
	if t == nil {
		return Mechanism{}
	}
	return Mechanism{t.assertion}
}

// Mechanism returns "EXTERNAL".
func (Mechanism) Mechanism() string { return "EXTERNAL" }

// Response returns the assertion's bytes, untouched.
func (m Mechanism) Response() string { return m.assertion.reveal() }

// Format prints the mechanism's name under every verb.
func (m Mechanism) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, m.Mechanism()) }

// MarshalText returns the mechanism's name, for JSON and logs.
func (m Mechanism) MarshalText() ([]byte, error) { return []byte(m.Mechanism()), nil }

// A secret is a function because reflection cannot look inside one. Methods
// alone would not do: fmt does not call them on unexported fields.
type secret func() string

func (s secret) reveal() string {
	if s == nil {
		return ""
	}
	return s()
}
