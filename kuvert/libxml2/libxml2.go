//go:build libxml2

package libxml2

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/dueslag/dueslag/internal/charset"
	"github.com/dueslag/dueslag/internal/cxml"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/internal/xmlscan"
	"github.com/dueslag/dueslag/kuvert"
)

// ErrUndeclared means that none of the XSD files declares a document's root
// element. It is also [kuvert.ErrInvalid].
var ErrUndeclared = fmt.Errorf("%w: no XSD file declares the root element", kuvert.ErrInvalid)

// Schema is a set of compiled XSD files. It is safe for concurrent use and
// needs no closing.
type Schema struct{ files []*cxml.Schema }

// Load compiles XSD files, each with the local files that it includes and imports.
func Load(paths ...string) (*Schema, error) {
	if len(paths) == 0 {
		return nil, errors.New("libxml2: no XSD file was given")
	}
	s := new(Schema)
	for _, path := range paths {
		// libxml2 would take a relative path for a URL, and "-" for standard input.
		absolute, err := filepath.Abs(path)
		if err == nil {
			_, err = os.Stat(path)
		}
		if err != nil {
			return nil, fmt.Errorf("libxml2: %w", err)
		}
		file, fault := cxml.Load(absolute)
		if fault != nil {
			return nil, loadError(path, fault)
		}
		s.files = append(s.files, file)
	}
	return s, nil
}

func loadError(path string, fault *cxml.Fault) error {
	reason := fault.Message
	if fault.File != "" {
		reason = fmt.Sprintf("%s:%d: %s", fault.File, fault.Line, reason)
	}
	if strings.Contains(reason, "network entity") {
		reason += " (nothing is fetched: save that file, and point schemaLocation at it)"
	}
	return fmt.Errorf("libxml2: cannot load %s: %s", redact.Printable(path), redact.Printable(reason))
}

// Validate holds a document against the first file that declares its root
// element. A ModtagBeskedInput that none declares is judged by the message in it.
//
// The error is a [*kuvert.Error] for the first fault, with values left out and
// CPR numbers masked. The limits on depth, attributes and namespaces are
// kuvert's defaults.
func (s *Schema) Validate(doc []byte) error {
	doc, err := charset.XML(doc)
	if cause, ok := errors.AsType[*charset.Error](err); ok {
		return &kuvert.Error{Line: cause.Line, Column: cause.Column, Reason: cause.Reason, Kind: kuvert.ErrMalformed}
	}
	// Our scanner goes first: it refuses a DOCTYPE, and its errors quote nothing.
	src := string(doc)
	wrapped, err := scan(src)
	if err != nil {
		return err
	}
	parsed, fault := cxml.Parse(doc)
	if fault != nil {
		return &kuvert.Error{Line: max(fault.Line, 1), Column: 1, Reason: fmt.Sprintf("libxml2 cannot parse this (error %d)", fault.Code), Kind: kuvert.ErrMalformed}
	}
	defer parsed.Free()

	attempts := []func(*cxml.Schema, cxml.Document) *cxml.Fault{(*cxml.Schema).Validate}
	if wrapped {
		attempts = append(attempts, (*cxml.Schema).ValidateFirstChild)
	}
	for root, validate := range attempts {
		for _, file := range s.files {
			switch fault := validate(file, parsed); {
			case fault == nil:
				return nil
			case !fault.Undeclared() || fault.Element != root:
				return errorAt(src, fault.Element, kuvert.ErrInvalid, withoutValues(fault))
			}
		}
	}
	return errorAt(src, 0, ErrUndeclared, "none of the XSD files declares this element in its namespace")
}

// CheckEnvelope validates the bytes that the message was decoded from, or for a
// message that was built, its encoding. The method value is a consumer's check.
func (s *Schema) CheckEnvelope(h *kuvert.Haendelsesbesked) error {
	doc := h.Raw()
	if doc == nil {
		var err error
		if doc, err = h.Encode(); err != nil {
			return err
		}
	}
	return s.Validate(doc)
}

// CheckPayload validates each of the message's payloads, inline or in Base64,
// except those whose content type is given and is not XML. Lines count from the
// payload's beginning. The method value is a consumer's check.
func (s *Schema) CheckPayload(h *kuvert.Haendelsesbesked) error {
	for i, p := range h.Payloads() {
		if !mayBeXML(p.ContentType()) {
			continue
		}
		doc, err := p.XML()
		if err == nil {
			err = s.Validate(doc)
		}
		if err != nil {
			return fmt.Errorf("payload %d: %w", i+1, err)
		}
	}
	return nil
}

// mayBeXML goes by the end of the media type: Word's has "openxmlformats" in the middle.
func mayBeXML(contentType string) bool {
	mediaType, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	return mediaType == "" || strings.HasSuffix(strings.TrimSpace(mediaType), "xml")
}

var limits = xmlscan.Limits{Depth: kuvert.DefaultMaxDepth, Attributes: kuvert.DefaultMaxAttributes, Namespaces: kuvert.DefaultMaxNamespaces}

// scan checks that src is well-formed, and reports whether it is a
// ModtagBeskedInput with one child.
func scan(src string) (wrapped bool, err error) {
	var s xmlscan.Scanner
	s.Reset(src, limits, nil)
	s.Next()
	wrapped = s.Space == "urn:oio:sts:1.0.0" && s.Local == "ModtagBeskedInput"
	children := 0
	for kind := s.NextNonBlank(); kind != xmlscan.Done; kind = s.NextNonBlank() {
		if kind == xmlscan.Start {
			children++
			s.Skip()
		}
	}
	switch fault := s.Err(); {
	case fault == nil:
		return wrapped && children == 1, nil
	case fault.Limit:
		return false, newError(&s, src, fault.Offset, kuvert.ErrLimit, fault.Reason)
	default:
		return false, newError(&s, src, fault.Offset, kuvert.ErrMalformed, fault.Reason)
	}
}

// errorAt finds an element by its place in document order, as libxml2 knows no columns.
func errorAt(src string, element int, kind error, reason string) error {
	var s xmlscan.Scanner
	s.Reset(src, limits, nil)
	for token := s.Next(); token != xmlscan.Done; token = s.Next() {
		if token == xmlscan.Start {
			if element--; element < 0 {
				break
			}
		}
	}
	return newError(&s, src, s.Offset, kind, reason)
}

func newError(s *xmlscan.Scanner, src string, offset int, kind error, reason string) error {
	e := &kuvert.Error{Reason: redact.Text(reason), Kind: kind}
	e.Line, e.Column = new(xmlscan.Cursor).Position(src, offset)
	if path := s.Path(); len(path) > 0 {
		e.Path = redact.Text("/" + strings.Join(path, "/"))
	}
	return e
}

var (
	subject = regexp.MustCompile(`^Element '[^']*'(?:, (attribute '[^']*'))?: (\[facet '\w+'\] )?`)
	// A value can hold anything, and libxml2 may cut the message within it. So
	// only a whole, known ending is kept.
	quotedValue = regexp.MustCompile(`(?s)^([^']*)'.*'( (?:is not a valid value of the|is not an element of the set|is not accepted by the pattern|` +
		`(?:is|must be) (?:less|greater) than|has more (?:fractional )?digits than|does not match the fixed value) .*\.)$`)
)

// withoutValues returns libxml2's message without the element's name, which the
// path gives, and without what it quotes from the document.
func withoutValues(fault *cxml.Fault) string {
	var prefix string
	rest := fault.Message
	if m := subject.FindStringSubmatch(rest); m != nil {
		if prefix, rest = m[2], rest[len(m[0]):]; m[1] != "" {
			prefix = m[1] + ": " + prefix
		}
	}
	if fault.OfStructure() || strings.HasPrefix(rest, "The value has a length of '") {
		return prefix + rest
	}
	if m := quotedValue.FindStringSubmatch(rest); m != nil {
		return prefix + m[1] + "'…'" + m[2]
	}
	if before, _, quotes := strings.Cut(rest, "'"); quotes {
		return prefix + before + "'…' is not valid here."
	}
	return prefix + rest
}
