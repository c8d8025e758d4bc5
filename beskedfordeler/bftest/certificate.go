package bftest

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"time"

	"github.com/dueslag/dueslag/internal/pki"
	"github.com/dueslag/dueslag/sasl/oces"
)

// RootCAs returns a pool with the authority behind all the Server's
// certificates.
func (s *Server) RootCAs() *x509.CertPool { return s.pki.pool() }

// Certificate returns the default client certificate, which the STS knows.
func (s *Server) Certificate() *oces.Certificate { return s.pki.client }

// SignerCertificate returns the certificate that tokens are signed with.
func (s *Server) SignerCertificate() *x509.Certificate { return s.pki.signer.Leaf }

// BrokerCertificate returns the certificate that the broker presents when it
// pushes.
func (s *Server) BrokerCertificate() *x509.Certificate { return s.pki.broker.Leaf }

// CertificateOptions describes a further certificate.
type CertificateOptions struct {
	// Name is the subject's common name. Default: "bftest client".
	Name string
	// NotAfter is when it expires, and may be past. Default: in three years.
	NotAfter time.Time
	// Unregistered leaves it unknown to the STS, which then answers 5607.
	Unregistered bool
	// Hosts are names and IP addresses that it can serve TLS for, as a
	// receiver of push must.
	Hosts []string
}

// IssueCertificate issues a certificate with an OCES3 subject and a new RSA
// key.
func (s *Server) IssueCertificate(options CertificateOptions) (*oces.Certificate, error) {
	if options.NotAfter.IsZero() {
		options.NotAfter = time.Now().Add(3 * year)
	}
	template := leafTemplate(cmp.Or(options.Name, "bftest client"), supplierCVR, options.NotAfter, options.Hosts)
	issued, err := pki.Issue(template, pki.NewRSAKey, &s.pki.issuer)
	if err != nil {
		return nil, fmt.Errorf("bftest: issuing a certificate: %w", err)
	}
	s.change(func() { s.registered[string(issued.Leaf.Raw)] = !options.Unregistered })
	return oces.FromTLS(issued)
}
