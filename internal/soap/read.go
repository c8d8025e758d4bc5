package soap

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"mime"
	"strconv"
	"strings"
	"time"

	"github.com/dueslag/dueslag/internal/charset"
)

const maxDepth = 200

// Message is a well-formed SOAP envelope.
type Message struct{ utf8 []byte }

// Read reads an envelope of at most limit bytes (zero means
// [DefaultMaxReplyBytes]), in the character set that it or contentType declares.
func Read(r io.Reader, contentType string, limit int64) (*Message, error) {
	data, err := ReadAtMost(r, limit)
	if err != nil {
		return nil, err
	}
	return Parse(data, contentType)
}

// Parse is [Read] for an envelope that is in memory already.
func Parse(data []byte, contentType string) (*Message, error) {
	root, data, err := document(data, contentType)
	if err != nil {
		return nil, malformed(err)
	}
	if root != (xml.Name{Space: Namespace, Local: "Envelope"}) {
		return nil, malformed(errors.New("the root is no SOAP 1.1 envelope: check the URL"))
	}
	return &Message{data}, nil
}

// Unmarshal is xml.Unmarshal for a document outside an envelope, with the
// character sets and the refusals of [Read]. Its errors quote none of the text.
func Unmarshal(data []byte, v any) error {
	_, data, err := document(data, "")
	if err == nil {
		err = newDecoder(data).Decode(v)
	}
	return unquoted(err)
}

// Body unmarshals the body's element into v. It refuses a second element or a
// second body, either of which could contradict the first.
func (m *Message) Body(v any) error {
	d := newDecoder(m.utf8)
	if err := decodeAt(d, v, "Body", anyElement); err != nil {
		return err
	}
	for _, sibling := range []string{anyElement, "Body"} {
		if _, err := child(d, sibling); err == nil {
			return malformed(errors.New("it holds more than one answer"))
		}
	}
	return nil
}

// Header unmarshals the first header with the given local name into v.
func (m *Message) Header(local string, v any) error { return m.decode(v, "Header", local) }

// Fault returns the fault that the body holds, or nil. Unlike the one from
// [Client.Call], its texts have not been through [Scrub].
func (m *Message) Fault() *Fault {
	var fault struct {
		XMLName xml.Name `xml:"http://schemas.xmlsoap.org/soap/envelope/ Fault"`
		Code    string   `xml:"faultcode"`
		Reason  string   `xml:"faultstring"`
	}
	if m.decode(&fault, "Body", "Fault") != nil {
		return nil
	}
	code := fault.Code[strings.LastIndexByte(fault.Code, ':')+1:]
	return &Fault{Code: strings.TrimSpace(code), Reason: fault.Reason, message: m}
}

const anyElement = "child element"

// decode walks down from the root on each call, so that the element is read
// with the prefixes that its ancestors declare.
func (m *Message) decode(v any, path ...string) error {
	return decodeAt(newDecoder(m.utf8), v, path...)
}

func decodeAt(d *xml.Decoder, v any, path ...string) error {
	element, err := child(d, "Envelope")
	for _, local := range path {
		if err == nil {
			element, err = child(d, local)
		}
	}
	if err == nil {
		err = d.DecodeElement(v, &element)
	}
	return malformed(err)
}

func child(d *xml.Decoder, local string) (xml.StartElement, error) {
	for {
		token, err := d.Token()
		if err != nil {
			return xml.StartElement{}, err
		}
		switch token := token.(type) {
		case xml.EndElement:
			return xml.StartElement{}, fmt.Errorf("%s has no %s", token.Name.Local, local)
		case xml.StartElement:
			if local == anyElement || local == token.Name.Local {
				return token, nil
			}
			if err := d.Skip(); err != nil {
				return xml.StartElement{}, err
			}
		}
	}
}

// document converts data to UTF-8 and reads it to the end, so that nothing is
// taken from a reply that was cut short.
func document(data []byte, contentType string) (root xml.Name, utf8 []byte, err error) {
	_, params, _ := mime.ParseMediaType(contentType) // an unreadable one names no charset
	if utf8, err = charset.LabelledXML(data, params["charset"]); err == nil {
		root, err = scan(newDecoder(utf8))
	}
	return root, utf8, err
}

func scan(d *xml.Decoder) (root xml.Name, err error) {
	for depth := 0; ; {
		token, err := d.Token()
		switch {
		case errors.Is(err, io.EOF) && root.Local == "":
			return root, errors.New("it holds no XML")
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return root, err
		}
		switch token := token.(type) {
		case xml.Directive:
			return root, errors.New("a DOCTYPE is not allowed")
		case xml.EndElement:
			depth--
		case xml.StartElement:
			if depth == 0 && root.Local != "" {
				return root, errors.New("it has more than one root")
			}
			if depth == 0 {
				root = token.Name
			}
			if depth++; depth > maxDepth {
				return root, fmt.Errorf("it nests deeper than %d elements", maxDepth)
			}
		}
	}
}

func newDecoder(utf8 []byte) *xml.Decoder { return xml.NewDecoder(bytes.NewReader(utf8)) }

func malformed(cause error) error {
	if cause == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrMalformed, unquoted(cause))
}

// unquoted replaces the errors that quote the document's own text.
func unquoted(err error) error {
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		return fmt.Errorf("the XML is broken on line %d", syntax.Line)
	}
	if errors.Is(err, strconv.ErrSyntax) || errors.Is(err, strconv.ErrRange) {
		return errors.New("a number or a boolean cannot be read")
	}
	if _, ok := errors.AsType[*time.ParseError](err); ok {
		return errors.New("a time cannot be read")
	}
	return err
}
