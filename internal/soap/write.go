package soap

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"unicode/utf8"
)

// Namespace is that of a SOAP 1.1 envelope.
const Namespace = "http://schemas.xmlsoap.org/soap/envelope/"

// Raw is an element that is XML already: UTF-8, with no XML declaration.
type Raw []byte

// Envelope returns a SOAP envelope around body and the headers, if any.
func Envelope(body any, headers ...any) ([]byte, error) {
	out := []byte(xml.Header + `<soap:Envelope xmlns:soap="` + Namespace + `">`)
	var err error
	if len(headers) > 0 {
		if out, err = appendSection(out, "Header", headers...); err != nil {
			return nil, err
		}
	}
	if out, err = appendSection(out, "Body", body); err != nil {
		return nil, err
	}
	return append(out, "</soap:Envelope>"...), nil
}

func appendSection(out []byte, name string, entries ...any) ([]byte, error) {
	out = append(out, "<soap:"+name+">"...)
	for _, entry := range entries {
		element, err := Marshal(entry)
		if err != nil {
			return nil, err
		}
		out = append(out, element...)
	}
	return append(out, "</soap:"+name+">"...), nil
}

// Marshal is xml.Marshal, except that it takes [Raw] as it is, and fails with
// [ErrText] where xml.Marshal would silently write U+FFFD.
func Marshal(v any) ([]byte, error) {
	if raw, ok := v.(Raw); ok {
		return raw, nil
	}
	element, err := xml.Marshal(v)
	if err != nil {
		return nil, fmt.Errorf("encoding the request: %w", err)
	}
	if at := bytes.IndexFunc(element, unfit); at >= 0 {
		return nil, fmt.Errorf("%s holds %w: %s", enclosingTag(element[:at]), ErrText, textRemedy)
	}
	return element, nil
}

const textRemedy = "remove control characters, and convert it to UTF-8"

// CheckText fails with [ErrText] for text that [Marshal] would refuse.
func CheckText(text string) error {
	for _, r := range text {
		if unfit(r) {
			return fmt.Errorf("%w: %s", ErrText, textRemedy)
		}
	}
	return nil
}

// unfit counts U+FFFD in: it stands for invalid UTF-8, or for text that was
// damaged on its way here.
func unfit(r rune) bool {
	return (r < ' ' && r != '\t' && r != '\n' && r != '\r') || (r >= utf8.RuneError && r <= 0xFFFF)
}

// enclosingTag names the tag that was opened last in xml.Marshal's output.
func enclosingTag(before []byte) []byte {
	tag := before[bytes.LastIndexByte(before, '<')+1:]
	if end := bytes.IndexAny(tag, " >["); end >= 0 {
		return tag[:end]
	}
	return tag
}
