// Package xmlsig verifies enveloped XML signatures against pinned certificates.
// goxmldsig does the work; this package narrows what it accepts, and arranges
// the document so that its limits do not refuse a good signature.
package xmlsig

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/dueslag/dueslag/internal/redact"
)

// Namespace is that of XML signatures.
const Namespace = dsig.Namespace

// Every error from [Verify] is one of these.
var (
	ErrUnsupported = errors.New("the signature has a form that is not accepted")
	ErrNotCovered  = errors.New("the signature does not cover what is read")
	ErrUntrusted   = errors.New("the signer is not trusted")
	ErrAltered     = errors.New("the signature does not match the content")
)

// Verify checks that signature, which lies somewhere inside signed, covers all
// of signed and was made by one of the signers, valid at the given time. The
// caller decides where a signature may lie. Neither element is changed.
//
// The result is parsed from the very bytes that were digested, and so lacks
// the signature. Nothing else should be trusted.
func Verify(signed, signature *etree.Element, signers []*x509.Certificate, at time.Time) (*etree.Element, *x509.Certificate, error) {
	uri, err := checkProfile(signature)
	if err != nil {
		return nil, nil, err
	}
	idAttribute, err := checkReference(signed, uri)
	if err != nil {
		return nil, nil, err
	}
	value, err := Base64(Find(signature, Namespace, "SignatureValue")[0])
	if err != nil {
		return nil, nil, fmt.Errorf("%w: its SignatureValue is not base64", ErrUnsupported)
	}
	candidates, err := candidates(signature, signers, at)
	if err != nil {
		return nil, nil, err
	}
	if err := checkCost(signed, signature); err != nil {
		return nil, nil, err
	}
	document, valueElement, err := arrange(signed, signature)
	if err != nil {
		return nil, nil, err
	}

	for _, signer := range candidates {
		valueElement.SetText(base64.StdEncoding.EncodeToString(asX509(value, signer)))
		validator := dsig.ValidationContext{
			CertificateStore: &dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{signer}},
			IdAttribute:      idAttribute,
			Clock:            dsig.NewFakeClockAt(at),
		}
		if verified, err := validator.Validate(document); err == nil {
			return verified, signer, nil
		}
	}
	return nil, nil, fmt.Errorf("%w: it was changed after signing, if only by indenting, or signed with another key", ErrAltered)
}

// candidates returns the pinned certificates that may have made the signature:
// those that it names, or all of them if it names none.
func candidates(signature *etree.Element, signers []*x509.Certificate, at time.Time) ([]*x509.Certificate, error) {
	var named [][]byte
	for _, el := range Find(signature, Namespace, "KeyInfo", "X509Data", "X509Certificate") {
		der, err := Base64(el)
		if err != nil {
			return nil, fmt.Errorf("%w: its X509Certificate is not base64", ErrUnsupported)
		}
		named = append(named, der)
	}

	var found []*x509.Certificate
	refusal := fmt.Errorf("%w: no certificate is pinned", ErrUntrusted)
	if len(named) > 0 {
		refusal = fmt.Errorf("%w: %s is not pinned; if the signer has renewed its certificate, pin the new one too", ErrUntrusted, describe(named[0]))
	}
	for _, signer := range signers {
		switch {
		case signer == nil:
		case len(named) > 0 && !slices.ContainsFunc(named, func(der []byte) bool { return bytes.Equal(der, signer.Raw) }):
		case at.Before(signer.NotBefore) || at.After(signer.NotAfter):
			refusal = fmt.Errorf("%w: %s is valid from %s to %s, not at %s", ErrUntrusted, describe(signer.Raw),
				signer.NotBefore.Format(time.DateOnly), signer.NotAfter.Format(time.DateOnly), at.UTC().Format(time.RFC3339))
		default:
			found = append(found, signer)
		}
	}
	if len(found) == 0 {
		return nil, refusal
	}
	return found, nil
}

func describe(der []byte) string {
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return "its unreadable certificate"
	}
	return fmt.Sprintf("the certificate %.100q", redact.CPR(cert.Subject.CommonName))
}

// arrange returns a copy of signed with the signature as its first child, and
// that signature's empty SignatureValue. The digest leaves the signature out
// wherever it lies, but goxmldsig takes the first that it meets, and gives up
// looking after 1,000 elements.
func arrange(signed, signature *etree.Element) (document, value *etree.Element, err error) {
	document = Detach(signed)
	original := counterpart(signed, document, signature)
	if original == nil || original == document {
		return nil, nil, fmt.Errorf("%w: it lies outside the %s", ErrNotCovered, signed.Tag)
	}
	original.Parent().RemoveChild(original)
	// A reference within the document never covers comments, whatever its transforms say.
	walk(document, dropComments)
	dropIdleUndeclarations(document)

	// SignedInfo alone is signed. Without KeyInfo, goxmldsig uses the one certificate that it is given.
	moved := Detach(signature)
	for _, unsigned := range moved.ChildElements()[1:] {
		moved.RemoveChild(unsigned)
	}
	value = moved.CreateElement("SignatureValue")
	value.Space = moved.Space
	document.InsertChildAt(0, moved)
	return document, value, nil
}

// asX509 turns an ECDSA signature from XML's pair of numbers into the DER that goxmldsig expects.
func asX509(value []byte, signer *x509.Certificate) []byte {
	key, ok := signer.PublicKey.(*ecdsa.PublicKey)
	if !ok {
		return value
	}
	size := (key.Params().BitSize + 7) / 8
	if len(value) != 2*size {
		return value
	}
	der, err := asn1.Marshal(struct{ R, S *big.Int }{new(big.Int).SetBytes(value[:size]), new(big.Int).SetBytes(value[size:])})
	if err != nil {
		return value
	}
	return der
}
