package xmlscan

import (
	"fmt"
	"slices"
)

const (
	xmlSpace   = "http://www.w3.org/XML/1998/namespace"
	xmlnsSpace = "http://www.w3.org/2000/xmlns/"

	// MaxNamespaceBytes bounds a namespace name, which is written once but
	// compared at every element that uses it.
	MaxNamespaceBytes = 2048

	// fewEnoughToSearch is where a map starts to beat a linear search.
	fewEnoughToSearch = 16
)

// Scope is an immutable list of namespace declarations, innermost first.
type Scope struct {
	Prefix, URI string
	Outer       *Scope
	size        int
}

// Size returns about how many bytes it takes to write all the declarations.
func (c *Scope) Size() int {
	if c == nil {
		return 0
	}
	return c.size
}

type binding struct {
	prefix, uri string
	hides       int    // the earlier binding of the prefix, or -1
	scope       *Scope // made on demand
}

type namespaces struct {
	bindings     []binding
	index        map[string]int // by prefix; only once there are many
	defaultSpace string
}

// Lookup returns the namespace of a prefix, or for "" the default namespace.
func (n *namespaces) Lookup(prefix string) (string, bool) {
	if i := n.find(prefix); i >= 0 {
		return n.bindings[i].uri, true
	}
	if prefix == "xml" {
		return xmlSpace, true
	}
	return "", prefix == ""
}

func (n *namespaces) find(prefix string) int {
	if n.index != nil {
		if i, ok := n.index[prefix]; ok {
			return i
		}
		return -1
	}
	for i := range slices.Backward(n.bindings) {
		if sameShort(n.bindings[i].prefix, prefix) {
			return i
		}
	}
	return -1
}

// sameShort is == without the call, from the end, where ns1 and ns2 differ.
func sameShort(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := len(a) - 1; i >= 0; i-- {
		if a[i] != b[i] {
			return false
		}
	}
	return true
}

func (n *namespaces) bind(prefix, uri string) {
	if n.index == nil && len(n.bindings) == fewEnoughToSearch {
		n.index = make(map[string]int)
		for i, b := range n.bindings {
			n.index[b.prefix] = i
		}
	}
	n.bindings = append(n.bindings, binding{prefix: prefix, uri: uri, hides: n.find(prefix)})
	if n.index != nil {
		n.index[prefix] = len(n.bindings) - 1
	}
	if prefix == "" {
		n.defaultSpace = uri
	}
}

func (n *namespaces) unbind(keep int) {
	for _, b := range slices.Backward(n.bindings[keep:]) {
		if b.hides < 0 {
			delete(n.index, b.prefix)
		} else if n.index != nil {
			n.index[b.prefix] = b.hides
		}
	}
	n.bindings = n.bindings[:keep]
	n.defaultSpace, _ = n.Lookup("")
}

func (n *namespaces) inherit(scope *Scope) {
	if scope != nil {
		n.inherit(scope.Outer)
		n.bind(scope.Prefix, scope.URI)
	}
}

func (s *Scanner) declare(offset int, prefix, uri string) {
	switch {
	case len(s.bindings) >= s.limits.Namespaces:
		s.exceed(offset, fmt.Sprintf("more than %d namespace declarations are in scope (MaxNamespaces)", s.limits.Namespaces))
	case len(uri) > MaxNamespaceBytes:
		s.exceed(offset, fmt.Sprintf("a namespace name is longer than %d bytes", MaxNamespaceBytes))
	case prefix == "xmlns", uri == xmlnsSpace, (prefix == "xml") != (uri == xmlSpace):
		s.fail(offset, "the prefixes xml and xmlns, and their namespaces, are reserved")
	case prefix != "" && uri == "":
		s.fail(offset, "a prefix cannot be bound to the empty namespace")
	case s.Declares(prefix):
		s.fail(offset, "a namespace prefix is declared twice on one element")
	default:
		if i := slices.Index(s.Known, uri); i >= 0 {
			uri = s.Known[i]
		}
		s.bind(prefix, uri)
	}
}

// Declares reports whether the innermost open element itself declares the prefix.
func (s *Scanner) Declares(prefix string) bool {
	return s.find(prefix) >= s.open[len(s.open)-1].bindings
}

// Inherited returns the declarations that the innermost open element has from
// its ancestors. Siblings share the result.
func (s *Scanner) Inherited() *Scope {
	bindings := s.bindings[:s.open[len(s.open)-1].bindings]
	made := len(bindings)
	for made > 0 && bindings[made-1].scope == nil {
		made--
	}
	var scope *Scope
	if made > 0 {
		scope = bindings[made-1].scope
	}
	fresh := make([]Scope, len(bindings)-made)
	for i := range fresh {
		b := &bindings[made+i]
		fresh[i] = Scope{b.prefix, b.uri, scope, scope.Size() + len(` xmlns:=""`) + len(b.prefix) + len(b.uri)}
		scope = &fresh[i]
		b.scope = scope
	}
	return scope
}

// Visible returns, outermost first, the declarations that the innermost open
// element has from its ancestors and does not hide.
func (s *Scanner) Visible() []Scope {
	var visible []Scope
	for i, b := range s.bindings[:s.open[len(s.open)-1].bindings] {
		if s.find(b.prefix) == i {
			visible = append(visible, Scope{Prefix: b.prefix, URI: b.uri})
		}
	}
	return visible
}

// Resolve expands a qualified name that stands in a value, as in xsi:type.
func (s *Scanner) Resolve(qname string) (space, local string, ok bool) {
	prefix, local := "", qname
	if i := ncname(qname, 0); i > 0 && i < len(qname) && qname[i] == ':' {
		prefix, local = qname[:i], qname[i+1:]
	}
	space, ok = s.Lookup(prefix)
	return space, local, ok && IsNCName(local)
}
