package xmlsig

import (
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/dueslag/dueslag/internal/redact"
)

const (
	// maxSignatureElements keeps a signature within the 1,000 element visits that
	// goxmldsig allows itself. A real one has about fifteen elements.
	maxSignatureElements = 200
	// maxCost is some seconds' worth of copying.
	maxCost = 20_000_000
)

var (
	signatureMethods = []string{
		dsig.RSASHA256SignatureMethod, dsig.RSASHA384SignatureMethod, dsig.RSASHA512SignatureMethod,
		dsig.ECDSASHA256SignatureMethod, dsig.ECDSASHA384SignatureMethod, dsig.ECDSASHA512SignatureMethod,
	}
	digestMethods = []string{
		"http://www.w3.org/2001/04/xmlenc#sha256",
		"http://www.w3.org/2001/04/xmldsig-more#sha384",
		"http://www.w3.org/2001/04/xmlenc#sha512",
	}
	canonicalizations = []string{
		string(dsig.CanonicalXML10ExclusiveAlgorithmId), string(dsig.CanonicalXML10ExclusiveWithCommentsAlgorithmId),
		string(dsig.CanonicalXML10RecAlgorithmId), string(dsig.CanonicalXML10WithCommentsAlgorithmId),
		string(dsig.CanonicalXML11AlgorithmId), string(dsig.CanonicalXML11WithCommentsAlgorithmId),
	}
	enveloped = []string{string(dsig.EnvelopedSignatureAltorithmId)}
)

// checkProfile admits only signatures of one plain shape, so that goxmldsig,
// which takes the first or the last of whatever is repeated, reads what was
// checked here. It returns the URI of the one reference.
func checkProfile(signature *etree.Element) (uri string, err error) {
	elements := 0
	walk(signature, func(*etree.Element) { elements++ })
	if elements > maxSignatureElements {
		return "", fmt.Errorf("%w: it has more than %d elements", ErrUnsupported, maxSignatureElements)
	}
	top, err := children(signature, 2, "SignedInfo", "SignatureValue", "KeyInfo")
	if err != nil {
		return "", err
	}
	info, err := children(top[0], 3, "CanonicalizationMethod", "SignatureMethod", "Reference")
	if err != nil {
		return "", err
	}
	reference, err := children(info[2], 3, "Transforms", "DigestMethod", "DigestValue")
	if err != nil {
		return "", err
	}
	transforms, err := children(reference[0], 1, "Transform", "Transform")
	if err != nil {
		return "", err
	}

	type rule struct {
		el      *etree.Element
		allowed []string
	}
	rules := []rule{{info[0], canonicalizations}, {info[1], signatureMethods}, {reference[1], digestMethods}, {transforms[0], enveloped}}
	if len(transforms) == 2 {
		rules = append(rules, rule{transforms[1], canonicalizations})
	}
	for _, rule := range rules {
		if err := checkAlgorithm(rule.el, rule.allowed); err != nil {
			return "", err
		}
	}
	if shadowed(info[2], "URI") {
		return "", fmt.Errorf("%w: its Reference has a second URI", ErrUnsupported)
	}
	return Attr(info[2], "URI"), nil
}

// children returns the child elements of el, which must be the first of the
// given names, in order, and at least the required number.
func children(el *etree.Element, required int, names ...string) ([]*etree.Element, error) {
	found := el.ChildElements()
	ok := len(found) >= required && len(found) <= len(names)
	for i := 0; ok && i < len(found); i++ {
		ok = found[i].Tag == names[i] && found[i].NamespaceURI() == Namespace
	}
	if !ok {
		return nil, fmt.Errorf("%w: %s must hold %s and nothing more", ErrUnsupported, el.Tag, strings.Join(names, ", "))
	}
	return found, nil
}

func checkAlgorithm(el *etree.Element, allowed []string) error {
	algorithm := Attr(el, "Algorithm")
	switch {
	case shadowed(el, "Algorithm"):
		return fmt.Errorf("%w: its %s has a second Algorithm", ErrUnsupported, el.Tag)
	case slices.Contains(allowed, algorithm):
		return nil
	case strings.HasSuffix(algorithm, "sha1"):
		return fmt.Errorf("%w: its %s uses SHA-1, which can be forged; the signer must use SHA-256 or better", ErrUnsupported, el.Tag)
	}
	return fmt.Errorf("%w: its %s is %.100q", ErrUnsupported, el.Tag, redact.CPR(algorithm))
}

// shadowed reports whether an attribute also occurs under a prefix, where
// encoding/xml would take it for the real one.
func shadowed(el *etree.Element, name string) bool {
	return slices.ContainsFunc(el.Attr, func(attr etree.Attr) bool { return attr.Key == name && attr.Space != "" })
}

// checkReference makes sure that uri means signed, and nothing else in its
// document. It returns the name of the attribute that holds the ID.
func checkReference(signed *etree.Element, uri string) (idAttribute string, err error) {
	root := signed
	for root.Parent() != nil && root.Parent().Tag != "" {
		root = root.Parent()
	}
	if uri == "" {
		if root != signed {
			return "", fmt.Errorf("%w: it refers to the whole document, not to the %s", ErrNotCovered, signed.Tag)
		}
		return dsig.DefaultIdAttr, nil
	}

	id, local := strings.CutPrefix(uri, "#")
	uses := 0
	walk(root, func(el *etree.Element) {
		for _, attr := range el.Attr {
			if attr.Value == id && attr.Space != "xmlns" && strings.EqualFold(attr.Key, "id") {
				uses++
				if el == signed {
					idAttribute = attr.FullKey()
				}
			}
		}
	})
	switch {
	case !local || id == "" || idAttribute == "":
		return "", fmt.Errorf("%w: it refers to something other than the %s", ErrNotCovered, signed.Tag)
	case uses > 1:
		return "", fmt.Errorf("%w: the ID that it refers to occurs %d times", ErrNotCovered, uses)
	}
	return idAttribute, nil
}

// checkCost refuses a document that would stall goxmldsig. For each element it
// copies the namespaces in scope, and in the inclusive forms all that lies below.
func checkCost(signed, signature *etree.Element) error {
	transforms := Find(signature, Namespace, "SignedInfo", "Reference", "Transforms", "Transform")
	exclusive := strings.HasPrefix(Attr(transforms[len(transforms)-1], "Algorithm"), string(dsig.CanonicalXML10ExclusiveAlgorithmId))

	cost := 0
	var add func(el *etree.Element, depth, namespaces int)
	add = func(el *etree.Element, depth, namespaces int) {
		namespaces += declarations(el)
		cost += namespaces
		if !exclusive {
			cost += depth * (len(el.Child) + len(el.Attr))
		}
		for _, child := range el.ChildElements() {
			add(child, depth+1, namespaces)
		}
	}
	inherited := 0
	for el := signed.Parent(); el != nil; el = el.Parent() {
		inherited += declarations(el)
	}
	add(signed, 1, inherited)
	if cost > maxCost {
		return fmt.Errorf("%w: the document has too many elements under too many levels or namespaces to be verified in time", ErrUnsupported)
	}
	return nil
}

func declarations(el *etree.Element) (n int) {
	for _, attr := range el.Attr {
		if attr.Space == "xmlns" {
			n++
		}
	}
	return n
}
