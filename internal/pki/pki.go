// Package pki makes the certificates of test servers and tests. It is outside
// internal/testing because bftest and vltest, which users import, are built on it.
package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"time"
)

// A KeySource makes or supplies the key of a certificate.
type KeySource func() (crypto.Signer, error)

// NewECDSAKey is quick, and does wherever a key need not look like a real one.
func NewECDSAKey() (crypto.Signer, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) }

// NewRSAKey is slow, so share its keys where that does no harm.
func NewRSAKey() (crypto.Signer, error) { return rsa.GenerateKey(rand.Reader, 2048) }

// Existing supplies a key that is already made.
func Existing(key crypto.Signer) KeySource {
	return func() (crypto.Signer, error) { return key, nil }
}

// Template describes a certificate that is valid from an hour ago for a year.
func Template(name string) *x509.Certificate {
	return &x509.Certificate{
		Subject:   pkix.Name{CommonName: name},
		NotBefore: time.Now().Add(-time.Hour),
		NotAfter:  time.Now().AddDate(1, 0, 0),
	}
}

// LoopbackTemplate is a [Template] for an end of a TLS connection on loopback.
func LoopbackTemplate(name string, usages ...x509.ExtKeyUsage) *x509.Certificate {
	template := Template(name)
	template.KeyUsage, template.ExtKeyUsage = x509.KeyUsageDigitalSignature, usages
	template.IPAddresses = []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback}
	return template
}

// Issue returns a certificate with its whole chain, self-signed if issuer is nil.
func Issue(template *x509.Certificate, keys KeySource, issuer *tls.Certificate) (tls.Certificate, error) {
	key, err := keys()
	if err != nil {
		return tls.Certificate{}, err
	}
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.Certificate{Certificate: append([][]byte{der}, issuer.Certificate...), PrivateKey: key, Leaf: leaf}, nil
}

// Pool returns a pool that trusts these certificates alone.
func Pool(certificates ...*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, certificate := range certificates {
		pool.AddCert(certificate)
	}
	return pool
}

// CertificatePEM encodes certificates that are given in DER.
func CertificatePEM(certificates ...[]byte) (text []byte) {
	for _, der := range certificates {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...)
	}
	return text
}

// KeyPEM encodes a key as unencrypted PKCS #8.
func KeyPEM(key crypto.PrivateKey) ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), nil
}
