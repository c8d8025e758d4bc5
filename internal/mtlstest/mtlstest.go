// Package mtlstest serves HTTP on loopback to the holder of one client certificate.
package mtlstest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"time"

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
		ClientCAs:    pool(clientPair.Leaf),
	}
	server.StartTLS()
	return &Server{URL: server.URL, Certificate: certificate, RootCAs: pool(serverPair.Leaf), server: server}, nil
}

// Close stops the server, once the requests in hand are answered.
func (s *Server) Close() { s.server.Close() }

// WriteFiles writes the client's certificate with its key, and the server's
// certificate, as two PEM files in dir.
func (s *Server) WriteFiles(dir string) (certFile, caFile string, err error) {
	client := s.Certificate.Current()
	key, err := x509.MarshalPKCS8PrivateKey(client.PrivateKey)
	if err != nil {
		return "", "", err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", "", err
	}
	certFile, caFile = filepath.Join(dir, "client.pem"), filepath.Join(dir, "ca.pem")
	return certFile, caFile, errors.Join(
		os.WriteFile(certFile, append(encode("CERTIFICATE", client.Leaf.Raw), encode("PRIVATE KEY", key)...), 0o600),
		os.WriteFile(caFile, encode("CERTIFICATE", s.server.Certificate().Raw), 0o600))
}

func selfSigned(name string, usage x509.ExtKeyUsage) (tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: name},
		NotBefore:   time.Now().Add(-time.Hour),
		NotAfter:    time.Now().AddDate(1, 0, 0),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{usage},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}

func pool(certificate *x509.Certificate) *x509.CertPool {
	roots := x509.NewCertPool()
	roots.AddCert(certificate)
	return roots
}

func encode(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}
