package workload

import (
	"crypto/x509"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
)

// Access is the way to a dueslag, in a form that can be handed to another process.
type Access struct {
	Address, Dueslag                     string
	CAFile, CertFile, KeyFile, TokenFile string
}

// AccessTo returns the client's access to one of the broker's queues.
func AccessTo(b *testbroker.Broker, dueslag string) Access {
	return Access{b.Address, dueslag, b.CAFile, b.CertFile, b.KeyFile, b.TokenFile}
}

// Config returns a consumer's configuration, with defaults for all but the access.
func (a Access) Config(store beskedfordeler.Store) (beskedfordeler.Config, error) {
	authorities, err := oces.ReadCertificates(a.CAFile)
	if err != nil {
		return beskedfordeler.Config{}, err
	}
	roots := x509.NewCertPool()
	roots.AddCert(authorities[0])
	cert, err := oces.LoadPEM(a.CertFile, a.KeyFile)
	return beskedfordeler.Config{
		Environment: beskedfordeler.Environment{Address: a.Address, RootCAs: roots},
		Certificate: cert,
		Tokens:      sasl.File(a.TokenFile),
		Dueslag:     a.Dueslag,
		Store:       store,
	}, err
}
