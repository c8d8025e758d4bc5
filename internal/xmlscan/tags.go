package xmlscan

import (
	"fmt"
	"strings"
)

// Attr is an attribute of a start tag.
type Attr struct {
	Space, Local string
	Offset       int

	prefix  string
	raw     string
	escaped bool
}

// Value returns the value with references resolved and white space normalised.
func (a *Attr) Value() string {
	if !a.escaped {
		return a.raw
	}
	return unescape(a.raw, true)
}

func (s *Scanner) startTag() Kind {
	src, from := s.src, s.pos+1
	colon, to := s.qname(from)
	if to < 0 {
		return Done
	}
	if len(s.open) >= s.limits.Depth {
		return s.exceed(s.pos, fmt.Sprintf("elements are nested more than %d deep (MaxDepth)", s.limits.Depth))
	}
	s.open = append(s.open, element{from, to, len(s.bindings)})
	s.Attrs = s.Attrs[:0]
	if to < len(src) && src[to] == '>' {
		s.pos = to + 1
	} else if !s.attributes(to) {
		return Done
	}
	if colon < 0 {
		s.Space, s.Local = s.defaultSpace, src[from:to]
		return Start
	}
	space, ok := s.Lookup(src[from:colon])
	if !ok {
		return s.fail(from, "the element's prefix is not declared: expected an xmlns attribute for it")
	}
	s.Space, s.Local = space, src[colon+1:to]
	return Start
}

func (s *Scanner) endTag() Kind {
	top := s.open[len(s.open)-1]
	name, rest := s.src[top.from:top.to], s.src[s.pos+2:]
	if strings.HasPrefix(rest, name) {
		i := len(name)
		if i < len(rest) && rest[i] != '>' {
			i = skipSpace(rest, i)
		}
		if i < len(rest) && rest[i] == '>' {
			s.pos += i + 3
			return s.pop()
		}
	}
	if !strings.Contains(rest, ">") {
		return s.truncated()
	}
	return s.fail(s.pos, "expected the end tag of this element, found another")
}

// attributes reads the rest of a start tag, from just after its name.
func (s *Scanner) attributes(i int) bool {
	for src := s.src; i >= 0; {
		next := skipSpace(src, i)
		switch rest := src[next:]; {
		case strings.HasPrefix(rest, ">"):
			s.pos = next + 1
			return s.resolveAttributes()
		case strings.HasPrefix(rest, "/>"):
			s.pos, s.empty = next+2, true
			return s.resolveAttributes()
		case next == i:
			s.fail(next, "expected >, /> or white space in the start tag")
			return false
		}
		i = s.attribute(next)
	}
	return false
}

// attribute reads name="value" and returns its end, or -1.
func (s *Scanner) attribute(from int) int {
	colon, to := s.qname(from)
	if to < 0 {
		return -1
	}
	a := Attr{Offset: from, Local: s.src[from:to]}
	if colon >= 0 {
		a.prefix, a.Local = s.src[from:colon], s.src[colon+1:to]
	}
	quote := openingQuote(s.src, to)
	if quote < 0 {
		s.fail(skipSpace(s.src, to), `expected ="value" after the attribute's name`)
		return -1
	}
	end := s.attributeValue(quote, &a)
	switch {
	case end < 0:
	case a.prefix == "xmlns":
		s.declare(from, a.Local, a.Value())
	case a.prefix == "" && a.Local == "xmlns":
		s.declare(from, "", a.Value())
	case len(s.Attrs) >= s.limits.Attributes:
		s.exceed(from, fmt.Sprintf("an element has more than %d attributes (MaxAttributes)", s.limits.Attributes))
	default:
		s.Attrs = append(s.Attrs, a)
	}
	if s.err != nil {
		return -1
	}
	return end
}

// openingQuote returns where the quote is in an =" that starts at i, or -1.
func openingQuote(src string, i int) int {
	if i = skipSpace(src, i); i == len(src) || src[i] != '=' {
		return -1
	}
	if i = skipSpace(src, i+1); i == len(src) || src[i] != '"' && src[i] != '\'' {
		return -1
	}
	return i
}

func (s *Scanner) attributeValue(quote int, a *Attr) int {
	src := s.src
	for i := quote + 1; i >= 0; {
		for i < len(src) && class[src[i]]&plainValue != 0 {
			i++
		}
		if i == len(src) {
			s.truncated()
			return -1
		}
		switch src[i] {
		case src[quote]:
			a.raw = src[quote+1 : i]
			return i + 1
		case '<':
			s.fail(i, "an attribute's value holds <: expected &lt; or the closing quote")
			return -1
		case '&':
			a.escaped = true
			i = s.reference(i)
		case '\t', '\n', '\r':
			a.escaped = true
			i++
		default:
			i = s.char(i)
		}
	}
	return -1
}

// resolveAttributes gives the attributes their namespaces, which only the
// whole tag settles, and refuses two of one name.
func (s *Scanner) resolveAttributes() bool {
	var seen map[[2]string]bool
	if len(s.Attrs) > fewEnoughToSearch {
		seen = make(map[[2]string]bool, len(s.Attrs))
	}
	for i := range s.Attrs {
		a, declared, repeated := &s.Attrs[i], true, false
		if a.prefix != "" {
			a.Space, declared = s.Lookup(a.prefix)
		}
		if !declared {
			s.fail(a.Offset, "the attribute's prefix is not declared: expected an xmlns attribute for it")
			return false
		}
		if seen != nil {
			name := [2]string{a.Space, a.Local}
			repeated, seen[name] = seen[name], true
		} else {
			for j := range i {
				repeated = repeated || s.Attrs[j].Local == a.Local && s.Attrs[j].Space == a.Space
			}
		}
		if repeated {
			s.fail(a.Offset, "an attribute is given twice")
			return false
		}
	}
	return true
}

// qname reads a name with or without a prefix. It returns the place of the
// colon, or -1, and the name's end, or -1.
func (s *Scanner) qname(from int) (colon, to int) {
	colon, to = -1, ncname(s.src, from)
	if to > from && to < len(s.src) && s.src[to] == ':' {
		colon, from = to, to+1
		to = ncname(s.src, from)
	}
	if to == from {
		s.fail(from, "expected a name (a < in text is written &lt;)")
		return -1, -1
	}
	return colon, to
}
