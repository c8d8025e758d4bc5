package xmlsig

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/beevik/etree"
	"github.com/russellhaering/goxmldsig/etreeutils"
)

const (
	// These two are well above what the envelope's decoder lets through by default.
	maxDepth      = 1024
	maxAttributes = 1024
	// maxNodes bounds memory, since goxmldsig holds several copies of the tree.
	maxNodes = 1_000_000
	// maxSpelledOut bounds the namespaces' length, counted at each use: the
	// exclusive canonical form may repeat a long one on every element.
	maxSpelledOut = 128 << 20
)

// Parse returns the root of a document. The data must be UTF-8 by now,
// whatever its declaration says. Errors quote nothing from the document.
func Parse(data []byte) (*etree.Element, error) {
	data, err := normalize(data)
	if err != nil {
		return nil, err
	}
	doc := etree.NewDocument()
	doc.ReadSettings.CharsetReader = alreadyUTF8
	if err := doc.ReadFromBytes(data); err != nil {
		return nil, errors.New("the XML is not well-formed")
	}
	return doc.Root(), nil
}

// normalize does what XML requires and encoding/xml leaves out: it insists on
// one root and on distinct attributes, and turns the tabs and line ends inside
// tags into spaces, as the signer's parser did.
func normalize(data []byte) ([]byte, error) {
	decoder := xml.NewDecoder(bytes.NewReader(data))
	decoder.CharsetReader = alreadyUTF8
	malformed := func(why string) error {
		line, column := decoder.InputPos()
		return fmt.Errorf("the XML %s at line %d, column %d", why, line, column)
	}

	out := make([]byte, 0, len(data))
	var depth, roots, nodes, spelledOut int
	for {
		start := decoder.InputOffset()
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) && roots == 1 {
			return out, nil
		}
		if err != nil {
			return nil, malformed("is cut short or not well-formed")
		}
		raw := data[start:decoder.InputOffset()]
		if nodes += weight(token); nodes > maxNodes {
			return nil, errors.New("the XML has more than 1,000,000 elements, attributes and texts")
		}
		switch token := token.(type) {
		case xml.Directive:
			return nil, malformed("has a DOCTYPE, which is not allowed,")
		case xml.CharData:
			if depth == 0 && len(bytes.TrimSpace(token)) > 0 {
				return nil, malformed("has text outside its root")
			}
		case xml.EndElement:
			depth--
		case xml.StartElement:
			if depth == 0 {
				roots++
			}
			spelledOut += namespaceBytes(token)
			switch depth++; {
			case roots > 1:
				return nil, malformed("has a second root")
			case depth > maxDepth:
				return nil, malformed("is nested too deeply")
			case len(token.Attr) > maxAttributes:
				return nil, malformed("has too many attributes")
			case spelledOut > maxSpelledOut:
				return nil, malformed("uses too long a namespace too often")
			case repeatsAttribute(token):
				return nil, malformed("repeats an attribute")
			case slices.Contains(token.Attr, reservedDefault):
				return nil, malformed("has a reserved namespace as its default")
			}
			out = appendFlattened(out, raw)
			continue
		}
		out = append(out, raw...)
	}
}

// XML forbids this declaration, and goxmldsig would leave it out of the digest.
var reservedDefault = xml.Attr{Name: xml.Name{Local: "xmlns"}, Value: etreeutils.XMLNamespace}

func weight(token xml.Token) int {
	switch token := token.(type) {
	case xml.StartElement:
		return 1 + len(token.Attr)
	case xml.EndElement:
		return 0
	}
	return 1
}

func namespaceBytes(el xml.StartElement) int {
	n := len(el.Name.Space)
	for _, attr := range el.Attr {
		n += len(attr.Name.Space)
	}
	return n
}

func repeatsAttribute(el xml.StartElement) bool {
	if len(el.Attr) < 2 {
		return false
	}
	names := make(map[xml.Name]bool, len(el.Attr))
	for _, attr := range el.Attr {
		names[attr.Name] = true
	}
	return len(names) < len(el.Attr)
}

func appendFlattened(out, tag []byte) []byte {
	for i, c := range tag {
		switch {
		case c == '\n' && tag[i-1] == '\r':
		case c == '\n' || c == '\r' || c == '\t':
			out = append(out, ' ')
		default:
			out = append(out, c)
		}
	}
	return out
}

func alreadyUTF8(_ string, input io.Reader) (io.Reader, error) { return input, nil }
