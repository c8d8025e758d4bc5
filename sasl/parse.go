package sasl

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"regexp"
	"time"
	"unicode/utf8"

	"github.com/beevik/etree"

	"github.com/dueslag/dueslag/internal/charset"
	"github.com/dueslag/dueslag/internal/textfile"
	"github.com/dueslag/dueslag/internal/xmlsig"
)

// ErrSignature means that a token is unsigned, was altered, or was signed by
// none of the given certificates.
var ErrSignature = errors.New("the token's signature is not accepted")

// ParseToken reads an assertion of up to 1 MiB, given as XML or as base64 of
// it, without verifying its signature. What a file adds (a byte-order mark,
// UTF-16 or UTF-32, space around the assertion, wrapped lines) is undone.
func ParseToken(data []byte) (*Token, error) {
	assertion, root, err := parse(data)
	if err != nil {
		return nil, err
	}
	return newToken(assertion, root)
}

// VerifyToken is [ParseToken] for a token that must be signed by one of the
// signers, whose certificate must be valid at the given time. The fields come
// from the signed content alone. Whether the token itself is still valid is
// for [Token.Check] to say.
func VerifyToken(data []byte, signers []*x509.Certificate, at time.Time) (*Token, error) {
	assertion, root, err := parse(data)
	if err != nil {
		return nil, err
	}
	signatures := xmlsig.Find(root, xmlsig.Namespace, "Signature")
	if len(signatures) != 1 {
		return nil, fmt.Errorf("sasl: %w: the assertion has %d signatures of its own, not one", ErrSignature, len(signatures))
	}
	verified, _, err := xmlsig.Verify(root, signatures[0], signers, at)
	if err != nil {
		return nil, fmt.Errorf("sasl: %w: %w", ErrSignature, err)
	}
	return newToken(assertion, verified)
}

func parse(data []byte) (assertion []byte, root *etree.Element, err error) {
	if assertion, err = unwrap(data); err != nil {
		return nil, nil, fmt.Errorf("sasl: not a token: %w", err)
	}
	if root, err = xmlsig.Parse(assertion); err != nil {
		return nil, nil, fmt.Errorf("sasl: not a token: %w", err)
	}
	if root.Tag != "Assertion" {
		return nil, nil, fmt.Errorf("sasl: not a token: the root is %.40q; give the Assertion element alone, unencrypted", root.Tag)
	}
	return assertion, root, nil
}

// unwrap returns the assertion as UTF-8, the way that the STS wrote it.
func unwrap(data []byte) ([]byte, error) {
	if len(data) > textfile.MaxBytes {
		return nil, errors.New("it is larger than 1 MiB; a token has about 10 KB")
	}
	text := bytes.TrimSpace(textfile.UTF8(data))
	if decoded, ok := textfile.Base64(bytes.Trim(text, `"`)); ok {
		if decoded = bytes.TrimSpace(textfile.UTF8(decoded)); bytes.HasPrefix(decoded, []byte("<")) {
			text = decoded
		}
	}
	switch {
	case len(text) == 0:
		return nil, errors.New("it is empty")
	case text[0] == '<':
		return asUTF8(text)
	case text[0] == '{':
		return nil, errors.New("it is JSON; of a reply from the STS, give the value of RequestedSecurityToken.Assertion")
	case bytes.Contains(text, []byte("-----BEGIN")):
		return nil, errors.New("it is a certificate or a key in PEM; give the SAML assertion from the STS")
	}
	return nil, errors.New("it is neither XML nor base64 of XML")
}

var declaredEncoding = regexp.MustCompile(`^<\?xml\s[^>]*encoding\s*=\s*["']([^"']*)["'][^>]*\?>\s*`)

// asUTF8 drops a declaration of any other encoding, which would mislead the broker.
func asUTF8(text []byte) ([]byte, error) {
	match := declaredEncoding.FindSubmatch(text)
	if match != nil && !bytes.EqualFold(match[1], []byte("utf-8")) {
		if text = text[len(match[0]):]; !utf8.Valid(text) {
			return charset.Text(text, string(match[1]))
		}
	}
	if !utf8.Valid(text) {
		return nil, errors.New("it is not valid UTF-8; save it again as UTF-8, or as the base64 that the STS sent")
	}
	return text, nil
}
