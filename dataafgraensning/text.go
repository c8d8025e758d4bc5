package dataafgraensning

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/dueslag/dueslag/internal/textfile"
)

// decodeText reads UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.
// A byte that is not UTF-8 is taken as Windows-1252. That guess cannot change a
// value, since values are ASCII and names are folded.
func decodeText(data []byte) string {
	data = bytes.TrimSuffix(textfile.UTF8(data), []byte("\x1a")) // DOS's end of file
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
	rest := strings.TrimLeft(next, uuidCharacters)
	if after, _ := utf8.DecodeRuneInString(rest); unicode.IsLetter(after) {
		return false // The f of foelsomhed does not complete a UUID that lacks a digit.
	}
	halves := []string{line[len(strings.TrimRight(line, uuidCharacters)):], strings.TrimSuffix(next, rest)}
	for i, half := range halves {
		halves[i] = strings.ReplaceAll(half, "-", "")
	}
	return !slices.Contains(halves, "") && len(halves[0])+len(halves[1]) == 32
}
