package bftest

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"strings"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/dueslag/dueslag/sasl"
)

// assertion is what a token says.
type assertion struct {
	id, cvr, audience string
	issued, expires   time.Time
	holder            *x509.Certificate
	privileges        []sasl.Privilege
}

const (
	saml        = "urn:oasis:names:tc:SAML:2.0:"
	dkAttribute = "dk:gov:saml:attribute:"
	samlTime    = "2006-01-02T15:04:05.000Z"
)

// sign returns the token, padded to size bytes if it is shorter.
func (a assertion) sign(signer tls.Certificate, size int) ([]byte, error) {
	// An RSA signature has a fixed length, so a first draft tells what is missing.
	draft, err := signed(a.element(1), signer)
	if err != nil || len(draft) >= size {
		return draft, err
	}
	return signed(a.element(1+size-len(draft)), signer)
}

func signed(root *etree.Element, signer tls.Certificate) ([]byte, error) {
	signing, err := dsig.NewSigningContext(signer.PrivateKey.(crypto.Signer), signer.Certificate[:1])
	if err != nil {
		return nil, err
	}
	signing.Prefix = ""
	signing.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	signature, err := signing.ConstructSignature(root.Copy(), true)
	if err != nil {
		return nil, err
	}
	root.InsertChildAt(1, signature) // SAML wants it straight after Issuer
	return etree.NewDocumentWithRoot(root).WriteToBytes()
}

// element lays the assertion out as KOMBIT's STS does. Real tokens owe their
// size to larger certificates; here one more attribute makes up for them.
func (a assertion) element(padding int) *etree.Element {
	issued, expires := a.issued.UTC().Format(samlTime), a.expires.UTC().Format(samlTime)

	root := add(nil, "Assertion", "ID", a.id, "IssueInstant", issued, "Version", "2.0", "xmlns", saml+"assertion")
	add(root, "Issuer", "Format", saml+"nameid-format:entity").SetText("https://sts.bftest.invalid/runtime")

	subject := add(root, "Subject")
	add(subject, "NameID", "Format", "urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName").SetText(a.holder.Subject.String())
	confirmation := add(subject, "SubjectConfirmation", "Method", saml+"cm:holder-of-key")
	data := add(confirmation, "SubjectConfirmationData", "a:type", "KeyInfoConfirmationDataType",
		"NotBefore", issued, "NotOnOrAfter", expires, "Recipient", a.audience,
		"xmlns:a", "http://www.w3.org/2001/XMLSchema-instance")
	keyInfo := add(data, "KeyInfo", "xmlns", dsig.Namespace)
	add(add(keyInfo, "X509Data"), "X509Certificate").SetText(base64.StdEncoding.EncodeToString(a.holder.Raw))

	conditions := add(root, "Conditions", "NotBefore", issued, "NotOnOrAfter", expires)
	add(add(conditions, "AudienceRestriction"), "Audience").SetText(a.audience)

	statement := add(root, "AttributeStatement")
	attribute := func(name, value string) {
		add(add(statement, "Attribute", "Name", name, "NameFormat", saml+"attrname-format:basic"), "AttributeValue").SetText(value)
	}
	attribute(dkAttribute+"CvrNumberIdentifier", a.cvr)
	attribute(dkAttribute+"AssuranceLevel", "3")
	attribute(dkAttribute+"SpecVer", "DK-SAML-2.0")
	attribute(dkAttribute+"KombitSpecVer", "1.0")
	attribute(dkAttribute+"Privileges_intermediate", privilegeList(a.privileges))
	attribute("bftest:padding", strings.Repeat("x", padding))

	authentication := add(root, "AuthnStatement", "AuthnInstant", issued)
	add(add(authentication, "AuthnContext"), "AuthnContextClassRef").SetText(saml + "ac:classes:X509")
	return root
}

func privilegeList(privileges []sasl.Privilege) string {
	list := add(nil, "bpp:PrivilegeList", "xmlns:bpp", "http://itst.dk/oiosaml/basic_privilege_profile")
	for _, p := range privileges {
		group := add(list, "PrivilegeGroup", "Scope", "urn:dk:gov:saml:cvrNumberIdentifier:"+p.CVR)
		add(group, "Privilege").SetText(p.Role)
		for _, c := range p.Constraints {
			add(group, "Constraint", "Name", c.Name).SetText(c.Value)
		}
	}
	return base64.StdEncoding.EncodeToString(serialize(list))
}

// add makes an element under parent, which may be nil. Its attributes are
// given as name, value, name, value.
func add(parent *etree.Element, tag string, attributes ...string) *etree.Element {
	e := etree.NewElement(tag)
	for i := 0; i < len(attributes); i += 2 {
		e.CreateAttr(attributes[i], attributes[i+1])
	}
	if parent != nil {
		parent.AddChild(e)
	}
	return e
}

func serialize(e *etree.Element) []byte {
	var b bytes.Buffer
	e.WriteTo(&b, &etree.WriteSettings{})
	return b.Bytes()
}
