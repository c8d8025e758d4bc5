package bftest

import (
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/dueslag/dueslag/internal/pki"
	"github.com/dueslag/dueslag/sasl/oces"
	"github.com/dueslag/dueslag/sasl/sts"
)

// Files are the paths that [Server.WriteFiles] wrote.
type Files struct {
	CA          string // ca.pem: the root to trust
	Certificate string // client.pem: the client's certificate and its chain
	Key         string // client.key: its private key, unencrypted
	PKCS12      string // client.p12: both of those, under Password
	Broker      string // broker.pem: what the broker presents when it pushes
	Signer      string // signer.pem: what tokens are signed with
	Token       string // token.xml: a token for receiving, for DefaultCVR
	SendToken   string // send-token.xml: the same for sending

	Password string // not a path: the password of PKCS12
}

// WriteFiles writes what another program needs to connect, for the client
// certificate given or, if that is nil, the default one. It makes dir if need
// be, and replaces files of the same names.
func (s *Server) WriteFiles(dir string, client *oces.Certificate) (Files, error) {
	if client == nil {
		client = s.Certificate()
	}
	files, err := s.writeFiles(dir, client)
	if err != nil {
		return Files{}, fmt.Errorf("bftest: writing certificates and tokens: %w", err)
	}
	return files, nil
}

func (s *Server) writeFiles(dir string, client *oces.Certificate) (Files, error) {
	const password = "bftest"
	current := client.Current()
	key, err := pki.KeyPEM(current.PrivateKey)
	if err != nil {
		return Files{}, err
	}
	p12, err := pkcs12.Modern.Encode(current.PrivateKey, current.Leaf, []*x509.Certificate{s.pki.issuer.Leaf, s.pki.root.Leaf}, password)
	if err != nil {
		return Files{}, err
	}
	token, _, err := s.issueToken(current.Leaf, TokenOptions{})
	if err != nil {
		return Files{}, err
	}
	sendToken, _, err := s.issueToken(current.Leaf, TokenOptions{Audience: sts.EntityAfsend})
	if err != nil {
		return Files{}, err
	}

	err = os.MkdirAll(dir, 0o700)
	write := func(name string, data []byte) string {
		path := filepath.Join(dir, name)
		if err == nil {
			err = replaceFile(path, data)
		}
		return path
	}
	files := Files{
		CA:          write("ca.pem", pki.CertificatePEM(s.pki.root.Leaf.Raw)),
		Certificate: write("client.pem", pki.CertificatePEM(current.Certificate...)),
		Key:         write("client.key", key),
		PKCS12:      write("client.p12", p12),
		Broker:      write("broker.pem", pki.CertificatePEM(s.BrokerCertificate().Raw)),
		Signer:      write("signer.pem", pki.CertificatePEM(s.SignerCertificate().Raw)),
		Token:       write("token.xml", token),
		SendToken:   write("send-token.xml", sendToken),
		Password:    password,
	}
	return files, err
}

// replaceFile leaves a file of mode 0600 whatever was there, and never shows a
// running client half of one.
func replaceFile(path string, data []byte) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".bftest-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}
