// Package mtlstest serves HTTP on loopback to the holder of one client certificate.
package mtlstest

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"

	"github.com/dueslag/dueslag/internal/pki"
	"github.com/dueslag/dueslag/sasl/oces"
)

// Server is a running server and what a client needs to reach it.
type Server struct {
	URL         string
	Certificate *oces.Certificate // the only one that is let in
	RootCAs     *x509.CertPool

	server *httptest.Server
}

// Start serves handler with fresh certificates until Close.
func Start(handler http.Handler) (*Server, error) {
	serverPair, serverErr := selfSigned("test server", x509.ExtKeyUsageServerAuth)
	clientPair, clientErr := selfSigned("test system", x509.ExtKeyUsageClientAuth)
	if err := errors.Join(serverErr, clientErr); err != nil {
		return nil, err
	}
	certificate, err := oces.FromTLS(clientPair)
	if err != nil {
		return nil, err
	}
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = log.New(io.Discard, "", 0) // tests provoke failed handshakes
	server.TLS = &tls.Config{
		Certificates: []tls.Certificate{serverPair},
		ClientAuth:   tls.RequireAndVerifyClientCert,
		ClientCAs:    pki.Pool(clientPair.Leaf),
	}
	server.StartTLS()
	return &Server{URL: server.URL, Certificate: certificate, RootCAs: pki.Pool(serverPair.Leaf), server: server}, nil
}

// Close stops the server, once the requests in hand are answered.
func (s *Server) Close() { s.server.Close() }

// WriteFiles writes the client's certificate with its key, and the server's
// certificate, as two PEM files in dir.
func (s *Server) WriteFiles(dir string) (certFile, caFile string, err error) {
	client := s.Certificate.Current()
	key, err := pki.KeyPEM(client.PrivateKey)
	if err != nil {
		return "", "", err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", "", err
	}
	certFile, caFile = filepath.Join(dir, "client.pem"), filepath.Join(dir, "ca.pem")
	return certFile, caFile, errors.Join(
		os.WriteFile(certFile, append(pki.CertificatePEM(client.Leaf.Raw), key...), 0o600),
		os.WriteFile(caFile, pki.CertificatePEM(s.server.Certificate().Raw), 0o600))
}

func selfSigned(name string, usage x509.ExtKeyUsage) (tls.Certificate, error) {
	return pki.Issue(pki.LoopbackTemplate(name, usage), pki.NewECDSAKey, nil)
}
