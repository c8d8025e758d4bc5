package xmlscan

import (
	"math/bits"
	"unicode/utf8"
)

// Classes of bytes. The plain ones need no second look where they stand.
const (
	space = 1 << iota
	nameStart
	nameChar
	plainText
	plainValue
)

var class = func() (class [256]uint8) {
	for c := ' '; c < 256; c++ {
		switch c {
		case '<', '&', 0xEF:
		case ']':
			class[c] = plainValue
		case '"', '\'':
			class[c] = plainText
		default:
			class[c] = plainText | plainValue
		}
		if 'a' <= c|0x20 && c|0x20 <= 'z' || c == '_' {
			class[c] |= nameStart | nameChar
		} else if '0' <= c && c <= '9' || c == '-' || c == '.' {
			class[c] |= nameChar
		}
	}
	class[' '] |= space
	class['\t'], class['\n'], class['\r'] = space|plainText, space|plainText, space
	return class
}()

// Eight bytes are looked at in one step, as the lanes of a word.
const (
	lanes    = 0x0101010101010101
	highBits = 0x80 * lanes
)

func word(s string) uint64 {
	_ = s[7]
	return uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
		uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
}

func skipSpace(s string, i int) int {
	for i < len(s) && class[s[i]]&space != 0 {
		i++
		for i+8 <= len(s) {
			other := word(s[i:i+8]) ^ ' '*lanes
			if other != 0 {
				i += bits.TrailingZeros64(other) / 8
				break
			}
			i += 8
		}
	}
	return i
}

// skipPlainText returns the place of the next byte that is not plainText.
func skipPlainText(s string, i int) int {
	for i+8 <= len(s) {
		// The first lane that borrows or has its high bit set holds a control
		// character, one of <&] or a byte beyond ASCII.
		w := word(s[i : i+8])
		suspects := (w | (w - ' '*lanes) | ((w ^ '<'*lanes) - lanes) | ((w ^ '&'*lanes) - lanes) | ((w ^ ']'*lanes) - lanes)) & highBits
		if suspects == 0 {
			i += 8
			continue
		}
		if i += bits.TrailingZeros64(suspects) / 8; class[s[i]]&plainText == 0 {
			return i
		}
		i++
	}
	for i < len(s) && class[s[i]]&plainText != 0 {
		i++
	}
	return i
}

// ncname returns the end of the name without a colon that starts at from.
func ncname(s string, from int) int {
	i := from
	for want := uint8(nameStart); i < len(s) && class[s[i]]&want != 0; want = nameChar {
		for i++; i+8 <= len(s); i += 8 {
			// A lane stays clear if it holds an ASCII letter.
			w := word(s[i:i+8]) | 0x20*lanes
			if others := (w | (w - 'a'*lanes) | (w + (0x7F-'z')*lanes)) & highBits; others != 0 {
				i += bits.TrailingZeros64(others) / 8
				break
			}
		}
	}
	if i < len(s) && s[i] >= utf8.RuneSelf {
		return unicodeName(s, from)
	}
	return i
}

func unicodeName(s string, from int) int {
	for i, r := range s[from:] {
		if !isNameStart(r) && (i == 0 || !isNameRest(r)) {
			return from + i
		}
	}
	return len(s)
}

func isNameStart(r rune) bool {
	if r < utf8.RuneSelf {
		return class[r]&nameStart != 0
	}
	return 0xC0 <= r && r <= 0x2FF && r != 0xD7 && r != 0xF7 ||
		0x370 <= r && r <= 0x1FFF && r != 0x37E ||
		r == 0x200C || r == 0x200D ||
		0x2070 <= r && r <= 0x218F ||
		0x2C00 <= r && r <= 0x2FEF ||
		0x3001 <= r && r <= 0xD7FF ||
		0xF900 <= r && r <= 0xFDCF ||
		0xFDF0 <= r && r <= 0xFFFD ||
		0x10000 <= r && r <= 0xEFFFF
}

func isNameRest(r rune) bool {
	if r < utf8.RuneSelf {
		return class[r]&nameChar != 0
	}
	return r == 0xB7 || 0x300 <= r && r <= 0x36F || r == 0x203F || r == 0x2040
}

// IsNCName reports whether s is an XML name without a colon.
func IsNCName(s string) bool { return s != "" && ncname(s, 0) == len(s) }

// IsChar reports whether an XML document can hold r.
func IsChar(r rune) bool {
	return r == '\t' || r == '\n' || r == '\r' ||
		' ' <= r && r <= 0xD7FF || 0xE000 <= r && r <= 0xFFFD || 0x10000 <= r && r <= utf8.MaxRune
}

// IsSpace reports whether c is white space to XML.
func IsSpace(c byte) bool { return class[c]&space != 0 }

// Trim removes what XML calls white space from both ends of s.
func Trim(s string) string {
	for s != "" && IsSpace(s[0]) {
		s = s[1:]
	}
	for s != "" && IsSpace(s[len(s)-1]) {
		s = s[:len(s)-1]
	}
	return s
}
