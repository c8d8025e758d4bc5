package dataafgraensning

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// decodeText reads UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.
// A byte that is not UTF-8 is taken as Windows-1252. That guess cannot change a
// value, since values are ASCII and names are folded.
func decodeText(data []byte) string {
	if wide := wideEncoding(data); wide != nil {
		data, _ = wide.NewDecoder().Bytes(data) // never fails: bad input becomes U+FFFD
	}
	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	data = bytes.TrimSuffix(data, []byte("\x1a")) // DOS's end of file
	var text strings.Builder
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(data[0])
		}
		text.WriteRune(r)
		data = data[size:]
	}
	return text.String()
}

// wideEncoding goes by the byte-order mark, or else by the zero bytes of a first character in ASCII.
func wideEncoding(data []byte) encoding.Encoding {
	switch {
	case len(data) < 4:
		return nil
	case data[0] == 0 && data[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case data[2] == 0 && data[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case data[0] == 0, data[0] == 0xfe && data[1] == 0xff:
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	case data[1] == 0, data[0] == 0xff && data[1] == 0xfe:
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	}
	return nil
}

// asterisk hides a wildcard from the YAML parser, which would take it for an
// alias. It is a private-use character, and works inside quotes and outside.
const asterisk = "\ue000"

var (
	lineEnds      = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")
	comment       = regexp.MustCompile(`(?:^|[\s\pZ])#`)
	loneAsterisk  = regexp.MustCompile(`(^|[\s\[,])\*($|[^\w])`)
	bracedUUID    = regexp.MustCompile(`\{([[:xdigit:] -]{32,})\}`)
	spaceAfterURN = regexp.MustCompile(`(?i)(urn:(?:oio:)?[a-z-]+:) +`)
)

// mendLines undoes the damage from pasting that would change the YAML's
// structure, or stop the parser. Every line keeps its number.
func (f *file) mendLines(text string) []string {
	lines := strings.Split(lineEnds.Replace(text), "\n")
	flaws := make([]flaw, len(lines))
	for i, line := range lines {
		if at := comment.FindStringIndex(line); at != nil && !inQuotes(line[:at[0]]) {
			line = line[:at[0]]
		}
		line, flaws[i] = plainText(line)
		lines[i] = strings.TrimRight(line, " \t")
	}
	for i, line := range lines {
		if i+1 < len(lines) && splitsUUID(line, lines[i+1]) {
			line, lines[i+1] = line+strings.TrimSpace(lines[i+1]), ""
			flaws[i] |= innerSpace
		}
		unbraced := bracedUUID.ReplaceAllString(line, "$1")
		mended := spaceAfterURN.ReplaceAllString(unbraced, "$1")
		flaws[i] |= flawIf(unbraced != line, wrapping) | flawIf(mended != unbraced, innerSpace)
		if flaws[i] != 0 && strings.TrimSpace(mended) != "" {
			f.warn(f.at(i+1), "%s", flaws[i].warning(shown(strings.TrimSpace(mended))))
		}
		if strings.ContainsFunc(mended, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }) {
			f.fail(f.at(i+1), "the line holds a control character: save the file as plain text")
		}
		lines[i] = loneAsterisk.ReplaceAllString(mended, "${1}"+asterisk+"${2}")
	}
	return lines
}

func inQuotes(before string) bool {
	return strings.Count(before, `"`)%2 == 1 || strings.Count(before, "'")%2 == 1
}

// splitsUUID reports whether a UUID begins on one line and ends on the next.
func splitsUUID(line, next string) bool {
	const uuidCharacters = "0123456789abcdefABCDEF-"
	next = strings.TrimSpace(next)
	halves := []string{
		line[len(strings.TrimRight(line, uuidCharacters)):],
		strings.TrimSuffix(next, strings.TrimLeft(next, uuidCharacters)),
	}
	for i, half := range halves {
		halves[i] = strings.ReplaceAll(half, "-", "")
	}
	return !slices.Contains(halves, "") && len(halves[0])+len(halves[1]) == 32
}
