package kuvert

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"slices"
	"strings"
	"unicode"

	"github.com/dueslag/dueslag/internal/xmlscan"
)

// MarshalJSON writes the whole message, keyed by the names of the schema's
// elements, with CPR numbers and payloads in the clear. The parts of a message,
// marshalled by themselves, are masked as when they are printed.
func (h Haendelsesbesked) MarshalJSON() ([]byte, error) {
	w := &jsonWriter{inList: []bool{true}}
	w.encoder = json.NewEncoder(&w.buf)
	w.encoder.SetEscapeHTML(false)
	haendelsesbesked.write(w, roots[0].name, &h)
	return w.buf.Bytes(), nil
}

type jsonWriter struct {
	buf     bytes.Buffer
	encoder *json.Encoder
	inList  []bool // for each open bracket: whether its members go without keys
	comma   bool
}

func (w *jsonWriter) string(s string) {
	_ = w.encoder.Encode(s) // A string into a buffer cannot fail.
	w.buf.Truncate(w.buf.Len() - len("\n"))
}

func (w *jsonWriter) key(name string) {
	if w.comma {
		w.buf.WriteByte(',')
	}
	if w.comma = true; !w.inList[len(w.inList)-1] {
		w.string(name)
		w.buf.WriteByte(':')
	}
}

func (w *jsonWriter) push(name string, bracket byte) {
	w.key(name)
	w.buf.WriteByte(bracket)
	w.inList, w.comma = append(w.inList, bracket == '['), false
}

func (w *jsonWriter) pop(bracket byte) {
	w.buf.WriteByte(bracket)
	w.inList, w.comma = w.inList[:len(w.inList)-1], true
}

func (w *jsonWriter) open(name string)     { w.push(name, '{') }
func (w *jsonWriter) close(string)         { w.pop('}') }
func (w *jsonWriter) openList(name string) { w.push(name, '[') }
func (w *jsonWriter) closeList()           { w.pop(']') }

func (w *jsonWriter) leaf(_, name, value string, as leafKind) {
	if w.key(name); as == literalLeaf {
		w.buf.WriteString(value)
	} else {
		w.string(value)
	}
}

func (w *jsonWriter) member(name, value string) {
	if value != "" {
		w.leaf("", name, value, stringLeaf)
	}
}

func (w *jsonWriter) openElement(e Element) {
	name := e.Name()
	w.open(name.Local)
	w.member("name", name.Local)
	w.member("namespace", name.Space)
}

func (w *jsonWriter) foreign(e Element) {
	w.openElement(e)
	w.member("xml", e.tidyXML())
	w.pop('}')
}

func (w *jsonWriter) payload(p Payload) {
	w.openElement(p.element)
	defer w.pop('}')
	if !p.IsBase64() {
		if s, hasChildren := p.element.text(); !hasChildren {
			w.member("text", s)
		}
		w.member("xml", p.element.tidyXML())
		return
	}
	w.member("content-type", p.ContentType())
	w.member("file-type", p.FileType())
	w.member("encoding", p.Encoding())
	if s, err := p.Text(); err == nil && mayBeText(p.ContentType()) && !strings.ContainsFunc(s, isBinary) {
		w.leaf("", "text", s, stringLeaf)
	} else if content, err := p.Bytes(); err == nil {
		w.member("base64", base64.StdEncoding.EncodeToString(content))
	} else {
		w.member("xml", p.element.tidyXML())
	}
}

func mayBeText(contentType string) bool {
	t := strings.ToLower(contentType)
	return t == "" || strings.HasPrefix(t, "text/") || strings.Contains(t, "xml") || strings.Contains(t, "json")
}

func isBinary(r rune) bool { return r < ' ' && !unicode.IsSpace(r) }

var textEscapes = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#13;")

// tidyXML is XML without comments, CDATA or inherited prefixes that it never
// mentions, so that the JSON does not depend on the envelope's spelling.
func (e Element) tidyXML() string {
	if !e.Present() {
		return ""
	}
	r := e.open()
	defer r.release()
	inherited, used := r.Visible(), map[string]bool{}
	var b strings.Builder
	for kind, from := xmlscan.Start, 0; kind != xmlscan.Done; kind = r.Next() {
		switch token := r.Since(r.Offset); {
		case kind == xmlscan.Text, kind == xmlscan.CDATA:
			b.WriteString(textEscapes.Replace(r.Text()))
		case r.Offset >= from: // An empty-element tag is one token, read twice.
			b.WriteString(xmlscan.NormalizeLineEnds(token))
			from = r.Offset + len(token)
			if name, _ := cutAfterName(token); kind == xmlscan.Start && (!strings.Contains(name, ":") || slices.ContainsFunc(r.Attrs, isUnprefixedType)) {
				used[""] = true
			}
		}
	}
	for part := range strings.SplitSeq(b.String(), ":") {
		if prefix := part[len(strings.TrimRightFunc(part, mayBeInName)):]; prefix != "" {
			used[prefix] = true
		}
	}
	inherited = slices.DeleteFunc(inherited, func(d xmlscan.Scope) bool { return !used[d.Prefix] })
	name, rest := cutAfterName(b.String())
	return name + string(appendDeclarations(nil, inherited)) + rest
}

func isUnprefixedType(a xmlscan.Attr) bool { return isXSIType(a) && !strings.Contains(a.Value(), ":") }

func mayBeInName(r rune) bool {
	return r > unicode.MaxASCII || unicode.IsLetter(r) || unicode.IsDigit(r) || r == '_' || r == '-' || r == '.'
}
