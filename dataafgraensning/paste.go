package dataafgraensning

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// flaw is a set of the marks that PDFs and spreadsheets leave on a value. We
// read past them, and warn, because the same text may be in the real agreement.
type flaw uint

const (
	oddSpace flaw = 1 << iota
	invisible
	oddDash
	oddCharacter
	innerSpace
	wrapping
	misplacedHyphen
	extraPrefix
	oddSeparator
	levelName
)

var flawNames = [...]string{
	"a no-break or other unusual space",
	"an invisible character",
	"a dash that is not a hyphen",
	"a typographic character",
	"a stray space or line break",
	"braces or quotation marks",
	"a missing or misplaced hyphen",
	"a needless prefix",
	"a separator that is not a comma",
	"a name in place of the UUID",
}

func flawIf(found bool, f flaw) flaw {
	if found {
		return f
	}
	return 0
}

func (f flaw) warning(readAs string) string {
	var names []string
	for i, name := range flawNames {
		if f&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return fmt.Sprintf("text with %s would fail in the administration module; read as %s", strings.Join(names, " and "), readAs)
}

// plainText turns typographic characters into their ASCII kin, and drops the invisible ones.
func plainText(text string) (string, flaw) {
	var found flaw
	var plain strings.Builder
	for _, r := range text {
		switch {
		case ' ' <= r && r <= '~', r == '\t', r == '\n', r == '\r':
			plain.WriteRune(r)
		case unicode.IsSpace(r):
			found |= oddSpace
			plain.WriteByte(' ')
		// PDF readers copy a hyphen at the end of a line as U+0002 or U+FFFE.
		case unicode.In(r, unicode.Cf, unicode.Variation_Selector), r == '\x02', r == '\ufffe':
			found |= invisible
		case unicode.Is(unicode.Dash, r), r == '\u2043':
			found |= oddDash
			plain.WriteByte('-')
		case strings.ContainsRune("“”„‟«»", r):
			found |= oddCharacter
			plain.WriteByte('"')
		case strings.ContainsRune("‘’‚‛", r):
			found |= oddCharacter
			plain.WriteByte('\'')
		case 'ﬀ' <= r && r <= 'ﬆ', '！' <= r && r <= '～': // ligatures and full-width forms
			found |= oddCharacter
			plain.WriteString(norm.NFKC.String(string(r)))
		default:
			plain.WriteRune(r)
		}
	}
	return plain.String(), found
}

// fold reduces a name to its ASCII letters and digits. Without æ, ø and å, and
// the usual ways to type them, a name is the same in every code page.
func fold(name string) string {
	return danishLetters.Replace(strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
			return r
		}
		return -1
	}, strings.ToLower(name)))
}

var danishLetters = strings.NewReplacer("foel", "fl", "fol", "fl", "saer", "sr", "omraad", "omrd", "omrad", "omrd")

// Danish spreadsheets write 27.10 as 27,10, which is also the list of 27 and 10.
var decimalComma = regexp.MustCompile(`(?:^|[^\d.])(\d\d,\d\d)(?:$|[^\d.])`)

// readList reads pasted text that holds any number of values. It returns the
// good values also when there are bad ones.
func readList(text string, read kind) (values []string, found flaw, errs []error) {
	text, found = plainText(text)
	found |= flawIf(strings.Contains(text, ";"), oddSeparator)
	found |= flawIf(strings.Trim(text, " \t") != text, innerSpace)
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == ';' }) {
		words := strings.Fields(item)
		if len(words) == 0 {
			continue
		}
		value, f, err := readOne(strings.Join(words, ""), read)
		if err == nil {
			values = append(values, value)
			found |= f | flawIf(len(words) > 1 && f&levelName == 0, innerSpace)
		} else if column, f := readColumn(words, read); column != nil {
			values = append(values, column...)
			found |= f | oddSeparator
		} else {
			errs = append(errs, fmt.Errorf("%s %w", quote(strings.TrimSpace(item)), err))
		}
	}
	return values, found, errs
}

var unwrap = strings.NewReplacer("{", "", "}", "", "[", "", "]", "", `="`, "", `"`, "", "'", "")

func readOne(word string, read kind) (string, flaw, error) {
	bare := unwrap.Replace(word)
	value, f, err := read(strings.ToLower(bare))
	return value, f | flawIf(bare != word, wrapping), err
}

// readColumn reads values that have only white space between them, as a
// spreadsheet's column has. It returns nil unless every word is accounted for.
func readColumn(words []string, read kind) (values []string, found flaw) {
	const longestValue = 80
	var pending string
	for _, word := range words {
		if pending += word; len(pending) > longestValue {
			return nil, 0
		}
		// A lone 27 or * is more likely a piece of a KLE number than a value.
		if value, f, err := readOne(pending, read); err == nil && len(value) > len("27") {
			values, found, pending = append(values, value), found|f, ""
		}
	}
	if pending != "" {
		return nil, 0
	}
	return values, found
}
