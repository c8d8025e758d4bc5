package sasl

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/dueslag/dueslag/internal/textfile"
	"github.com/dueslag/dueslag/internal/xmlsig"
)

const (
	holderOfKey         = "urn:oasis:names:tc:SAML:2.0:cm:holder-of-key"
	cvrAttribute        = "dk:gov:saml:attribute:CvrNumberIdentifier"
	privilegesAttribute = "dk:gov:saml:attribute:Privileges_intermediate"
	cvrScope            = "urn:dk:gov:saml:cvrNumberIdentifier:"
)

// newToken reads the claims from root. It follows fixed paths, so that an
// assertion nested in another lends it nothing.
func newToken(assertion []byte, root *etree.Element) (*Token, error) {
	find := func(el *etree.Element, path ...string) []*etree.Element {
		return xmlsig.Find(el, root.NamespaceURI(), path...)
	}
	text := string(assertion)
	t := &Token{ID: xmlsig.Attr(root, "ID"), assertion: func() string { return text }}

	var err error
	if t.IssuedAt, err = instant(root, "IssueInstant"); err != nil {
		return nil, err
	}
	for _, issuer := range find(root, "Issuer") {
		t.Issuer = xmlsig.Text(issuer)
	}
	for _, conditions := range find(root, "Conditions") {
		if err := t.narrowValidity(conditions); err != nil {
			return nil, err
		}
		for _, audience := range find(conditions, "AudienceRestriction", "Audience") {
			t.Audience = append(t.Audience, xmlsig.Text(audience))
		}
	}
	for _, data := range find(root, "Subject", "SubjectConfirmation", "SubjectConfirmationData") {
		if xmlsig.Attr(data.Parent(), "Method") == holderOfKey && t.Certificate == nil {
			if err := t.readHolder(data); err != nil {
				return nil, err
			}
		}
	}
	for _, value := range find(root, "AttributeStatement", "Attribute", "AttributeValue") {
		switch xmlsig.Attr(value.Parent(), "Name") {
		case cvrAttribute:
			t.CVR = xmlsig.Text(value)
		case privilegesAttribute:
			// The broker reads the privileges; failing to do so here is worth a warning at most.
			if err := t.readPrivileges(value); err != nil {
				t.privilegesErr = err
			}
		}
	}
	return t, nil
}

// narrowValidity applies el's limits, as a token is valid only within all that it states.
func (t *Token) narrowValidity(el *etree.Element) error {
	from, err := instant(el, "NotBefore")
	if err != nil {
		return err
	}
	until, err := instant(el, "NotOnOrAfter")
	if err != nil {
		return err
	}
	if from.After(t.NotBefore) {
		t.NotBefore = from
	}
	if !until.IsZero() && (t.NotOnOrAfter.IsZero() || until.Before(t.NotOnOrAfter)) {
		t.NotOnOrAfter = until
	}
	return nil
}

// instant reads a time. SAML's are UTC, also where they name no zone.
func instant(el *etree.Element, name string) (time.Time, error) {
	value := strings.TrimSpace(xmlsig.Attr(el, name))
	if value == "" {
		return time.Time{}, nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05"} {
		if t, err := time.Parse(layout, value); err == nil {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("sasl: the token's %s/@%s is not a time like 2026-01-31T12:00:00Z", el.Tag, name)
}

func (t *Token) readHolder(data *etree.Element) error {
	if found := xmlsig.Find(data, xmlsig.Namespace, "KeyInfo", "X509Data", "X509Certificate"); len(found) > 0 {
		der, err := xmlsig.Base64(found[0])
		if err == nil {
			t.Certificate, err = x509.ParseCertificate(der)
		}
		if err != nil {
			return errors.New("sasl: the token's holder-of-key certificate is damaged; get a new token")
		}
	}
	return t.narrowValidity(data)
}

// readPrivileges goes by local names: the list's namespace has two spellings,
// and its children have none.
func (t *Token) readPrivileges(value *etree.Element) error {
	data, err := xmlsig.Base64(value)
	if err != nil {
		return errors.New("they are not base64")
	}
	list, err := xmlsig.Parse(bytes.TrimSpace(textfile.UTF8(data)))
	if err != nil {
		return err
	}
	if list.Tag != "PrivilegeList" {
		return errors.New("they are not a PrivilegeList")
	}
	for _, group := range list.SelectElements("PrivilegeGroup") {
		scope := strings.TrimSpace(xmlsig.Attr(group, "Scope"))
		if len(scope) > len(cvrScope) && strings.EqualFold(scope[:len(cvrScope)], cvrScope) {
			scope = scope[len(cvrScope):]
		}
		var constraints []Constraint
		for _, constraint := range group.SelectElements("Constraint") {
			constraints = append(constraints, Constraint{xmlsig.Attr(constraint, "Name"), xmlsig.Text(constraint)})
		}
		for _, role := range group.SelectElements("Privilege") {
			t.Privileges = append(t.Privileges, Privilege{scope, xmlsig.Text(role), constraints})
		}
	}
	return nil
}
