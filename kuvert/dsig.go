package kuvert

import (
	"slices"
	"strings"
	"sync"

	"github.com/dueslag/dueslag/internal/xmlscan"
)

// The schema imports that of XML Signature, so a ds:Signature is validated too.
// It is kept as an Element, and so needs a table without fields.

// dsigElement declares an element in the signature's namespace.
type dsigElement struct {
	global   bool
	typeName string // "" for the element's name and "Type"; xs: marks XML Schema's own
	attrs    string // the names, with ! after those that are required
	children string // a content model: see grammar.go
	mixed    bool
	value    *simpleType // instead of children
}

// The wildcards of a content model. A strict one takes only declared elements.
const (
	anyLax, otherLax       = "#any", "#other"
	anyStrict, otherStrict = "#any-declared", "#other-declared"
)

var dsigElements = map[string]dsigElement{
	"Signature":              {global: true, attrs: "Id", children: "SignedInfo SignatureValue KeyInfo? Object*"},
	"SignedInfo":             {global: true, attrs: "Id", children: "CanonicalizationMethod SignatureMethod Reference+"},
	"CanonicalizationMethod": {global: true, attrs: "Algorithm!", mixed: true, children: "#any-declared*"},
	"SignatureMethod":        {global: true, attrs: "Algorithm!", mixed: true, children: "HMACOutputLength? #other-declared*"},
	"Reference":              {global: true, attrs: "Id URI Type", children: "Transforms? DigestMethod DigestValue"},
	"Transforms":             {global: true, children: "Transform+"},
	"Transform":              {global: true, attrs: "Algorithm!", mixed: true, children: "(XPath | #other)*"},
	"DigestMethod":           {global: true, attrs: "Algorithm!", mixed: true, children: "#other*"},
	"DigestValue":            {global: true, value: base64Type},
	"SignatureValue":         {global: true, attrs: "Id", value: base64Type},
	"KeyInfo":                {global: true, attrs: "Id", mixed: true, children: "(KeyName | KeyValue | RetrievalMethod | X509Data | PGPData | SPKIData | MgmtData | #other)+"},
	"KeyName":                {global: true, typeName: "xs:string", value: stringType},
	"MgmtData":               {global: true, typeName: "xs:string", value: stringType},
	"KeyValue":               {global: true, mixed: true, children: "RSAKeyValue | DSAKeyValue | #other"},
	"RSAKeyValue":            {global: true, children: "Modulus Exponent"},
	"DSAKeyValue":            {global: true, children: "(P Q)? G? Y J? (Seed PgenCounter)?"},
	"RetrievalMethod":        {global: true, attrs: "URI Type", children: "Transforms?"},
	"X509Data":               {global: true, children: "(X509IssuerSerial | X509SKI | X509SubjectName | X509Certificate | X509CRL | #other)+"},
	"PGPData":                {global: true, children: "(PGPKeyID PGPKeyPacket? | PGPKeyPacket) #other*"},
	"SPKIData":               {global: true, children: "(SPKISexp #other?)+"},
	"Object":                 {global: true, attrs: "Id MimeType Encoding", mixed: true, children: "#any*"},
	"Manifest":               {global: true, attrs: "Id", children: "Reference+"},
	"SignatureProperties":    {global: true, attrs: "Id", children: "SignatureProperty+"},
	"SignatureProperty":      {global: true, attrs: "Id Target!", mixed: true, children: "#other+"},

	"HMACOutputLength": {value: integerType},
	"X509IssuerSerial": {children: "X509IssuerName X509SerialNumber"},
	"X509SerialNumber": {typeName: "xs:integer", value: integerType},
	"XPath":            dsigString, "X509IssuerName": dsigString, "X509SubjectName": dsigString,
	"X509SKI": dsigBinary, "X509Certificate": dsigBinary, "X509CRL": dsigBinary,
	"PGPKeyID": dsigBinary, "PGPKeyPacket": dsigBinary, "SPKISexp": dsigBinary,
	"Modulus": dsigNumber, "Exponent": dsigNumber, "Seed": dsigNumber, "PgenCounter": dsigNumber,
	"P": dsigNumber, "Q": dsigNumber, "G": dsigNumber, "Y": dsigNumber, "J": dsigNumber,
}

var (
	dsigString = dsigElement{typeName: "xs:string", value: stringType}
	dsigBinary = dsigElement{typeName: "xs:base64Binary", value: base64Type}
	dsigNumber = dsigElement{typeName: "CryptoBinary", value: base64Type}
)

var dsigGrammars = sync.OnceValue(func() map[string]*position {
	grammars := map[string]*position{}
	for name, e := range dsigElements {
		grammars[name] = compileGrammar(e.children)
	}
	return grammars
})

// signature reads the ds:Signature just started. What a lenient reader skips
// stays in the Element, so the fingerprint needs no note of it.
func (r *reader) signature() Element {
	return r.capture(func() { r.unnoted(r.dsigElement) })
}

func (r *reader) dsigElement() {
	e, at := dsigElements[r.Local], dsigGrammars()[r.Local]
	r.dsigAttributes(e)
	if e.value != nil {
		if !e.value.valid(xmlscan.Trim(r.characters())) {
			r.badValue(e.value.expected)
		}
		return
	}
	for e.mixed && r.mixedChild() || !e.mixed && r.child() {
		i := slices.IndexFunc(at.follow, func(p *position) bool { return dsigMatches(p.name, r.Space, r.Local) })
		if i < 0 {
			r.unexpected(func() ([]particle, bool) { return dsigCandidates(at), at.final })
			r.skip()
			continue
		}
		if at = at.follow[i]; at.name == anyLax || at.name == otherLax {
			r.lax()
		} else {
			r.dsigElement()
		}
	}
	if !at.final {
		r.invalidAtEnd(func() string { return "expected " + either(names(dsigCandidates(at))) + ", which is missing" })
	}
}

// mixedChild is child for an element that may also hold text.
func (r *reader) mixedChild() bool {
	for r.err == nil {
		switch r.NextNonBlank() {
		case xmlscan.Start:
			return true
		case xmlscan.End, xmlscan.Done:
			return false
		}
	}
	return false
}

// lax validates what it has a declaration for, at any depth.
func (r *reader) lax() {
	if dsigMatches(anyStrict, r.Space, r.Local) {
		r.dsigElement()
		return
	}
	for r.mixedChild() {
		r.lax()
	}
}

func dsigMatches(want, space, name string) bool {
	switch want {
	case anyLax:
		return true
	case otherLax:
		return space != dsigSpace && space != ""
	case anyStrict:
		return space == dsigSpace && dsigElements[name].global
	case otherStrict:
		return false // No schema of another namespace has anything to put there.
	}
	return space == dsigSpace && name == want
}

func dsigCandidates(at *position) (candidates []particle) {
	for _, p := range at.follow {
		name := p.name
		switch name {
		case otherStrict:
			continue
		case anyStrict:
			name = "an element of XML Signature"
		case anyLax, otherLax:
			name = foreignElement
		}
		candidates = append(candidates, particle{space: dsigSpace, name: name})
	}
	return candidates
}

func (r *reader) dsigAttributes(e dsigElement) {
	others := r.Attrs
	for declared := range strings.FieldsSeq(e.attrs) {
		name, required := strings.CutSuffix(declared, "!")
		if i := slices.IndexFunc(others, func(a xmlscan.Attr) bool { return a.Space == "" && a.Local == name }); i >= 0 {
			r.dsigAttribute(others[i])
			others = slices.Delete(others, i, i+1)
		} else if required {
			r.invalid(r.Offset, func() string { return "expected the attribute " + name })
		}
	}
	switch name, builtIn := strings.CutPrefix(e.typeName, "xs:"); {
	case len(others) == 0:
	case builtIn:
		r.undeclared(others, xsdSpace, name)
	case name == "":
		r.undeclared(others, dsigSpace, r.Local+"Type")
	default:
		r.undeclared(others, dsigSpace, name)
	}
}

func (r *reader) dsigAttribute(a xmlscan.Attr) {
	switch value := xmlscan.Trim(a.Value()); a.Local {
	case "MimeType":
	case "Id":
		if !xmlscan.IsNCName(value) || r.ids[value] {
			r.invalid(a.Offset, func() string { return "expected Id to be an XML name that no other element has as its Id" })
		}
		if r.ids == nil {
			r.ids = map[string]bool{}
		}
		r.ids[value] = true
	default:
		if !isURIReference(value) {
			r.invalid(a.Offset, func() string { return "expected " + a.Local + " to be a URI" })
		}
	}
}
