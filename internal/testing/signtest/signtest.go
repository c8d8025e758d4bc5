// Package signtest signs XML for tests, with xmlsec1 as an independent signer
// and with goxmldsig where nothing may be installed.
package signtest

import (
	"cmp"
	"crypto"
	"crypto/x509"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/dueslag/dueslag/internal/pki"
	"github.com/dueslag/dueslag/internal/testing/testenv"
)

// Exclusive is the usual canonicalization.
const Exclusive = string(dsig.CanonicalXML10ExclusiveAlgorithmId)

// Signer is a key with a self-signed certificate, valid from a day ago for a year.
type Signer struct {
	Key  crypto.Signer
	Cert *x509.Certificate
}

// Trusted and Stranger are two RSA signers, each made once.
var (
	Trusted  = sync.OnceValue(func() Signer { return New("Trusted signer", Must(pki.NewRSAKey())) })
	Stranger = sync.OnceValue(func() Signer { return New("Stranger", Must(pki.NewRSAKey())) })
)

// Must panics on an error, for set-up that only a broken machine can fail.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// New makes a certificate for key.
func New(name string, key crypto.Signer) Signer {
	template := pki.Template(name)
	template.NotBefore = time.Now().AddDate(0, 0, -1)
	return Signer{key, Must(pki.Issue(template, pki.Existing(key), nil)).Leaf}
}

// Pins returns the signer's certificate as a list.
func (s Signer) Pins() []*x509.Certificate { return []*x509.Certificate{s.Cert} }

// Signature returns an enveloped signature of document, by goxmldsig. It is
// valid wherever in the document it is put.
func (s Signer) Signature(document string) string {
	doc := etree.NewDocument()
	if err := doc.ReadFromString(document); err != nil {
		panic(err)
	}
	signing := Must(dsig.NewSigningContext(s.Key, [][]byte{s.Cert.Raw}))
	signing.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	return Must(etree.NewDocumentWithRoot(Must(signing.ConstructSignature(doc.Root(), true))).WriteToString())
}

// Template is a signature for xmlsec1 to fill in. Zero means RSA, SHA-256 and
// exclusive canonicalization of the whole document.
type Template struct {
	URI, Method, Digest, Canonicalization string
	// Transform replaces the transform that follows the enveloped-signature one.
	Transform string
	// Reference is put after the first reference.
	Reference string
}

func (t Template) String() string {
	c14n := cmp.Or(t.Canonicalization, Exclusive)
	return `<ds:Signature xmlns:ds="` + dsig.Namespace + `">
  <ds:SignedInfo>
    <ds:CanonicalizationMethod Algorithm="` + c14n + `"/>
    <ds:SignatureMethod Algorithm="` + cmp.Or(t.Method, dsig.RSASHA256SignatureMethod) + `"/>
    <ds:Reference URI="` + t.URI + `">
      <ds:Transforms>
        <ds:Transform Algorithm="` + string(dsig.EnvelopedSignatureAltorithmId) + `"/>
        ` + cmp.Or(t.Transform, `<ds:Transform Algorithm="`+c14n+`"/>`) + `
      </ds:Transforms>
      <ds:DigestMethod Algorithm="` + cmp.Or(t.Digest, "http://www.w3.org/2001/04/xmlenc#sha256") + `"/>
      <ds:DigestValue/>
    </ds:Reference>` + t.Reference + `
  </ds:SignedInfo>
  <ds:SignatureValue/>
  <ds:KeyInfo><ds:X509Data/></ds:KeyInfo>
</ds:Signature>`
}

// Xmlsec1 has xmlsec1 fill in the document's [Template].
func (s Signer) Xmlsec1(tb testing.TB, document string, args ...string) string {
	tb.Helper()
	program := testenv.Tool(tb, "xmlsec1", "xmlsec1")
	dir := tb.TempDir()
	for name, content := range map[string][]byte{
		"key.pem":  Must(pki.KeyPEM(s.Key)),
		"cert.pem": pki.CertificatePEM(s.Cert.Raw),
		"in.xml":   []byte(document),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			tb.Fatal(err)
		}
	}
	args = append([]string{"--sign", "--privkey-pem", "key.pem,cert.pem", "--output", "out.xml"}, args...)
	cmd := exec.CommandContext(tb.Context(), program, append(args, "in.xml")...)
	cmd.Dir = dir
	if output, err := cmd.CombinedOutput(); err != nil {
		tb.Fatalf("xmlsec1: %v\n%s", err, output)
	}
	return string(Must(os.ReadFile(filepath.Join(dir, "out.xml"))))
}

// Replace replaces the first old in s, and fails the test if there is none.
func Replace(tb testing.TB, s, old, replacement string) string {
	tb.Helper()
	before, after, found := strings.Cut(s, old)
	if !found {
		tb.Fatalf("%q is not in the document", old)
	}
	return before + replacement + after
}

// Between returns the first stretch of s from start to end, both included.
func Between(tb testing.TB, s, start, end string) string {
	tb.Helper()
	_, rest, _ := strings.Cut(s, start)
	inner, _, found := strings.Cut(rest, end)
	if !found {
		tb.Fatalf("%q to %q is not in the document", start, end)
	}
	return start + inner + end
}
