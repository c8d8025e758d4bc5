// Package xmlscan is a pull parser for XML 1.0 with namespaces and without
// DTDs. It checks well-formedness in full and returns substrings of its input,
// so that reading a document allocates next to nothing.
package xmlscan

import (
	"math"
	"strings"
)

// Kind says what the scanner has just read. Comments are passed over, as is
// everything outside the root element.
type Kind uint8

// The kinds of token.
const (
	Done Kind = iota // the end of the document, or an error: see [Scanner.Err]
	Start
	End
	Text
	CDATA
	ProcInst
)

// Limits bound the work that one element can cause.
type Limits struct {
	Depth      int // open elements
	Attributes int // on one element, namespace declarations aside
	Namespaces int // declarations in scope at once
}

// Unlimited is for input that has passed a scanner before.
var Unlimited = Limits{math.MaxInt, math.MaxInt, math.MaxInt}

// Error is the first fault in a document. Its reason quotes nothing from it.
type Error struct {
	Offset int
	Reason string
	Limit  bool // the document may be well-formed, but is past a limit
}

// Scanner reads one document. Its exported fields describe the latest token.
type Scanner struct {
	Offset int    // where the token begins
	Space  string // of a Start
	Local  string // of a Start; the target of a ProcInst
	Attrs  []Attr // of a Start, without namespace declarations

	// Known are namespaces that the caller will compare with. The scanner hands
	// out these very strings, which are equal by address.
	Known []string

	src     string
	pos     int
	limits  Limits
	err     *Error
	text    string
	escaped bool // text holds references or carriage returns
	empty   bool // the latest Start closed itself
	open    []element
	namespaces
}

// element is an open element: where its name is, and how many bindings were
// in scope before it.
type element struct{ from, to, bindings int }

// Reset starts on a document, which must be valid UTF-8, as if it stood where
// the inherited declarations are in scope. It keeps the scanner's buffers.
func (s *Scanner) Reset(src string, limits Limits, inherited *Scope) {
	if s.src != "" || s.err != nil {
		s.Release()
	}
	s.src, s.limits = src, limits
	s.inherit(inherited)
}

// Release drops every reference to the document.
func (s *Scanner) Release() {
	*s = Scanner{Known: s.Known, Attrs: recycle(s.Attrs), open: s.open[:0], namespaces: namespaces{bindings: recycle(s.bindings)}}
}

// recycle empties a buffer, or drops one that an odd document has made large.
func recycle[T any](buffer []T) []T {
	if cap(buffer) > 2*fewEnoughToSearch {
		return nil
	}
	clear(buffer[:cap(buffer)])
	return buffer[:0]
}

// Err returns the fault that stopped the scanner, if any.
func (s *Scanner) Err() *Error { return s.err }

// Depth returns the number of open elements.
func (s *Scanner) Depth() int { return len(s.open) }

// Path returns the local names of the open elements.
func (s *Scanner) Path() []string {
	names := make([]string, len(s.open))
	for i, e := range s.open {
		names[i] = s.localName(e)
	}
	return names
}

// Ended returns, just after an End, the element's local name and where its start tag begins.
func (s *Scanner) Ended() (local string, offset int) {
	e := s.open[:len(s.open)+1][len(s.open)]
	return s.localName(e), e.from - len("<")
}

func (s *Scanner) localName(e element) string {
	name := s.src[e.from:e.to]
	return name[strings.IndexByte(name, ':')+1:]
}

// Since returns the source from offset up to the end of the latest token.
func (s *Scanner) Since(offset int) string { return s.src[offset:s.pos] }

// Next reads a token. An empty-element tag is a Start and then an End.
func (s *Scanner) Next() Kind {
	if s.empty {
		s.empty = false
		return s.pop()
	}
	if s.err != nil {
		return Done
	}
	if len(s.open) == 0 {
		return s.outsideRoot()
	}
	for {
		s.Offset = s.pos
		rest := s.src[s.pos:]
		switch {
		case len(rest) < 2:
			return s.truncated()
		case rest[0] != '<':
			return s.charData()
		case rest[1] == '/':
			return s.endTag()
		case rest[1] == '?':
			return s.procInst()
		case rest[1] != '!':
			return s.startTag()
		case strings.HasPrefix(rest, "<![CDATA["):
			return s.cdata()
		case !s.comment():
			return Done
		}
	}
}

// NextNonBlank is Next for content in which white space means nothing. It
// passes over literal white space, also at the beginning of a Text.
func (s *Scanner) NextNonBlank() Kind {
	if s.empty || len(s.open) == 0 || s.err != nil {
		return s.Next()
	}
	src, i := s.src, s.pos
	if i < len(src) && src[i] != '<' {
		i = skipSpace(src, i)
	}
	if s.Offset, s.pos = i, i; i+1 < len(src) && src[i] == '<' {
		if c := src[i+1]; c == '/' {
			return s.endTag()
		} else if class[c]&nameStart != 0 {
			return s.startTag()
		}
	}
	return s.Next()
}

// PlainText reads the rest of the open element, End and all, if that is text
// with nothing to resolve. Otherwise it reads nothing.
func (s *Scanner) PlainText() (text string, ok bool) {
	src, from := s.src, s.pos
	to := skipPlainText(src, from)
	if s.empty || s.err != nil || !strings.HasPrefix(src[to:], "</") {
		return "", false
	}
	s.Offset, s.pos = to, to
	s.endTag()
	return src[from:to], true
}

// Skip reads on through the End of the innermost open element.
func (s *Scanner) Skip() {
	for depth := len(s.open); len(s.open) >= depth && s.NextNonBlank() != Done; {
		continue
	}
}

// outsideRoot reads what stands before the root element, or after it.
func (s *Scanner) outsideRoot() Kind {
	before := s.pos == 0
	if before && !s.declaration() {
		return Done
	}
	for s.err == nil {
		s.pos = skipSpace(s.src, s.pos)
		s.Offset = s.pos
		rest := s.src[s.pos:]
		switch {
		case rest == "" && before:
			return s.fail(s.pos, "the document is empty: expected a root element")
		case rest == "":
			return Done
		case strings.HasPrefix(rest, "<?"):
			s.procInst()
		case strings.HasPrefix(rest, "<!"):
			s.comment()
		case !before:
			return s.fail(s.pos, "expected nothing after the root element")
		case rest[0] != '<':
			return s.fail(s.pos, "this is not XML: expected <")
		default:
			return s.startTag()
		}
	}
	return Done
}

func (s *Scanner) pop() Kind {
	last := len(s.open) - 1
	if keep := s.open[last].bindings; keep < len(s.bindings) {
		s.unbind(keep)
	}
	s.open = s.open[:last]
	return End
}

func (s *Scanner) fail(offset int, reason string) Kind {
	if offset >= len(s.src) && len(s.open) > 0 {
		reason = reasonTruncated
	}
	if s.err == nil {
		s.err = &Error{Offset: offset, Reason: reason}
	}
	s.empty = false
	return Done
}

const reasonTruncated = "the document ends too early: it may have been cut off"

func (s *Scanner) truncated() Kind { return s.fail(len(s.src), reasonTruncated) }

func (s *Scanner) exceed(offset int, reason string) Kind {
	s.err = &Error{Offset: offset, Reason: reason, Limit: true}
	return Done
}

// Cursor turns offsets into lines and columns, in linear time over a rising
// series of offsets.
type Cursor struct{ offset, line, column int }

// Position returns the line and column, from 1 and in characters, of an offset in src.
func (c *Cursor) Position(src string, offset int) (line, column int) {
	if offset < c.offset {
		*c = Cursor{}
	}
	for ; c.offset < offset; c.offset++ {
		switch b := src[c.offset]; {
		case b == '\n', b == '\r' && !strings.HasPrefix(src[c.offset:], "\r\n"):
			c.line, c.column = c.line+1, 0
		case b&0xC0 != 0x80:
			c.column++
		}
	}
	return c.line + 1, c.column + 1
}
