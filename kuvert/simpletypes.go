package kuvert

import (
	"strconv"
	"strings"
)

// simpleType is a type of XML Schema that a signature uses.
type simpleType struct {
	valid    func(string) bool
	expected string
}

var (
	stringType  = &simpleType{valid: func(string) bool { return true }}
	integerType = &simpleType{isInteger, expectedInteger}
	base64Type  = &simpleType{isBase64Binary, "expected Base64"}
)

// isBase64Binary checks length and padding. Like libxml2, it passes over
// characters that are not of the alphabet.
func isBase64Binary(s string) bool {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
	var digits, padding, last int
	for i := range len(s) {
		switch digit := strings.IndexByte(alphabet, s[i]); {
		case s[i] == '=':
			padding++
		case digit >= 0 && padding > 0:
			return false
		case digit >= 0:
			digits, last = digits+1, digit
		}
	}
	return padding <= 2 && (digits+padding)%4 == 0 && last%(1<<(2*padding)) == 0
}

// isURIReference checks RFC 3986 as libxml2 reads it, but for the characters
// that xs:anyURI leaves to be escaped later.
func isURIReference(s string) bool {
	if scheme, rest := cutBefore(s, ":/?#"); strings.HasPrefix(rest, ":") {
		const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
		if strings.IndexAny(scheme, letters) != 0 || strings.Trim(scheme, letters+"0123456789+-.") != "" {
			return false
		}
		s = rest[1:]
	}
	s, ok := strings.CutPrefix(s, "//")
	if ok {
		if s, ok = afterAuthority(s); !ok {
			return false
		}
	}
	path, fragment, _ := strings.Cut(s, "#")
	return !strings.ContainsAny(path, "[]") && !strings.Contains(fragment, "#") && wellEscaped(s)
}

func afterAuthority(s string) (rest string, ok bool) {
	if user, rest := cutBefore(s, "@/?#[]"); strings.HasPrefix(rest, "@") && wellEscaped(user) {
		s = rest[1:]
	}
	if strings.HasPrefix(s, "[") {
		_, rest, ok = strings.Cut(s, "]")
	} else {
		s, rest = cutBefore(s, ":@/?#[]")
		ok = wellEscaped(s)
	}
	if port, found := strings.CutPrefix(rest, ":"); found {
		n := leadingDigits(port)
		_, err := strconv.ParseInt(port[:n], 10, 32)
		rest, ok = port[n:], ok && err == nil
	}
	return rest, ok && (rest == "" || strings.Contains("/?#", rest[:1]))
}

func wellEscaped(s string) bool {
	for i := range len(s) {
		if s[i] == '%' && !fits(s[i+1:min(len(s), i+3)], "ff") {
			return false
		}
	}
	return true
}

// cutBefore cuts s before the first of the delimiters, or at its end.
func cutBefore(s, delimiters string) (before, rest string) {
	if i := strings.IndexAny(s, delimiters); i >= 0 {
		return s[:i], s[i:]
	}
	return s, ""
}
