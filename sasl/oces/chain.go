package oces

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
	"time"
)

var errNoCertificate = fmt.Errorf("%w: it holds no certificate; name the .p12 file, or the PEM file with a CERTIFICATE block", ErrFormat)

// material is the certificates and keys that were found, in any order.
type material struct {
	certificates []*x509.Certificate
	keys         []crypto.Signer
	skipKeys     bool
}

func (m *material) pair() (*tls.Certificate, error) {
	chain, key, err := m.chain()
	if err != nil {
		return nil, err
	}
	if key == nil {
		return nil, fmt.Errorf("%w: there are only certificates; use the .p12 file, or name the key's file as well", ErrNoKey)
	}
	pair := &tls.Certificate{PrivateKey: key, Leaf: chain[0]}
	for _, cert := range chain {
		pair.Certificate = append(pair.Certificate, cert.Raw)
	}
	return pair, nil
}

// chain returns the leaf followed by its issuers, and its key if any was found.
func (m *material) chain() ([]*x509.Certificate, crypto.Signer, error) {
	if len(m.certificates) == 0 {
		return nil, nil, errNoCertificate
	}
	var leaf *x509.Certificate
	for _, cert := range m.certificates {
		eligible := m.keyOf(cert) != nil || len(m.keys) == 0 && !m.hasIssued(cert)
		if eligible && (leaf == nil || better(cert, leaf)) {
			leaf = cert
		}
	}
	switch {
	case leaf != nil:
	case len(m.keys) > 0:
		return nil, nil, fmt.Errorf("%w: after a renewal, replace both the certificate and the key", ErrKeyMismatch)
	default: // they have all issued one another
		leaf = m.certificates[0]
	}

	chain := []*x509.Certificate{leaf}
	for {
		last := chain[len(chain)-1]
		next := slices.IndexFunc(m.certificates, func(cert *x509.Certificate) bool {
			return issued(cert, last) && !slices.Contains(chain, cert)
		})
		if next < 0 {
			return chain, m.keyOf(leaf), nil
		}
		chain = append(chain, m.certificates[next])
	}
}

func (m *material) keyOf(cert *x509.Certificate) crypto.Signer {
	public, ok := cert.PublicKey.(interface{ Equal(crypto.PublicKey) bool })
	for _, key := range m.keys {
		if ok && public.Equal(key.Public()) {
			return key
		}
	}
	return nil
}

func (m *material) hasIssued(issuer *x509.Certificate) bool {
	return slices.ContainsFunc(m.certificates, func(cert *x509.Certificate) bool { return issued(issuer, cert) })
}

// issued goes by names and key identifiers. Verifying the chain is the server's job.
func issued(issuer, cert *x509.Certificate) bool {
	if bytes.Equal(cert.RawIssuer, cert.RawSubject) || !bytes.Equal(cert.RawIssuer, issuer.RawSubject) {
		return false
	}
	return len(cert.AuthorityKeyId) == 0 || len(issuer.SubjectKeyId) == 0 || bytes.Equal(cert.AuthorityKeyId, issuer.SubjectKeyId)
}

// better chooses between possible leaves, as when a renewed certificate was
// added to the file of the old one.
func better(a, b *x509.Certificate) bool {
	if a.IsCA != b.IsCA {
		return b.IsCA
	}
	now := time.Now()
	if valid := checkValidity(a, now) == nil; valid != (checkValidity(b, now) == nil) {
		return valid
	}
	return a.NotAfter.After(b.NotAfter)
}
