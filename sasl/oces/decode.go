package oces

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/dueslag/dueslag/internal/textfile"
)

const (
	asn1Sequence = 0x30
	convertToPEM = "convert it with: openssl pkcs12 -legacy -in FILE -out system.pem"
)

var (
	// A PKCS#12 file is a sequence that starts with its version, 3.
	pkcs12Version = []byte{0x02, 0x01, 0x03}
	jksMagic      = []byte{0xFE, 0xED, 0xFE, 0xED}
	jceksMagic    = []byte{0xCE, 0xCE, 0xCE, 0xCE}
	pemBegin      = []byte("-----BEGIN ")
	pemBoundary   = regexp.MustCompile(`-----(BEGIN|END) [A-Z0-9 ]+-----`)
)

// add takes up whatever one file holds.
func (m *material) add(data []byte, password string) error {
	text := textfile.UTF8(data)
	if bytes.Contains(text, pemBegin) {
		return m.addPEM(text, password)
	}
	if decoded, ok := textfile.Base64(text); ok {
		if bytes.Contains(decoded, pemBegin) {
			return m.addPEM(decoded, password)
		}
		data = decoded
	}
	switch {
	case len(bytes.TrimSpace(text)) == 0:
		return fmt.Errorf("%w: the file is empty", ErrFormat)
	case bytes.HasPrefix(data, jksMagic) || bytes.HasPrefix(data, jceksMagic):
		return fmt.Errorf("%w: it is a Java keystore (JKS); convert it with: keytool -importkeystore -srckeystore FILE -destkeystore system.p12 -deststoretype PKCS12", ErrFormat)
	case data[0] != asn1Sequence:
	case bytes.Contains(data[:min(len(data), 9)], pkcs12Version):
		return m.addPKCS12(data, password)
	case m.addCertificates(data) == nil:
		return nil
	case isEncryptedKey(data):
		return m.addKeyBlock(&pem.Block{Type: encryptedKeyType, Bytes: data}, password)
	case m.addKeyBlock(&pem.Block{Bytes: data}, password) == nil:
		return nil
	}
	return fmt.Errorf("%w: it is neither PKCS#12 (.p12, .pfx), PEM, nor a certificate or key in DER", ErrFormat)
}

func (m *material) addPKCS12(data []byte, password string) error {
	key, first, others, err := pkcs12.DecodeChain(data, password)
	if err != nil && password != "" && (errors.Is(err, pkcs12.ErrIncorrectPassword) || strings.Contains(err.Error(), "no MAC")) {
		// As with PEM, a password that is not needed does no harm.
		if m.addPKCS12(data, "") == nil {
			return nil
		}
	}
	if err != nil {
		return explainPKCS12(err, password)
	}
	for _, cert := range append([]*x509.Certificate{first}, others...) {
		m.addCertificate(cert)
	}
	return m.addKey(key)
}

// explainPKCS12 has to go by the text of most errors: they have no types.
func explainPKCS12(err error, password string) error {
	var unsupported pkcs12.NotImplementedError
	switch text := err.Error(); {
	case errors.Is(err, pkcs12.ErrIncorrectPassword), strings.Contains(text, "UCS-2"):
		return wrongPassword(password)
	case errors.Is(err, pkcs12.ErrDecryption):
		return fmt.Errorf("%w: it opens the file but not the key inside; export it again with one password for both", ErrPassword)
	case strings.Contains(text, "indefinite length"), strings.Contains(text, "non-minimal length"), strings.Contains(text, "leading zeros in length"):
		return fmt.Errorf("%w: it is PKCS#12 in BER encoding, and only DER is read; %s", ErrFormat, convertToPEM)
	case strings.Contains(text, "private key missing"):
		return fmt.Errorf("%w: the PKCS#12 file has only certificates; export it again with the key", ErrNoKey)
	case strings.Contains(text, "certificate missing"):
		return errNoCertificate
	case strings.Contains(text, "exactly one key"):
		return fmt.Errorf("%w: the PKCS#12 file has several keys; export the one that you need", ErrFormat)
	case errors.As(err, &unsupported), strings.Contains(text, "no MAC"):
		return fmt.Errorf("%w: %w; %s", ErrFormat, err, convertToPEM)
	}
	return fmt.Errorf("%w: the PKCS#12 file is damaged or cut short; copy it again, as binary", ErrFormat)
}

func wrongPassword(password string) error {
	switch {
	case password == "":
		return fmt.Errorf("%w: the file is encrypted and no password was given", ErrPassword)
	case password != strings.TrimSpace(password):
		return fmt.Errorf("%w: the one given does not open the file; it begins or ends with a space or a line break", ErrPassword)
	}
	return fmt.Errorf("%w: the one given does not open the file; use the password that came with this very file, as each renewal has its own", ErrPassword)
}

func (m *material) addPEM(text []byte, password string) error {
	rest := tidyPEM(text)
	// pem.Decode passes over a damaged block, and so would hide a half-written file.
	for range bytes.Count(text, pemBegin) {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			return fmt.Errorf("%w: a PEM block is damaged or cut short; copy the file again", ErrFormat)
		}
		var err error
		switch {
		case block.Type == "CERTIFICATE", block.Type == "X509 CERTIFICATE":
			err = m.addCertificates(block.Bytes)
		case block.Type == "PKCS7":
			err = fmt.Errorf("%w: it is PKCS#7; convert it with: openssl pkcs7 -print_certs -in FILE -out chain.pem", ErrFormat)
		case strings.HasSuffix(block.Type, "PRIVATE KEY"):
			err = m.addKeyBlock(block, password)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// tidyPEM undoes what pasting and joining files do: indentation, other line
// ends, byte-order marks in the middle, and boundaries that share a line.
func tidyPEM(text []byte) []byte {
	text = pemBoundary.ReplaceAll(text, []byte("\n$0\n"))
	var tidy []byte
	for line := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
		if line = bytes.TrimSpace(line); len(line) > 0 {
			tidy = append(append(tidy, line...), '\n')
		}
	}
	return tidy
}

func (m *material) addCertificates(der []byte) error {
	certs, err := x509.ParseCertificates(der)
	if err != nil {
		return fmt.Errorf("%w: a certificate is damaged: %w", ErrFormat, err)
	}
	for _, cert := range certs {
		m.addCertificate(cert)
	}
	return nil
}

func (m *material) addCertificate(cert *x509.Certificate) {
	if !slices.ContainsFunc(m.certificates, cert.Equal) {
		m.certificates = append(m.certificates, cert)
	}
}

func (m *material) addKeyBlock(block *pem.Block, password string) error {
	if m.skipKeys {
		return nil
	}
	key, err := decodeKey(block, password)
	if err != nil {
		return err
	}
	return m.addKey(key)
}

func (m *material) addKey(key crypto.PrivateKey) error {
	signer, ok := key.(crypto.Signer)
	if !ok {
		return fmt.Errorf("%w: a key of type %T cannot sign", ErrFormat, key)
	}
	m.keys = append(m.keys, signer)
	return nil
}
