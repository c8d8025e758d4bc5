package dataafgraensning

import (
	"encoding/hex"
	"errors"
	"slices"
	"strings"
)

// A kind reads one value, already free of spaces and in lower case, into its
// plain form. The flaw, if any, is what the administration module would not take.
type kind func(text string) (value string, f flaw, err error)

func readUUID(text string) (string, flaw, error) {
	bare := strings.TrimPrefix(text, "urn:uuid:")
	digits := strings.ReplaceAll(bare, "-", "")
	if _, err := hex.DecodeString(digits); err != nil || len(digits) != 32 {
		switch {
		case strings.Contains(text, "*"):
			return "", 0, errors.New("is a wildcard, which only KLE can have: list each UUID")
		case len(digits) == 32 && strings.ContainsAny(digits, "oil"):
			return "", 0, errors.New("is no UUID: look for the letter O in place of 0, or l or I in place of 1")
		}
		return "", 0, errors.New("is no UUID: write 32 hexadecimal digits in groups of 8-4-4-4-12")
	}
	value := digits[:8] + "-" + digits[8:12] + "-" + digits[12:16] + "-" + digits[16:20] + "-" + digits[20:]
	return value, flawIf(value != bare, misplacedHyphen) | flawIf(bare != text, extraPrefix), nil
}

func readCVR(text string) (string, flaw, error) {
	bare := cutAnyPrefix(text, "urn:oio:cvr-nr:", "urn:oio:cvr:")
	value := cutAnyPrefix(bare, "dk-", "dk")
	switch {
	case strings.Contains(value, "*"):
		return "", 0, errors.New("is a wildcard, which cannot stand for authorities: list each CVR number")
	case isDigits(value) && len(value) == 7:
		return "", 0, errors.New("is no CVR number: it has seven digits, so a spreadsheet may have dropped a leading zero")
	case !isDigits(value) || len(value) != 8:
		return "", 0, errors.New("is no CVR number: write eight digits")
	}
	return value, flawIf(value != bare, extraPrefix), nil
}

func readKLE(text string) (string, flaw, error) {
	value := strings.TrimPrefix(text, "urn:oio:kle:")
	if _, ok := parseKLEPattern(value); ok {
		return value, 0, nil
	}
	switch {
	case strings.ContainsAny(value, "-?"):
		return "", 0, errors.New("is no KLE number: ranges and ? are not allowed, so list each, as in 27.*, 28.12.*")
	case slices.ContainsFunc(strings.Split(value, "."), func(group string) bool { return len(group) == 1 && isDigits(group) }):
		return "", 0, errors.New("is no KLE number: each group has two digits, so a spreadsheet may have dropped a zero")
	}
	return "", 0, errors.New("is no KLE number: write it as 27.03.04, 27.03.*, 27.* or *")
}

func readFoelsomhed(text string) (string, flaw, error) {
	name := fold(text)
	for _, l := range levels {
		if slices.ContainsFunc(l.names, func(known string) bool { return fold(known) == name }) {
			return l.uuid, levelName, nil
		}
	}
	value, f, err := readUUID(text)
	if err != nil || levelOf(value) < 0 {
		return "", 0, errors.New("is none of the four levels: write " + levelList())
	}
	return value, f, nil
}

// levels are the sensitivities, lowest first. The first name is the one shown.
var levels = [...]struct {
	uuid  string
	names []string
}{
	{IkkeFortrolige, []string{"ikke fortrolige", "ikke fortrolig", "ikke fortrolige data"}},
	{Fortrolige, []string{
		"fortrolige", "fortrolig", "fortrolige personoplysninger", "fortrolige forretningsdata",
		"fortrolige personoplysninger eller fortrolige forretningsdata",
		"almindelige personoplysninger", "almindelige personoplysninger eller fortrolige forretningsdata",
	}},
	{Foelsomme, []string{
		"følsomme", "følsom", "følsomme personoplysninger", "følsomme forretningsdata",
		"følsomme personoplysninger eller følsomme forretningsdata",
	}},
	{SaerligtBeskyttede, []string{"særligt beskyttede", "særligt beskyttet", "særligt beskyttede oplysninger"}},
}

// levelOf returns the index in levels of a UUID in any letter case, or -1.
func levelOf(uuid string) int {
	for i := range levels {
		// The first digit tells the four apart, and spares three comparisons.
		if known := levels[i].uuid; len(uuid) == len(known) && uuid[0] == known[0] && (uuid == known || strings.EqualFold(uuid, known)) {
			return i
		}
	}
	return -1
}

func levelText(level int) string { return levels[level].uuid + " (" + levels[level].names[0] + ")" }

func levelList() string {
	return levelText(0) + ", " + levelText(1) + ", " + levelText(2) + " or " + levelText(3)
}

// uuidKey is a UUID's 16 bytes, which have no letter case.
type uuidKey [16]byte

func parseUUID(text string) (key uuidKey, ok bool) {
	if len(text) != 36 || text[8] != '-' || text[13] != '-' || text[18] != '-' || text[23] != '-' {
		return key, false
	}
	var seen byte
	for i, at := range &hexPairs {
		high, low := hexValues[text[at]], hexValues[text[at+1]]
		key[i] = high<<4 | low
		seen |= high | low
	}
	return key, seen < 16
}

var hexPairs = [16]int{0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34}

var hexValues = func() (values [256]byte) {
	for c := range values {
		values[c] = 0xff
	}
	for value := range byte(16) {
		values["0123456789abcdef"[value]] = value
		values["0123456789ABCDEF"[value]] = value
	}
	return values
}()

// kleKey packs a KLE number or pattern: a byte for each group, which holds the
// group's value plus one, so that 00 differs from a group that is left out.
type kleKey uint32

const (
	kleWildcard kleKey = 1 << 24 // alone, it is the pattern *
	kleGroup1   kleKey = 0xff0000
	kleGroup2   kleKey = 0x00ff00
)

// parseKLE reads one to three groups of two digits with dots between them.
func parseKLE(text string) (key kleKey, ok bool) {
	if len(text) != 2 && len(text) != 5 && len(text) != 8 {
		return 0, false
	}
	for at, shift := 0, 16; at < len(text); at, shift = at+3, shift-8 {
		tens, ones := text[at]-'0', text[at+1]-'0'
		if tens > 9 || ones > 9 || at > 0 && text[at-1] != '.' {
			return 0, false
		}
		key |= kleKey(tens*10+ones+1) << shift
	}
	return key, true
}

func parseKLEPattern(text string) (kleKey, bool) {
	if text == "*" {
		return kleWildcard, true
	}
	number, wild := strings.CutSuffix(text, ".*")
	key, ok := parseKLE(number)
	// Nothing lies below a third group, so 27.03.04.* is 27.03.04.
	if wild && len(number) < len("27.03.04") {
		key |= kleWildcard
	}
	return key, ok
}

func isDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }

func cutAnyPrefix(text string, prefixes ...string) string {
	for _, prefix := range prefixes {
		if rest, ok := strings.CutPrefix(text, prefix); ok {
			return rest
		}
	}
	return text
}
