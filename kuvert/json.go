package kuvert

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"strings"
	"unicode"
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
	w.member("xml", string(e.XML()))
	w.pop('}')
}

func (w *jsonWriter) payload(p Payload) {
	w.openElement(p.element)
	defer w.pop('}')
	if !p.IsBase64() {
		if s, hasChildren := p.element.text(); !hasChildren {
			w.member("text", s)
		}
		w.member("xml", string(p.element.XML()))
		return
	}
	w.member("content-type", p.ContentType())
	w.member("file-type", p.FileType())
	w.member("encoding", p.Encoding())
	if s, err := p.Text(); err == nil && !strings.ContainsFunc(s, isBinary) {
		w.leaf("", "text", s, stringLeaf)
	} else if content, err := p.Bytes(); err == nil {
		w.member("base64", base64.StdEncoding.EncodeToString(content))
	} else {
		w.member("xml", string(p.element.XML()))
	}
}

func isBinary(r rune) bool { return r < ' ' && !unicode.IsSpace(r) }
