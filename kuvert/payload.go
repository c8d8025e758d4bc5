package kuvert

import (
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"strings"

	"github.com/dueslag/dueslag/internal/charset"
	"github.com/dueslag/dueslag/internal/xmlscan"
)

// ErrNoPayload means that a message has no payload to unmarshal.
var ErrNoPayload = errors.New("kuvert: the message has no payload")

// capturedBase64Space is where the broker has Base64; its schema says [Namespace].
const capturedBase64Space = "urn:besked:kuvert:1.0"

func isBase64(space, name string) bool {
	return name == "Base64" && (space == Namespace || space == capturedBase64Space)
}

// Payload is one child of Beskeddata: inline XML, or a Base64 element with a
// file in it. Printed, it shows only its name.
type Payload struct{ element Element }

// XMLPayload returns the root element of doc as an inline payload.
func XMLPayload(doc []byte) (Payload, error) {
	e, err := ParseElement(doc)
	return Payload{e}, err
}

// Base64Payload returns a payload that holds content. The content type, such as
// application/xml, may be empty. The encoding is that of the content: Binary,
// UTF-8, UTF-16, UTF-32, ASCII, ISO-8859-1 or Windows-1252.
func Base64Payload(content []byte, contentType, encoding string) Payload {
	b := []byte(`<Base64 xmlns="` + Namespace + `"`)
	for _, a := range [][2]string{{"content-type", contentType}, {"encoding", encoding}} {
		if value := strings.Map(xmlOnly, a[1]); value != "" {
			b = append(appendEscaped(append(b, " "+a[0]+`="`...), value), '"')
		}
	}
	b = base64.StdEncoding.AppendEncode(append(b, '>'), content)
	return Payload{Element{src: string(b) + "</Base64>"}}
}

func xmlOnly(r rune) rune {
	if xmlscan.IsChar(r) {
		return r
	}
	return '\uFFFD'
}

// Payloads returns the children of every Beskeddata, in order.
func (h *Haendelsesbesked) Payloads() []Payload {
	var all []Payload
	for _, data := range h.Beskeddata {
		all = append(all, data.Payloads...)
	}
	return all
}

// UnmarshalPayload fills v from the first payload, as [Payload.Unmarshal] does.
// Without one it returns [ErrNoPayload].
func (h *Haendelsesbesked) UnmarshalPayload(v any) error {
	for _, data := range h.Beskeddata {
		if len(data.Payloads) > 0 {
			return data.Payloads[0].Unmarshal(v)
		}
	}
	return ErrNoPayload
}

// Name returns the name of the element in Beskeddata.
func (p Payload) Name() xml.Name { return p.element.Name() }

// IsBase64 reports whether the payload is a Base64 element, of either namespace in use.
func (p Payload) IsBase64() bool {
	name := p.Name()
	return isBase64(name.Space, name.Local)
}

// ContentType returns a Base64 element's content-type attribute, or "".
func (p Payload) ContentType() string { return p.attribute("content-type") }

// FileType returns a Base64 element's file-type attribute, such as ".xml", or "".
func (p Payload) FileType() string { return p.attribute("file-type") }

// Encoding returns a Base64 element's encoding attribute, or "".
func (p Payload) Encoding() string { return p.attribute("encoding") }

func (p Payload) attribute(name string) string {
	r := p.element.open()
	defer r.release()
	for _, a := range r.Attrs {
		if a.Space == "" && a.Local == name && isBase64(r.Space, r.Local) {
			return xmlscan.Trim(a.Value())
		}
	}
	return ""
}

// textEncoding is the Encoding, unless that says nothing of text.
func (p Payload) textEncoding() string {
	if label := p.Encoding(); !strings.EqualFold(label, "Binary") {
		return label
	}
	return ""
}

// Bytes returns the content of a Base64 payload as it was sent, and an inline
// payload as [Payload.XML] does.
func (p Payload) Bytes() ([]byte, error) {
	if !p.element.Present() {
		return nil, ErrNoPayload
	}
	if !p.IsBase64() {
		return p.element.XML(), nil
	}
	encoded, hasChildren := p.element.text()
	content, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(withoutSpace(encoded), "="))
	if err != nil || hasChildren {
		return nil, errors.New("kuvert: the Base64 payload holds something else than Base64")
	}
	return content, nil
}

// XML returns the payload as a standalone document in UTF-8: an inline element
// with the namespaces that it inherited, or the document inside a Base64
// element, which must be well-formed and within the default limits on structure.
func (p Payload) XML() ([]byte, error) {
	doc, err := p.Bytes()
	if err != nil || !p.IsBase64() {
		return doc, err
	}
	if doc, err = charset.LabelledXML(doc, p.textEncoding()); err != nil {
		return nil, inBase64(encodingError(err))
	}
	r := newReader(string(doc), Decoder{}.limits(), nil)
	defer r.release()
	if err := r.verdict(); err != nil {
		return nil, inBase64(err)
	}
	return doc, nil
}

// Text returns the content of a Base64 payload converted to UTF-8, or the text
// within an inline payload without its tags.
func (p Payload) Text() (string, error) {
	if p.element.Present() && !p.IsBase64() {
		s, _ := p.element.text()
		return s, nil
	}
	content, err := p.Bytes()
	if err != nil {
		return "", err
	}
	if label := p.textEncoding(); label != "" {
		content, err = charset.Text(content, label)
	} else {
		content, err = charset.XML(content) // A mark or a declaration may tell.
	}
	if err != nil {
		return "", inBase64(encodingError(err))
	}
	return string(content), nil
}

func inBase64(err *Error) error { return fmt.Errorf("kuvert: inside the Base64 payload, at %w", err) }

// Unmarshal fills v from the document that [Payload.XML] returns, as
// [xml.Unmarshal] does. Its errors do not quote the payload.
func (p Payload) Unmarshal(v any) error {
	doc, err := p.XML()
	if err != nil {
		return err
	}
	return unmarshal(doc, v)
}

// Equal reports whether the two have the same content, by the rules of
// [Haendelsesbesked.Fingerprint].
func (p Payload) Equal(other Payload) bool {
	return p.element.digest(true) == other.element.digest(true)
}
