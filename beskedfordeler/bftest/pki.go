package bftest

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"net"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/dueslag/dueslag/internal/pki"
	"github.com/dueslag/dueslag/sasl/oces"
)

const (
	year = 365 * 24 * time.Hour
	// supplierCVR differs from DefaultCVR because a certificate's holder is
	// seldom the authority that its tokens are for.
	supplierCVR = "87654321"
)

// RSA keys are slow to make, so all servers in a process share these two. The
// keys that need not look like real ones are ECDSA.
var (
	clientKey  = sync.OnceValues(pki.NewRSAKey)
	signingKey = sync.OnceValues(pki.NewRSAKey)
)

// hierarchy is a certificate authority in two tiers, like OCES3's, and the
// certificates that a Server starts with.
type hierarchy struct {
	root, issuer tls.Certificate
	server       tls.Certificate // the broker's and the STS's listeners
	signer       tls.Certificate // signs tokens
	broker       tls.Certificate // the broker as a client, when it pushes
	client       *oces.Certificate
}

func newHierarchy(hosts []string) (*hierarchy, error) {
	var keys sync.WaitGroup
	keys.Go(func() { _, _ = clientKey() })
	defer keys.Wait()

	var err error
	step := func(template *x509.Certificate, key pki.KeySource, by *tls.Certificate) (c tls.Certificate) {
		if err == nil {
			c, err = pki.Issue(template, key, by)
		}
		return c
	}
	expiry := time.Now().Add(3 * year)
	p := &hierarchy{}
	p.root = step(authorityTemplate("bftest root CA"), pki.NewECDSAKey, nil)
	p.issuer = step(authorityTemplate("bftest issuing CA"), pki.NewECDSAKey, &p.root)
	p.server = step(leafTemplate("bftest server", supplierCVR, expiry, hosts), pki.NewECDSAKey, &p.issuer)
	p.broker = step(leafTemplate("bftest Beskedfordeler", supplierCVR, expiry, nil), pki.NewECDSAKey, &p.issuer)
	p.signer = step(leafTemplate("bftest STS", supplierCVR, expiry, nil), signingKey, &p.issuer)
	client := step(leafTemplate("bftest client", supplierCVR, expiry, nil), clientKey, &p.issuer)
	if err != nil {
		return nil, err
	}
	p.client, err = oces.FromTLS(client)
	return p, err
}

func authorityTemplate(name string) *x509.Certificate {
	return &x509.Certificate{
		// The serial number keeps two servers' authorities apart by name.
		Subject:               pkix.Name{CommonName: name, SerialNumber: rand.Text(), Country: []string{"DK"}},
		NotBefore:             time.Now().Add(-10 * year),
		NotAfter:              time.Now().Add(20 * year),
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		IsCA:                  true,
		BasicConstraintsValid: true,
	}
}

var oidOrganizationIdentifier = asn1.ObjectIdentifier{2, 5, 4, 97}

func leafTemplate(name, cvr string, notAfter time.Time, hosts []string) *x509.Certificate {
	template := &x509.Certificate{
		Subject: pkix.Name{
			CommonName:   name,
			SerialNumber: "UI:DK-O:G:" + uuid.NewString(),
			Organization: []string{"bftest"},
			Country:      []string{"DK"},
			ExtraNames:   []pkix.AttributeTypeAndValue{{Type: oidOrganizationIdentifier, Value: "NTRDK-" + cvr}},
		},
		NotBefore:             time.Now().Add(-year),
		NotAfter:              notAfter,
		KeyUsage:              x509.KeyUsageDigitalSignature | x509.KeyUsageKeyEncipherment,
		BasicConstraintsValid: true,
	}
	if !template.NotBefore.Before(notAfter) {
		template.NotBefore = notAfter.Add(-year)
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return template
}

func (p *hierarchy) pool() *x509.CertPool { return pki.Pool(p.root.Leaf) }

func (p *hierarchy) serverTLS() *tls.Config {
	clientCAs := pki.Pool(p.root.Leaf, p.issuer.Leaf) // a client may send its leaf alone
	return &tls.Config{
		MinVersion:   tls.VersionTLS12,
		Certificates: []tls.Certificate{p.server},
		ClientAuth:   tls.RequireAndVerifyClientCert,
		ClientCAs:    clientCAs,
		// A resumed session would hide a client's change of certificate.
		SessionTicketsDisabled: true,
	}
}
