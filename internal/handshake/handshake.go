// Package handshake tells why a server ended a TLS handshake. TLS 1.2 has the
// same alert for no cipher suite in common as for a refused client certificate,
// so only the moment at which it comes tells them apart.
package handshake

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
)

const cipherRemedy = "it must offer TLS 1.3, or ECDHE with AES-GCM or ChaCha20; check the address, and any proxy in between"

// Progress is how far the handshake of one connection has come.
type Progress struct{ agreed atomic.Bool }

// Watch follows the one connection that config is for. It sets config.VerifyConnection.
func Watch(config *tls.Config) *Progress {
	p := new(Progress)
	config.VerifyConnection = func(tls.ConnectionState) error {
		p.agreed.Store(true)
		return nil
	}
	return p
}

// Agreed reports whether the server has chosen a version and a cipher suite.
// Until then it has not seen the client certificate.
func (p *Progress) Agreed() bool { return p.agreed.Load() }

// Disagreement gives the cause and remedy of an alert that came before [Progress.Agreed].
func Disagreement(alert error) string {
	switch text := alert.Error(); {
	case strings.Contains(text, "protocol version"):
		return "the server does not offer TLS 1.2 or later: check the address, and any proxy in between"
	case mayBeAboutCiphers(text):
		return "the server has no cipher suite in common with this client: " + cipherRemedy
	}
	return "the server ended the handshake at the first message: check the host's name, and any proxy in between"
}

// Explain names both causes of an ambiguous alert, for a client whose
// connections are pooled and so cannot be watched. It leaves other errors as they are.
func Explain(err error) error {
	if !IsAlert(err) || !mayBeAboutCiphers(err.Error()) {
		return err
	}
	return fmt.Errorf("%w: the server has no cipher suite in common with this client, or wants another client certificate", err)
}

// IsAlert reports whether err is a TLS alert from the peer.
func IsAlert(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "remote error"
}

// crypto/tls does not export the type of a received alert. The second text is RabbitMQ's choice.
func mayBeAboutCiphers(alert string) bool {
	return strings.Contains(alert, "handshake failure") || strings.Contains(alert, "insufficient security")
}
