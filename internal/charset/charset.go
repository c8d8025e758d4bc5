// Package charset turns XML documents and labelled text into UTF-8. It never
// guesses: bytes that contradict their label are an error that says so.
package charset

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/dueslag/dueslag/internal/xmlscan"
)

// Error says where and why bytes are not the text that they claim to be.
type Error struct {
	Line, Column int
	Reason       string
}

func (e *Error) Error() string { return fmt.Sprintf("%d:%d: %s", e.Line, e.Column, e.Reason) }

// encoding is the usual name of an encoding, or "" for none.
type encoding string

const (
	utf8Name  encoding = "UTF-8"
	utf16Name encoding = "UTF-16"
	utf32Name encoding = "UTF-32"
	ascii     encoding = "US-ASCII"
	latin1    encoding = "ISO-8859-1"
	latin9    encoding = "ISO-8859-15"
	cp1252    encoding = "Windows-1252"
)

var labels = map[string]encoding{
	"UTF-8": utf8Name, "UTF8": utf8Name,
	"UTF-16": utf16Name, "UTF16": utf16Name, "UTF-16LE": utf16Name, "UTF-16BE": utf16Name,
	"UTF-32": utf32Name, "UTF-32LE": utf32Name, "UTF-32BE": utf32Name,
	"US-ASCII": ascii, "ASCII": ascii,
	"ISO-8859-1": latin1, "ISO8859-1": latin1, "ISO_8859-1": latin1, "LATIN1": latin1,
	"ISO-8859-15":  latin9,
	"WINDOWS-1252": cp1252, "CP1252": cp1252,
}

// XML returns a document as UTF-8 without a byte-order mark, and with a
// declaration, if it has one, that says UTF-8. Any XML parser can read the
// result, which may share memory with doc. An error is an [*Error].
func XML(doc []byte) ([]byte, error) {
	doc, marked, err := byMark(doc)
	if err != nil {
		return nil, err
	}
	from, to := declaredEncoding(doc)
	label := string(doc[from:to])
	if from == 0 {
		label = string(marked)
	}
	if doc, err = byLabel(doc, marked, label); err != nil {
		return nil, err
	}
	if from == 0 || strings.EqualFold(label, string(utf8Name)) {
		return doc, nil
	}
	return relabel(doc, from, to), nil
}

// Text returns data, which the label says is in some encoding, as UTF-8. With
// an empty label it must have a byte-order mark or be UTF-8.
func Text(data []byte, label string) ([]byte, error) {
	named := labels[strings.ToUpper(label)]
	if width, _, _ := detect(data); width <= 1 && (named == utf16Name || named == utf32Name) {
		return unmarked(data, named, strings.ToUpper(label))
	}
	data, marked, err := byMark(data)
	if err != nil {
		return nil, err
	}
	if label == "" {
		label = string(marked)
	}
	return byLabel(data, marked, label)
}

// LabelledXML is [XML] for a document whose encoding is also given outside it.
// That label wins, as over HTTP: serialisers often declare what they did not write.
func LabelledXML(doc []byte, label string) ([]byte, error) {
	if label == "" {
		return XML(doc)
	}
	doc, err := Text(doc, label)
	if from, to := declaredEncoding(doc); from > 0 && !bytes.EqualFold(doc[from:to], []byte(utf8Name)) {
		doc = relabel(doc, from, to)
	}
	return doc, err
}

// relabel pads the new name so that columns stay where they were.
func relabel(doc []byte, from, to int) []byte {
	padding := bytes.Repeat([]byte(" "), max(0, to-from-len(utf8Name)))
	return slices.Concat(doc[:from], []byte(utf8Name), doc[to:to+1], padding, doc[to+1:])
}

// declaredEncoding returns where the name of the encoding stands in the XML
// declaration, or zeros. The rest of the declaration is for a parser to check.
func declaredEncoding(doc []byte) (from, to int) {
	if len(doc) < 6 || string(doc[:5]) != "<?xml" || !xmlscan.IsSpace(doc[5]) {
		return 0, 0
	}
	declaration, _, _ := bytes.Cut(doc, []byte(">"))
	_, rest, _ := bytes.Cut(declaration, []byte("encoding"))
	rest = bytes.TrimLeft(rest, "= \t\r\n")
	if len(rest) == 0 || rest[0] != '"' && rest[0] != '\'' {
		return 0, 0
	}
	n := bytes.IndexByte(rest[1:], rest[0])
	if n <= 0 {
		return 0, 0
	}
	from = len(declaration) - len(rest) + 1
	return from, from + n
}

// detect reads a byte-order mark, or the zeros around a first <. The width of
// a code unit is 0 if there is neither.
func detect(data []byte) (width, mark int, order binary.ByteOrder) {
	for _, order := range [...]binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		for width := 4; width >= 2; width -= 2 {
			if len(data) < width {
				continue
			}
			switch unit(data, width, order) {
			case 0xFEFF:
				return width, width, order
			case '<':
				return width, 0, order
			}
		}
	}
	if bytes.HasPrefix(data, []byte("\uFEFF")) {
		return 1, len("\uFEFF"), nil
	}
	return 0, 0, nil
}

func unit(data []byte, width int, order binary.ByteOrder) rune {
	if width == 2 {
		return rune(order.Uint16(data))
	}
	return rune(order.Uint32(data))
}

// byMark converts data whose first bytes give the encoding away, and names it.
func byMark(data []byte) ([]byte, encoding, error) {
	width, mark, order := detect(data)
	switch width {
	case 0:
		return data, "", nil
	case 1:
		return data[mark:], utf8Name, nil
	}
	name := map[int]encoding{2: utf16Name, 4: utf32Name}[width]
	text, err := fromWide(data[mark:], name, order)
	return text, name, err
}

// unmarked converts UTF-16 or UTF-32 that has no byte-order mark. Unless the
// label gives the order, the side on which Latin text has its zeros does.
func unmarked(data []byte, name encoding, label string) ([]byte, error) {
	var zeros [4]int
	for i, b := range data {
		if b == 0 {
			zeros[i%4]++
		}
	}
	little := zeros[1]+zeros[3] > zeros[0]+zeros[2]
	switch {
	case strings.HasSuffix(label, "E"):
		little = strings.HasSuffix(label, "LE")
	case len(data) > 0 && zeros == [4]int{}:
		return nil, failAfter(nil, "the encoding is given as %s, but the bytes are not: correct the one or the other", name)
	}
	if little {
		return fromWide(data, name, binary.LittleEndian)
	}
	return fromWide(data, name, binary.BigEndian)
}

func fromWide(data []byte, name encoding, order binary.ByteOrder) ([]byte, error) {
	width := 2
	if name == utf32Name {
		width = 4
	}
	text := make([]byte, 0, len(data)/width)
	for len(data) >= width {
		r, size := unit(data, width, order), width
		if width == 2 && utf16.IsSurrogate(r) && len(data) >= 4 {
			if pair := utf16.DecodeRune(r, unit(data[2:], 2, order)); pair != utf8.RuneError {
				r, size = pair, 4
			}
		}
		if !utf8.ValidRune(r) {
			break
		}
		text, data = utf8.AppendRune(text, r), data[size:]
	}
	if len(data) > 0 {
		return nil, failAfter(text, "the bytes here are not %s, the encoding of what comes before", name)
	}
	return text, nil
}

// byLabel converts what byMark has left, and holds the label against the mark.
func byLabel(data []byte, marked encoding, label string) ([]byte, error) {
	name, known := labels[strings.ToUpper(label)]
	switch {
	case label == "":
		return data, checkUTF8(data, "the bytes here are not UTF-8, and no other encoding is declared: declare it, or write UTF-8")
	case !known:
		return nil, failAfter(nil, "the declared encoding is unknown: expected UTF-8, UTF-16, UTF-32, US-ASCII, ISO-8859-1, ISO-8859-15 or Windows-1252")
	case marked != "" && name != marked:
		return nil, failAfter(nil, "the encoding is declared as %s, but the first bytes are %s: correct the declaration", name, marked)
	case name == utf8Name:
		return data, checkUTF8(data, "the encoding is declared as UTF-8, but the bytes here are not: declare the encoding that was used")
	case marked != "":
		return data, nil
	case name == utf16Name, name == utf32Name:
		return nil, failAfter(nil, "the encoding is declared as %s, but the bytes are not: correct the declaration", name)
	}
	return fromSingleByte(data, name)
}

func checkUTF8(data []byte, reason string) error {
	if utf8.Valid(data) {
		return nil
	}
	for i := 0; ; {
		r, size := utf8.DecodeRune(data[i:])
		if r == utf8.RuneError && size == 1 {
			if !utf8.FullRune(data[i:]) {
				reason = "the text ends within a UTF-8 character: it may have been cut off"
			}
			return failAfter(data[:i], "%s", reason)
		}
		i += size
	}
}

func fromSingleByte(data []byte, name encoding) ([]byte, error) {
	first := slices.IndexFunc(data, func(b byte) bool { return b >= utf8.RuneSelf })
	if first < 0 {
		return data, nil
	}
	// Real text in these encodings is never valid UTF-8 as well, and reading
	// on would turn every æ into Ã¦.
	if utf8.Valid(data) {
		return nil, failAfter(data[:first], "the encoding is declared as %s, but the bytes are UTF-8: correct the declaration", name)
	}
	table := map[encoding]*charmap.Charmap{latin1: charmap.ISO8859_1, latin9: charmap.ISO8859_15, cp1252: charmap.Windows1252}[name]
	text := append(make([]byte, 0, len(data)+len(data)/8), data[:first]...)
	for _, b := range data[first:] {
		if table == nil || table.DecodeByte(b) == utf8.RuneError {
			return nil, failAfter(text, "the encoding is declared as %s, which has no such byte as this: declare the encoding that was used", name)
		}
		text = utf8.AppendRune(text, table.DecodeByte(b))
	}
	return text, nil
}

// failAfter reports a fault that comes after the good text.
func failAfter(good []byte, format string, args ...any) error {
	line, column := new(xmlscan.Cursor).Position(string(good), len(good))
	return &Error{line, column, fmt.Sprintf(format, args...)}
}
