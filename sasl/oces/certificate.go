// Package oces loads the OCES certificate by which a system proves itself to
// the STS and to Beskedfordeler, and follows it on disk when it is renewed.
//
// Files are told apart by their content, never by their names: PKCS#12, PEM,
// DER, and base64 of either binary form. Each may have up to 1 MiB.
package oces

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
)

// Why a certificate cannot be used. The errors that wrap these name the remedy.
var (
	ErrPassword    = errors.New("the password is wrong or missing")
	ErrFormat      = errors.New("the format cannot be read")
	ErrNoKey       = errors.New("the private key is missing")
	ErrKeyMismatch = errors.New("the private key belongs to another certificate")
	ErrExpired     = errors.New("the certificate has expired")
	ErrNotYetValid = errors.New("the certificate is not valid yet")
)

const (
	day           = 24 * time.Hour
	expiryWarning = 30 * day
)

// Certificate is a certificate with its private key and chain. It is safe for
// concurrent use. No print, log or JSON form of it shows the key or the password.
type Certificate struct {
	// state returns the pair in use, and why the files hold none that is newer.
	// It is a function because reflection cannot look inside one.
	state func() (pair *tls.Certificate, stale error)
}

// Load reads one file that holds both certificate and key, as PKCS#12 (.p12,
// .pfx) or PEM. The password is ignored where nothing is encrypted.
func Load(path, password string) (*Certificate, error) {
	return LoadFiles(Files{Certificate: path}, password)
}

// LoadPEM reads a certificate and its unencrypted key. keyFile is empty if
// certFile holds both. For an encrypted key, see [LoadFiles].
func LoadPEM(certFile, keyFile string) (*Certificate, error) {
	return LoadFiles(Files{Certificate: certFile, Key: keyFile}, "")
}

// LoadFiles is the general form of [Load] and [LoadPEM]. Like them, it refuses
// a certificate that is not valid now; [Inspect] describes such a one.
func LoadFiles(files Files, password string) (*Certificate, error) {
	w, err := newWatcher(files, password)
	if err != nil {
		return nil, err
	}
	return &Certificate{w.state}, nil
}

// FromTLS wraps a pair that came from elsewhere, such as a vault or a hardware
// module. It leaves the dates to [Certificate.Check].
func FromTLS(pair tls.Certificate) (*Certificate, error) {
	found := material{}
	for _, der := range pair.Certificate {
		if err := found.addCertificates(der); err != nil {
			return nil, fmt.Errorf("oces: %w", err)
		}
	}
	if pair.PrivateKey != nil {
		if err := found.addKey(pair.PrivateKey); err != nil {
			return nil, fmt.Errorf("oces: %w", err)
		}
	}
	ordered, err := found.pair()
	if err != nil {
		return nil, fmt.Errorf("oces: %w", err)
	}
	pair.Certificate, pair.Leaf = ordered.Certificate, ordered.Leaf
	return &Certificate{func() (*tls.Certificate, error) { return &pair, nil }}, nil
}

// Current returns the pair to present now, with Leaf set. It looks at the files
// on each call and takes up a renewed certificate; while they are broken or
// half written, it keeps the last good one.
//
// The result holds the private key. Neither print nor change it.
func (c *Certificate) Current() *tls.Certificate {
	pair, _ := c.state()
	return pair
}

// ReloadError returns why the files cannot replace the pair in use, or nil. It
// is the same value until the files or the cause change, so [errors.Is] tells a
// new failure from one that has been reported.
func (c *Certificate) ReloadError() error {
	_, stale := c.state()
	return stale
}

// Check returns [ErrExpired] or [ErrNotYetValid] if the current certificate is
// not valid at the given time.
func (c *Certificate) Check(now time.Time) error {
	pair, stale := c.state()
	err := checkValidity(pair.Leaf, now)
	switch {
	case err == nil:
		return nil
	case stale != nil:
		return fmt.Errorf("oces: %w; what is on disk cannot replace it: %s", err, stale.Error())
	}
	return fmt.Errorf("oces: %w", err)
}

// Warning returns what an operator should see to, or "": that the certificate
// expires within 30 days, or that the files on disk can no longer be loaded.
func (c *Certificate) Warning(now time.Time) string {
	pair, stale := c.state()
	warning := expiryNotice(pair.Leaf, now)
	if stale == nil {
		return warning
	}
	if warning != "" {
		warning += "; "
	}
	return warning + "the certificate on disk cannot be loaded, so the previous one stays in use: " + stale.Error()
}

// ClientTLS returns a new configuration that presents the current certificate
// and verifies the server against roots, or against the system's if nil.
func (c *Certificate) ClientTLS(roots *x509.CertPool) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		RootCAs:    roots,
		// With Certificates instead, Go would send none to a server that does not list the issuer.
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return c.Current(), nil },
	}
}

// String names the current certificate and its last day.
func (c Certificate) String() string {
	if c.state == nil {
		return "no certificate"
	}
	leaf := c.Current().Leaf
	return fmt.Sprintf("certificate %s until %s", name(leaf), leaf.NotAfter.Format(time.DateOnly))
}

// Format prints [Certificate.String] under every verb.
func (c Certificate) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, c.String()) }

// MarshalText returns [Certificate.String], for JSON and logs.
func (c Certificate) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

const renewal = "renew it with its issuer (MitID Erhverv, if it is an OCES certificate), register the new one in KOMBIT's administration module, and then replace the file"

func checkValidity(leaf *x509.Certificate, now time.Time) error {
	switch {
	case now.After(leaf.NotAfter):
		return fmt.Errorf("%w: %s ran out at %s; %s", ErrExpired, name(leaf), leaf.NotAfter.Format(time.RFC3339), renewal)
	case now.Before(leaf.NotBefore):
		return fmt.Errorf("%w: %s starts at %s; wait until then, or set this machine's clock", ErrNotYetValid, name(leaf), leaf.NotBefore.Format(time.RFC3339))
	}
	return nil
}

func expiryNotice(leaf *x509.Certificate, now time.Time) string {
	var when string
	switch left := leaf.NotAfter.Sub(now); {
	case left > expiryWarning:
		return ""
	case left < 0:
		when = "expired"
	case left < 2*day:
		when = "expires in less than 2 days,"
	default:
		when = fmt.Sprintf("expires in %d days,", left/day)
	}
	return fmt.Sprintf("the certificate %s %s on %s: %s", name(leaf), when, leaf.NotAfter.Format(time.DateOnly), renewal)
}

func name(cert *x509.Certificate) string {
	return fmt.Sprintf("%.100q", redact.CPR(cert.Subject.CommonName))
}
