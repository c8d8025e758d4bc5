// Package safejson writes JSON that is safe to show on a terminal.
package safejson

import (
	"bytes"
	"encoding/json"
	"fmt"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Line returns v as one line of JSON, with its line break.
func Line(v any) ([]byte, error) { return encode(v, "") }

// Indented is [Line] on many lines.
func Indented(v any) ([]byte, error) { return encode(v, "  ") }

func encode(v any, indent string) ([]byte, error) {
	var buf bytes.Buffer
	encoder := json.NewEncoder(&buf)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(v); err != nil {
		return nil, err
	}
	return Escape(buf.Bytes()), nil
}

// Escape rewrites as \uXXXX what JSON allows in a string but a terminal may act
// on, such as C1 controls and changes of direction. The values stay the same.
func Escape(doc []byte) []byte {
	var escaped []byte
	for {
		i := bytes.IndexFunc(doc, func(r rune) bool { return r > '~' && !unicode.IsPrint(r) })
		if i < 0 && escaped == nil {
			return doc
		}
		if i < 0 {
			return append(escaped, doc...)
		}
		r, size := utf8.DecodeRune(doc[i:])
		escaped = append(escaped, doc[:i]...)
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
		doc = doc[i+size:]
	}
}
