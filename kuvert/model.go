package kuvert

import (
	"fmt"
	"slices"
)

// xsdType ties a type of the schema to the Go type V that holds it.
type xsdType[V any] struct {
	read  func(r *reader, v *V) // from just after the start tag through the end tag
	write func(w writer, name string, v *V)
	empty func(v *V) bool
}

// writer is told a message's content in document order.
type writer interface {
	open(name string)
	close(name string)
	leaf(space, name, value string, as leafKind)
	foreign(e Element)
	payload(p Payload)
	// list brackets the occurrences of a child that may be repeated.
	openList(name string)
	closeList()
}

type leafKind uint8

const (
	stringLeaf  leafKind = iota
	idLeaf               // a string in which the case of a UUID means nothing
	literalLeaf          // a number or a boolean
)

// particle is a place in a sequence, and what may stand there.
type particle struct {
	space, name        string
	wildcard           func(space string) bool // instead of a name
	required, repeated bool
}

func (p *particle) matches(space, name string) bool {
	if p.wildcard != nil {
		return p.wildcard(space)
	}
	return p.name == name && p.space == space
}

// child is a particle of the type that T holds, bound to a field of T.
type child[T any] struct {
	particle
	read  func(r *reader, parent *T)
	write func(w writer, parent *T)
	empty func(parent *T) bool
}

func required[T, V any](name string, t xsdType[V], field func(*T) *V) child[T] {
	return child[T]{
		particle: particle{space: Namespace, name: name, required: true},
		read:     func(r *reader, parent *T) { t.read(r, field(parent)) },
		write:    func(w writer, parent *T) { t.write(w, name, field(parent)) },
		empty:    func(parent *T) bool { return t.empty(field(parent)) },
	}
}

func optional[T, V any](name string, t xsdType[V], field func(*T) *V) child[T] {
	c := required(name, t, field)
	c.required = false
	c.write = func(w writer, parent *T) {
		if v := field(parent); !t.empty(v) {
			t.write(w, name, v)
		}
	}
	return c
}

func repeated[T, V any](name string, t xsdType[V], field func(*T) *[]V) child[T] {
	return child[T]{
		particle: particle{space: Namespace, name: name, repeated: true},
		read: func(r *reader, parent *T) {
			var zero V
			list := field(parent)
			if len(*list) == cap(*list) {
				*list = slices.Grow(*list, len(*list)) // append alone grows a long list by a quarter
			}
			*list = append(*list, zero)
			t.read(r, &(*list)[len(*list)-1])
		},
		write: func(w writer, parent *T) {
			if list := *field(parent); len(list) > 0 {
				w.openList(name)
				for i := range list {
					t.write(w, name, &list[i])
				}
				w.closeList()
			}
		},
		empty: func(parent *T) bool { return len(*field(parent)) == 0 },
	}
}

const foreignElement = "an element of another namespace"

// extensions is any number of elements from other namespaces, not validated.
func extensions[T any](field func(*T) *[]Element) child[T] {
	c := repeated("elements", xsdType[Element]{
		read:  func(r *reader, e *Element) { *e = r.element() },
		write: func(w writer, _ string, e *Element) { w.foreign(*e) },
	}, field)
	c.name = foreignElement
	c.wildcard = func(space string) bool { return space != Namespace && space != "" }
	return c
}

// payloads is any number of any elements, not validated.
func payloads[T any](field func(*T) *[]Payload) child[T] {
	c := repeated("payloads", xsdType[Payload]{
		read:  func(r *reader, p *Payload) { p.element = r.element() },
		write: func(w writer, _ string, p *Payload) { w.payload(*p) },
	}, field)
	c.name = "an element"
	c.wildcard = func(string) bool { return true }
	return c
}

// sequence is a type in the envelope's namespace whose children come in order.
func sequence[T any](typeName string, children ...child[T]) xsdType[T] {
	particles := make([]particle, len(children))
	var required uint32
	for i, c := range children {
		if particles[i] = c.particle; c.required {
			required |= 1 << i
		}
	}
	return xsdType[T]{
		read: func(r *reader, v *T) {
			r.attributes(Namespace, typeName)
			at := progress{particles: particles, missing: required}
			for r.child() {
				if i := at.advance(r); i >= 0 {
					children[i].read(r, v)
				}
			}
			if at.missing != 0 {
				at.reportMissing(r)
			}
		},
		write: func(w writer, name string, v *T) {
			w.open(name)
			for i := range children {
				children[i].write(w, v)
			}
			w.close(name)
		},
		empty: func(v *T) bool {
			for i := range children {
				if !children[i].empty(v) {
					return false
				}
			}
			return true
		},
	}
}

// delivery marks the type of the element that the fingerprint leaves out.
func delivery[T any](t xsdType[T]) xsdType[T] {
	marked := t
	marked.read = func(r *reader, v *T) {
		r.unnoted(func() { t.read(r, v) })
	}
	marked.write = func(w writer, name string, v *T) {
		if _, hashing := w.(*hasher); !hashing {
			t.write(w, name, v)
		}
	}
	return marked
}

// progress is how far an element's children have come through its sequence.
type progress struct {
	particles []particle
	next      int    // the first particle that may still match
	seen      uint32 // a bit for each particle that has matched
	missing   uint32 // and for each required one that has not
}

// advance returns the particle that takes the child just started, or -1 after
// skipping the child.
func (p *progress) advance(r *reader) int {
	for i := p.next; i < len(p.particles); i++ {
		if p.particles[i].matches(r.Space, r.Local) {
			return p.take(i)
		}
		if p.missing&(1<<i) != 0 {
			break
		}
	}
	r.unexpected(p.expected)
	// Only a lenient reader gets further: it takes a known child out of turn,
	// unless that would overwrite an earlier one.
	for i, particle := range p.particles {
		if particle.matches(r.Space, r.Local) && (particle.repeated || p.seen&(1<<i) == 0) {
			return p.take(i)
		}
	}
	r.skip()
	return -1
}

func (p *progress) take(i int) int {
	p.seen |= 1 << i
	p.missing &^= 1 << i
	if p.particles[i].repeated {
		p.next = max(p.next, i)
	} else {
		p.next = max(p.next, i+1)
	}
	return i
}

// expected returns the particles that could come next.
func (p *progress) expected() (candidates []particle, mayEnd bool) {
	for i := p.next; i < len(p.particles); i++ {
		candidates = append(candidates, p.particles[i])
		if p.missing&(1<<i) != 0 {
			return candidates, false
		}
	}
	return candidates, true
}

func (p *progress) reportMissing(r *reader) {
	for i := range p.particles {
		if p.missing&(1<<i) != 0 {
			r.invalidAtEnd(func() string { return fmt.Sprintf("expected %s, which is missing", p.particles[i].name) })
		}
	}
}
