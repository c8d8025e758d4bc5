package kuvert

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"slices"
	"sync"

	"github.com/dueslag/dueslag/internal/xmlscan"
)

// Fingerprint returns a SHA-256 digest of the message's content, leaving out
// Leveranceinformation, which changes between deliveries. It is the same
// however the XML was spelled, and covers payloads, extensions and what a
// lenient [Decoder] skipped. It is worked out from the fields at each call.
//
// Fingerprints may be stored: the definition, in docs/maintainers/formats.md, will not change.
func (h *Haendelsesbesked) Fingerprint() (sum [32]byte) {
	w := hashers.Get().(*hasher)
	defer hashers.Put(w)
	haendelsesbesked.write(w, roots[0].name, h)
	if h.skipped != nil {
		w.record(skippedRecord, string(h.skipped))
	}
	w.sum(sum[:0])
	return sum
}

// What is hashed is a series of records: a letter, then fields. A number is an
// unsigned varint, and a string is its length and then its bytes.
const (
	openRecord      = 'O' // name
	closeRecord     = 'C'
	leafRecord      = 'L' // name, value
	elementRecord   = 'E' // namespace, name
	attributeRecord = 'A' // namespace, name, value
	typeRecord      = 'Q' // namespace, name
	textRecord      = 'T' // text
	procInstRecord  = 'P' // target, data
	skippedRecord   = 'S' // digest
	placeRecord     = '@' // envelope elements so far, depth
)

// hasher is the writer behind a fingerprint.
type hasher struct {
	digest hash.Hash
	buf    []byte
	spaces map[string]int // the namespaces met so far, numbered from 1
}

var hashers = sync.Pool{New: func() any { return newHasher() }}

func newHasher() *hasher {
	return &hasher{digest: sha256.New(), buf: make([]byte, 0, 4096), spaces: map[string]int{}}
}

// sum appends the digest to b and makes the hasher as new.
func (w *hasher) sum(b []byte) []byte {
	w.flush()
	b = append(b, w.digest.Sum(w.buf)...)
	w.digest.Reset()
	clear(w.spaces)
	return b
}

func (w *hasher) flush() {
	w.digest.Write(w.buf)
	w.buf = w.buf[:0]
}

func (w *hasher) number(n int) {
	if len(w.buf)+binary.MaxVarintLen64 > cap(w.buf) {
		w.flush()
	}
	w.buf = binary.AppendUvarint(w.buf, uint64(n))
}

func (w *hasher) string(s string) {
	w.number(len(s))
	for room := cap(w.buf) - len(w.buf); len(s) > room; room = cap(w.buf) {
		w.buf, s = append(w.buf, s[:room]...), s[room:]
		w.flush()
	}
	w.buf = append(w.buf, s...)
}

func (w *hasher) record(letter byte, fields ...string) {
	w.number(int(letter))
	for _, field := range fields {
		w.string(field)
	}
}

// named writes a namespace in full only once, as a document does, so that the
// work stays in proportion to the size.
func (w *hasher) named(letter byte, space, name string) {
	w.record(letter)
	n := w.spaces[space]
	if w.number(n); n == 0 {
		w.spaces[space] = len(w.spaces) + 1
		w.string(space)
	}
	w.string(name)
}

func (w *hasher) place(elements, depth int) {
	w.record(placeRecord)
	w.number(elements)
	w.number(depth)
}

func (w *hasher) open(name string) { w.record(openRecord, name) }
func (w *hasher) close(string)     { w.record(closeRecord) }
func (w *hasher) openList(string)  {}
func (w *hasher) closeList()       {}

func (w *hasher) leaf(_, name, value string, as leafKind) {
	if as == idLeaf {
		value = ID{value: value}.folded().value
	}
	w.record(leafRecord, name, value)
}

func (w *hasher) foreign(e Element) { w.element(e, false) }
func (w *hasher) payload(p Payload) { w.element(p.element, true) }

func (w *hasher) element(e Element, isPayload bool) {
	if e.Present() {
		r := e.open()
		defer r.release()
		w.tree(r, isPayload && isBase64(r.Space, r.Local))
	}
}

// tree hashes the element just started, through its end tag.
func (w *hasher) tree(r *reader, base64 bool) {
	var run textRun
	for kind, depth := xmlscan.Start, r.Depth(); kind != xmlscan.Done; kind = r.Next() {
		if kind == xmlscan.Text || kind == xmlscan.CDATA {
			run.add(r.Text())
			continue
		}
		s := run.take()
		if base64 {
			s = withoutSpace(s)
		}
		if s != "" {
			w.record(textRecord, s)
		}
		switch kind {
		case xmlscan.Start:
			w.named(elementRecord, r.Space, r.Local)
			w.attributes(r, r.Attrs)
		case xmlscan.ProcInst:
			w.record(procInstRecord, r.Local, r.Text())
		case xmlscan.End:
			if w.record(closeRecord); r.Depth() < depth {
				return
			}
		}
	}
}

func (w *hasher) attributes(r *reader, attrs []xmlscan.Attr) {
	slices.SortFunc(attrs, func(a, b xmlscan.Attr) int {
		return cmp.Or(cmp.Compare(a.Space, b.Space), cmp.Compare(a.Local, b.Local))
	})
	for _, a := range attrs {
		if isXSIType(a) {
			if space, name, ok := r.Resolve(xmlscan.Trim(a.Value())); ok {
				w.named(typeRecord, space, name)
				continue
			}
		}
		w.named(attributeRecord, a.Space, a.Local)
		w.string(a.Value())
	}
}
