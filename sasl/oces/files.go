package oces

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/dueslag/dueslag/internal/textfile"
)

// Files says where a certificate and its key are.
type Files struct {
	// Certificate holds the certificate, its chain, and the key unless Key is set.
	Certificate string
	// Key holds the private key, which may be encrypted.
	Key string
	// PasswordFile, if set, holds the password, and overrides one given directly.
	// It is read again on renewal, which comes with a new password.
	PasswordFile string
}

// Contents is what [Inspect] found.
type Contents struct {
	// Chain is the holder's certificate followed by its issuers, as far as the files have them.
	Chain []*x509.Certificate
	// HasKey says whether the private key of Chain[0] is there.
	HasKey bool
}

// Inspect describes a certificate that need not be usable: it may have expired,
// or, unless it is PKCS#12, come without its key.
func Inspect(files Files, password string) (*Contents, error) {
	read, err := files.read()
	if err != nil {
		return nil, err
	}
	found, err := read.decode(password)
	if err != nil {
		return nil, err
	}
	chain, key, err := found.chain()
	if err != nil {
		return nil, fmt.Errorf("oces: %s: %w", files.Certificate, err)
	}
	return &Contents{Chain: chain, HasKey: key != nil}, nil
}

// Check is [Certificate.Check] for the certificate that was found.
func (c *Contents) Check(now time.Time) error {
	if err := checkValidity(c.Chain[0], now); err != nil {
		return fmt.Errorf("oces: %w", err)
	}
	return nil
}

// Warning is [Certificate.Warning] for the certificate that was found.
func (c *Contents) Warning(now time.Time) string { return expiryNotice(c.Chain[0], now) }

// ReadCertificates returns every certificate in a PEM or DER file, in the
// file's order, for use as roots or as pinned signers. Keys are passed over.
func ReadCertificates(path string) ([]*x509.Certificate, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("oces: cannot read certificates: %w", err)
	}
	found := material{skipKeys: true}
	if err := found.add(data, ""); errors.Is(err, ErrPassword) {
		return nil, fmt.Errorf("oces: %s: %w: it is PKCS#12; extract the certificates with: openssl pkcs12 -nokeys -in FILE -out certificates.pem", path, ErrFormat)
	} else if err != nil {
		return nil, fmt.Errorf("oces: %s: %w", path, err)
	}
	if len(found.certificates) == 0 {
		return nil, fmt.Errorf("oces: %s: %w", path, errNoCertificate)
	}
	return found.certificates, nil
}

// A snapshot is the files' content at one moment.
type snapshot struct{ certificate, key, password file }

// A file without a path is one that was not named.
type file struct {
	path string
	data []byte
	pipe bool // it can be read only once
}

func (f Files) read() (snapshot, error) {
	if f.Certificate == "" {
		return snapshot{}, errors.New("oces: no certificate file is named")
	}
	return snapshot{file{path: f.Certificate}, file{path: f.Key}, file{path: f.PasswordFile}}.refreshed()
}

func (s snapshot) refreshed() (snapshot, error) {
	if err := s.certificate.refresh(); err != nil {
		return s, fmt.Errorf("oces: cannot read the certificate: %w", err)
	}
	if err := s.key.refresh(); err != nil {
		return s, fmt.Errorf("oces: cannot read the key: %w", err)
	}
	if err := s.password.refresh(); err != nil {
		return s, fmt.Errorf("oces: cannot read the password file: %w", err)
	}
	return s, nil
}

func (f *file) refresh() (err error) {
	if f.path == "" || f.pipe {
		return nil
	}
	if f.data, err = textfile.Read(f.path); err != nil {
		return err
	}
	info, err := os.Stat(f.path)
	f.pipe = err == nil && !info.Mode().IsRegular()
	// The program may change its directory before the next reading.
	if absolute, err := filepath.Abs(f.path); err == nil {
		f.path = absolute
	}
	return nil
}

func (s snapshot) equal(other snapshot) bool {
	return bytes.Equal(s.certificate.data, other.certificate.data) && bytes.Equal(s.key.data, other.key.data) &&
		bytes.Equal(s.password.data, other.password.data)
}

func (s snapshot) decode(password string) (*material, error) {
	if s.password.path != "" {
		password = string(bytes.TrimRight(textfile.UTF8(s.password.data), "\r\n"))
	}
	found := &material{}
	if err := found.add(s.certificate.data, password); err != nil {
		return nil, fmt.Errorf("oces: %s: %w", s.certificate.path, err)
	}
	if s.key.path != "" {
		if err := found.add(s.key.data, password); err != nil {
			return nil, fmt.Errorf("oces: %s: %w", s.key.path, err)
		}
		if len(found.keys) == 0 {
			return nil, fmt.Errorf("oces: %s: %w: this file has none either; name the one with a PRIVATE KEY block", s.key.path, ErrNoKey)
		}
	}
	return found, nil
}

func (s snapshot) pair(password string) (*tls.Certificate, error) {
	found, err := s.decode(password)
	if err != nil {
		return nil, err
	}
	pair, err := found.pair()
	if err != nil {
		return nil, fmt.Errorf("oces: %s: %w", s.certificate.path, err)
	}
	return pair, nil
}
