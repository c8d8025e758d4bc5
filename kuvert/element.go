package kuvert

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dueslag/dueslag/internal/charset"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/internal/xmlscan"
)

// Element is well-formed XML that the envelope carries for others: a signature
// or a local extension. The zero Element is absent. Printed, it shows only its name.
type Element struct {
	src       string
	inherited *xmlscan.Scope
}

// ParseElement returns the root element of an XML document. Any error is an [*Error].
func ParseElement(doc []byte) (Element, error) {
	doc, err := charset.XML(doc)
	if err != nil {
		return Element{}, encodingError(err)
	}
	r := newReader(string(doc), xmlscan.Unlimited, nil)
	defer r.release()
	var e Element
	if r.Next() == xmlscan.Start {
		e = r.element()
	}
	if err := r.verdict(); err != nil {
		return Element{}, err
	}
	return e, nil
}

// open returns a reader that has just read the start tag of a present element.
func (e Element) open() *reader {
	r := newReader(e.src, xmlscan.Unlimited, e.inherited)
	r.Next()
	return r
}

// Present reports whether there is an element.
func (e Element) Present() bool { return e.src != "" }

// Name returns the element's namespace and local name.
func (e Element) Name() xml.Name {
	r := e.open()
	defer r.release()
	return xml.Name{Space: r.Space, Local: r.Local}
}

// XML returns the element as a standalone document in UTF-8. It declares every
// namespace that it inherited, since a value such as xsi:type may use one.
func (e Element) XML() []byte { return e.appendXML(nil, false) }

// appendXML can shield the element from a default namespace around it.
func (e Element) appendXML(b []byte, shield bool) []byte {
	if !e.Present() {
		return b
	}
	r := e.open()
	defer r.release()
	const noDefault = ` xmlns=""`
	name, rest := cutAfterName(e.src)
	b = append(b, name...)
	if space, _ := r.Lookup(""); !shield {
		rest = strings.TrimPrefix(rest, noDefault)
	} else if space == "" && !r.Declares("") {
		b = append(b, noDefault...)
	}
	return append(appendDeclarations(b, r.Visible()), xmlscan.NormalizeLineEnds(rest)...)
}

func cutAfterName(tag string) (name, rest string) { return cutBefore(tag, " \t\r\n/>") }

func appendDeclarations(b []byte, declarations []xmlscan.Scope) []byte {
	for _, d := range declarations {
		if d.URI == "" {
			continue
		}
		if b = append(b, " xmlns"...); d.Prefix != "" {
			b = append(append(b, ':'), d.Prefix...)
		}
		b = append(appendEscaped(append(b, `="`...), d.URI), '"')
	}
	return b
}

// Unmarshal fills v from the element, as [xml.Unmarshal] does.
func (e Element) Unmarshal(v any) error { return unmarshal(e.XML(), v) }

// Equal reports whether the two have the same content, by the rules of
// [Haendelsesbesked.Fingerprint]: prefixes, comments and the like aside.
func (e Element) Equal(other Element) bool { return e.digest(false) == other.digest(false) }

func (e Element) digest(isPayload bool) (sum [32]byte) {
	w := hashers.Get().(*hasher)
	defer hashers.Put(w)
	w.element(e, isPayload)
	w.sum(sum[:0])
	return sum
}

// text returns the text of the element and its descendants, and whether it has any of those.
func (e Element) text() (s string, hasChildren bool) {
	r := e.open()
	defer r.release()
	var run textRun
	for kind := r.Next(); kind != xmlscan.Done; kind = r.Next() {
		if kind == xmlscan.Text || kind == xmlscan.CDATA {
			run.add(r.Text())
		}
		hasChildren = hasChildren || kind == xmlscan.Start
	}
	return run.take(), hasChildren
}

func unmarshal(doc []byte, v any) error {
	d := xml.NewDecoder(bytes.NewReader(doc))
	if err := d.Decode(v); err != nil {
		line, column := d.InputPos()
		return &unmarshalError{fmt.Sprintf("kuvert: cannot unmarshal into %T, at %d:%d of the payload: %s", v, line, column, withoutValues(err)), err}
	}
	return nil
}

// unmarshalError hides the text of its cause, which may quote the payload.
type unmarshalError struct {
	text  string
	cause error
}

func (e *unmarshalError) Error() string    { return e.text }
func (e *unmarshalError) GoString() string { return e.text }
func (e *unmarshalError) Unwrap() error    { return e.cause }

func withoutValues(err error) string {
	if number, ok := errors.AsType[*strconv.NumError](err); ok {
		return fmt.Sprintf("a value does not suit its field (%s: %v)", number.Func, number.Err)
	}
	if _, ok := errors.AsType[*time.ParseError](err); ok {
		return "a value is not an RFC 3339 time: a kuvert.Tidspunkt also takes one without a zone"
	}
	if names, ok := errors.AsType[xml.UnmarshalError](err); ok {
		return redact.Text(string(names))
	}
	if errors.Is(err, errNotDateTime) {
		return expectedDateTime
	}
	if s := err.Error(); strings.HasPrefix(s, "non-pointer passed") || strings.HasPrefix(s, "nil pointer passed") {
		return s
	}
	return fmt.Sprintf("an error of type %T, which may quote the payload: errors.Unwrap returns it", err)
}
