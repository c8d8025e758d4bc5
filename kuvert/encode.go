package kuvert

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/dueslag/dueslag/internal/xmlscan"
)

// Encode writes the fields as a bare Haendelsesbesked in UTF-8. The result is
// valid under the schema: fields that would break it give an error that is
// [ErrInvalid]. What a lenient [Decoder] skipped is not written, and a signature
// is written but will no longer verify: pass [Haendelsesbesked.Raw] on instead.
func (h *Haendelsesbesked) Encode() ([]byte, error) {
	if h.buildErr != nil {
		return nil, h.buildErr
	}
	w := xmlWriter{buf: append(make([]byte, 0, 2048), `<?xml version="1.0" encoding="UTF-8"?>`...)}
	haendelsesbesked.write(&w, roots[0].name, h)
	if w.err != nil {
		return nil, w.err
	}
	doc := append(w.buf, '\n')

	// The reader knows the schema, so let it judge what was written.
	r := newReader(string(doc), xmlscan.Unlimited, nil)
	defer r.release()
	r.maxInherited = math.MaxInt64
	r.document(new(Haendelsesbesked))
	if err := r.verdict(); err != nil {
		return nil, cannotEncode(err.Path, err.Reason)
	}
	return doc, nil
}

func cannotEncode(path, reason string) error {
	return fmt.Errorf("%w: cannot encode %s: %s", ErrInvalid, path, reason)
}

// xmlWriter uses no prefixes, so that payloads inherit none.
type xmlWriter struct {
	buf  []byte
	path []string
	err  error
}

func (w *xmlWriter) newLine() {
	w.buf = append(w.buf, '\n')
	for range w.path {
		w.buf = append(w.buf, "  "...)
	}
}

func (w *xmlWriter) startTag(name, declared string) {
	w.newLine()
	if w.buf = append(append(w.buf, '<'), name...); declared != "" {
		w.buf = append(append(append(w.buf, ` xmlns="`...), declared...), '"')
	}
	w.buf = append(w.buf, '>')
}

func (w *xmlWriter) endTag(name string) {
	w.buf = append(append(append(w.buf, "</"...), name...), '>')
}

func (w *xmlWriter) open(name string) {
	if len(w.path) == 0 {
		w.startTag(name, Namespace)
	} else {
		w.startTag(name, "")
	}
	w.path = append(w.path, name)
}

func (w *xmlWriter) close(name string) {
	w.path = w.path[:len(w.path)-1]
	w.newLine()
	w.endTag(name)
}

func (w *xmlWriter) leaf(space, name, value string, _ leafKind) {
	if !utf8.ValidString(value) || strings.ContainsFunc(value, func(r rune) bool { return !xmlscan.IsChar(r) }) {
		w.fail(name, "the value holds a character that XML does not allow, or is not UTF-8")
	}
	if space == Namespace {
		space = ""
	}
	w.startTag(name, space)
	w.buf = appendEscaped(w.buf, value)
	w.endTag(name)
}

func (w *xmlWriter) foreign(e Element) {
	if !e.Present() {
		w.fail("*", "expected an element, found a zero Element or Payload")
	}
	w.newLine()
	w.buf = e.appendXML(w.buf, true)
}

func (w *xmlWriter) payload(p Payload) { w.foreign(p.element) }
func (w *xmlWriter) openList(string)   {}
func (w *xmlWriter) closeList()        {}

func (w *xmlWriter) fail(name, reason string) {
	if w.err == nil {
		w.err = cannotEncode(formatPath(append(slices.Clone(w.path), name)), reason)
	}
}

var escapes = [256]string{'<': "&lt;", '>': "&gt;", '&': "&amp;", '"': "&quot;", '\t': "&#9;", '\n': "&#10;", '\r': "&#13;"}

// appendEscaped appends s as it must stand in text or between double quotes.
func appendEscaped(b []byte, s string) []byte {
	for i := range len(s) {
		if escape := escapes[s[i]]; escape != "" {
			b = append(b, escape...)
		} else {
			b = append(b, s[i])
		}
	}
	return b
}
