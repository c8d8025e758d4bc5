package kuvert

import (
	"strings"
	"unique"

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/internal/xmlscan"
)

// ID is the content of a UUIDIdentifikator or a URNIdentifikator. The schema
// lets both hold any string, also an empty one. The zero ID is an absent
// element, which the scope rules tell from an empty one.
//
// == compares IDs as they were written; [ID.Equal] ignores the case of a UUID.
type ID struct {
	value string
	form  idForm
}

type idForm uint8

const (
	absentID idForm = iota
	uuidID
	urnID
	hollowID // an element with neither inside, which only a lenient reader lets through
)

// UUID returns s as a UUIDIdentifikator.
func UUID(s string) ID { return ID{xmlscan.Trim(s), uuidID} }

// URN returns s as a URNIdentifikator.
func URN(s string) ID { return ID{xmlscan.Trim(s), urnID} }

// Present reports whether the element was there, even if it was empty.
func (id ID) Present() bool { return id.form != absentID }

// chosen reports whether there is a UUIDIdentifikator or a URNIdentifikator to write.
func (id ID) chosen() bool { return id.form == uuidID || id.form == urnID }

// IsURN reports whether the identifier is a URNIdentifikator.
func (id ID) IsURN() bool { return id.form == urnID }

// Value returns the identifier without padding, or "" if it is absent or
// empty. It may hold a CPR number: log the ID itself instead.
func (id ID) Value() string { return id.value }

// String returns the value with whatever could be a CPR number masked.
func (id ID) String() string {
	if isUUID(id.value) {
		return id.value
	}
	return redact.Text(id.value)
}

// Equal reports whether the two are the same but for the case of a UUID.
func (id ID) Equal(other ID) bool { return id.folded() == other.folded() }

func (id ID) folded() ID {
	if uuid, ok := id.UUID(); ok && !strings.HasSuffix(id.value, uuid) {
		id.value = id.value[:len(id.value)-len(uuid)] + uuid
	}
	return id
}

// UUID returns the identifier in lower case if it has the form of a UUID,
// bare or after urn:uuid:.
func (id ID) UUID() (string, bool) {
	if s, _ := cutPrefixFold(id.value, "urn:uuid:"); isUUID(s) {
		return strings.ToLower(s), true
	}
	return "", false
}

// CVR returns the eight digits of urn:oio:cvr-nr:NNNNNNNN, as the specification
// has it, of urn:oio:cvr:NNNNNNNN, as the broker sends it, or the digits alone.
func (id ID) CVR() (string, bool) {
	if s, _ := id.after("urn:oio:cvr-nr:", "urn:oio:cvr:"); len(s) == 8 && isDigits(s) {
		return s, true
	}
	return "", false
}

// CPR returns the number in urn:oio:cpr-nr:NNNNNNNNNN or urn:oio:cpr:NNNNNNNNNN,
// which may have a hyphen after the date.
func (id ID) CPR() (CPR, bool) {
	s, ok := id.after("urn:oio:cpr-nr:", "urn:oio:cpr:")
	if len(s) == 11 && s[6] == '-' {
		s = s[:6] + s[7:]
	}
	if ok && len(s) == 10 && isDigits(s) {
		return CPR{unique.Make(s)}, true
	}
	return CPR{}, false
}

// KLE returns the subject in urn:oio:kle:32.01.01: one to three groups of two digits.
func (id ID) KLE() (string, bool) {
	s, ok := cutPrefixFold(id.value, "urn:oio:kle:")
	if ok && len(s)%3 == 2 && len(s) <= 8 && fits(s, "00.00.00"[:len(s)]) {
		return s, true
	}
	return "", false
}

func (id ID) after(prefix, alternative string) (string, bool) {
	if s, ok := cutPrefixFold(id.value, prefix); ok {
		return s, true
	}
	return cutPrefixFold(id.value, alternative)
}

// CPR is a personal identification number. It is masked when it is printed,
// logged or marshalled; only [CPR.Digits] gives it away.
type CPR struct {
	// A handle, because fmt calls no method on a CPR in an unexported field.
	digits unique.Handle[string]
}

// Digits returns the ten digits, or "" for the zero CPR.
func (c CPR) Digits() string {
	if c == (CPR{}) {
		return ""
	}
	return c.digits.Value()
}

// String returns a mask.
func (c CPR) String() string { return redact.CPR(c.Digits()) }

func cutPrefixFold(s, prefix string) (string, bool) {
	if len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix) {
		return s[len(prefix):], true
	}
	return s, false
}

func isUUID(s string) bool { return fits(s, "ffffffff-ffff-ffff-ffff-ffffffffffff") }

// fits matches s against a pattern in which 0 is a digit and f a hexadecimal digit.
func fits(s, pattern string) bool {
	if len(s) != len(pattern) {
		return false
	}
	for i := range len(s) {
		c, want := s[i], pattern[i]
		if c != want && (want != '0' || !isDigit(c)) && (want != 'f' || !isHex(c)) {
			return false
		}
	}
	return true
}

func isDigit(c byte) bool { return c-'0' < 10 }
func isHex(c byte) bool   { return isDigit(c) || (c|0x20)-'a' < 6 }

func isDigits(s string) bool { return s != "" && leadingDigits(s) == len(s) }

func leadingDigits(s string) (n int) {
	for n < len(s) && isDigit(s[n]) {
		n++
	}
	return n
}
