package xmlscan

import (
	"strings"
	"unicode/utf8"
)

// Text returns the content of a Text, CDATA or ProcInst, with references
// resolved and line ends normalised.
func (s *Scanner) Text() string {
	switch {
	case !s.escaped:
		return s.text
	case s.src[s.Offset] == '<':
		return NormalizeLineEnds(s.text)
	}
	return unescape(s.text, false)
}

func (s *Scanner) charData() Kind {
	src, escaped := s.src, false
	for i := s.pos; i >= 0; {
		if i = skipPlainText(src, i); i == len(src) {
			return s.truncated()
		}
		switch src[i] {
		case '<':
			s.text, s.escaped, s.pos = src[s.pos:i], escaped, i
			return Text
		case '&':
			escaped = true
			i = s.reference(i)
		case '\r':
			escaped = true
			i++
		case ']':
			if strings.HasPrefix(src[i:], "]]>") {
				return s.fail(i, "text holds ]]>: expected ]]&gt;")
			}
			i++
		default:
			i = s.char(i)
		}
	}
	return Done
}

// char checks the byte at i and returns i+1, or -1. In valid UTF-8 only
// control characters, U+FFFE and U+FFFF are not XML.
func (s *Scanner) char(i int) int {
	c := s.src[i]
	if c < ' ' && class[c]&space == 0 || c == 0xEF && s.src[i+1] == 0xBF && s.src[i+2] >= 0xBE {
		s.fail(i, "a control character or non-character that XML does not allow")
		return -1
	}
	return i + 1
}

// until reads from i through the delimiter, and keeps what came before as text.
func (s *Scanner) until(i int, delimiter string) bool {
	n := strings.Index(s.src[i:], delimiter)
	if n < 0 {
		s.truncated()
		return false
	}
	head := s.src[:i+n]
	s.text, s.escaped, s.pos = head[i:], false, i+n+len(delimiter)
	for i >= 0 {
		if i = skipPlainText(head, i); i == len(head) {
			return true
		}
		s.escaped = s.escaped || head[i] == '\r'
		i = s.char(i)
	}
	return false
}

func (s *Scanner) cdata() Kind {
	if !s.until(s.pos+len("<![CDATA["), "]]>") {
		return Done
	}
	return CDATA
}

// comment reads markup that starts with <! and is no CDATA section.
func (s *Scanner) comment() bool {
	switch rest := s.src[s.pos:]; {
	case strings.HasPrefix(rest, "<!DOCTYPE"):
		s.fail(s.pos, "a DOCTYPE is not allowed: remove it")
	case strings.HasPrefix("<!--", rest), strings.HasPrefix("<![CDATA[", rest):
		s.truncated()
	case !strings.HasPrefix(rest, "<!--"):
		s.fail(s.pos, "expected a comment, or within an element a CDATA section, after <!")
	case !s.until(s.pos+len("<!--"), "--"):
	case !strings.HasPrefix(s.src[s.pos:], ">"):
		s.fail(s.pos, "expected > after -- in a comment")
	default:
		s.pos++
	}
	return s.err == nil
}

func (s *Scanner) procInst() Kind {
	from := s.pos + len("<?")
	to := ncname(s.src, from)
	data := skipSpace(s.src, to)
	switch s.Local = s.src[from:to]; {
	case strings.EqualFold(s.Local, "xml"):
		return s.fail(s.pos, "the XML declaration must come first, with nothing before it, and in lower case")
	case to == from, data == to && !strings.HasPrefix(s.src[to:], "?>"):
		return s.fail(to, "expected a name and then white space or ?> after <?")
	case !s.until(data, "?>"):
		return Done
	}
	return ProcInst
}

// declaration reads the XML declaration, if there is one. What the encoding
// means has been dealt with before the scanner sees the document.
func (s *Scanner) declaration() bool {
	if !strings.HasPrefix(s.src, "<?xml") || skipSpace(s.src, len("<?xml")) == len("<?xml") {
		return true
	}
	s.pos = len("<?xml")
	version, _ := s.pseudoAttribute("version")
	minor, ok := strings.CutPrefix(version, "1.")
	if !ok || minor == "" || strings.Trim(minor, "0123456789") != "" {
		s.fail(0, `expected version="1.0" first in the XML declaration`)
	}
	if encoding, ok := s.pseudoAttribute("encoding"); ok && !IsNCName(encoding) {
		s.fail(0, "expected the name of an encoding in the XML declaration")
	}
	if standalone, ok := s.pseudoAttribute("standalone"); ok && standalone != "yes" && standalone != "no" {
		s.fail(0, `expected standalone="yes" or "no" in the XML declaration`)
	}
	if s.pos = skipSpace(s.src, s.pos); !strings.HasPrefix(s.src[s.pos:], "?>") {
		s.fail(s.pos, "expected ?> to end the XML declaration")
		return false
	}
	s.pos += len("?>")
	return s.err == nil
}

func (s *Scanner) pseudoAttribute(name string) (string, bool) {
	from := skipSpace(s.src, s.pos)
	if from == s.pos || !strings.HasPrefix(s.src[from:], name) {
		return "", false
	}
	quote := openingQuote(s.src, from+len(name))
	if quote < 0 {
		return "", false
	}
	n := strings.IndexByte(s.src[quote+1:], s.src[quote])
	if n < 0 {
		return "", false
	}
	s.pos = quote + n + 2
	return s.src[quote+1 : s.pos-1], true
}

// reference checks the reference at i and returns its end, or -1.
func (s *Scanner) reference(i int) int {
	_, n := parseReference(s.src[i:])
	if n == 0 {
		s.fail(i, "expected &amp; &lt; &gt; &quot; &apos; or the number of a character that XML allows after &")
		return -1
	}
	return i + n
}

// parseReference returns the character and length of the reference that s
// starts with; the length is 0 if there is none.
func parseReference(s string) (r rune, n int) {
	if !strings.HasPrefix(s, "&#") {
		for i, name := range [...]string{"&lt;", "&gt;", "&amp;", "&quot;", "&apos;"} {
			if strings.HasPrefix(s, name) {
				return rune(`<>&"'`[i]), len(name)
			}
		}
		return 0, 0
	}
	base, n := rune(10), len("&#")
	if strings.HasPrefix(s, "&#x") {
		base, n = 16, len("&#x")
	}
	for ; n < len(s) && r <= utf8.MaxRune; n++ {
		switch c := rune(s[n]); {
		case '0' <= c && c <= '9':
			r = r*base + c - '0'
		case base == 16 && 'a' <= c|0x20 && c|0x20 <= 'f':
			r = r*base + (c | 0x20) - 'a' + 10
		case c == ';' && IsChar(r):
			return r, n + 1
		default:
			return 0, 0
		}
	}
	return 0, 0
}

// unescape resolves the references, all checked already, in text or an attribute's value.
func unescape(s string, attribute bool) string {
	s = NormalizeLineEnds(s)
	var b strings.Builder
	b.Grow(len(s))
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case c == '&':
			r, n := parseReference(s[i:])
			b.WriteRune(r)
			i += n - 1
		case attribute && class[c]&space != 0:
			b.WriteByte(' ')
		default:
			b.WriteByte(c)
		}
	}
	return b.String()
}

// NormalizeLineEnds turns CRLF and CR into LF, as every XML parser does first.
func NormalizeLineEnds(s string) string {
	return strings.ReplaceAll(strings.ReplaceAll(s, "\r\n", "\n"), "\r", "\n")
}
