package kuvert

import (
	"fmt"
	"sync"

	"github.com/dueslag/dueslag/internal/charset"
	"github.com/dueslag/dueslag/internal/xmlscan"
)

// The limits of the zero [Decoder].
const (
	DefaultMaxBytes      = 16 << 20
	DefaultMaxDepth      = 256
	DefaultMaxAttributes = 256
	DefaultMaxNamespaces = 256
)

// Decoder holds the settings for reading messages. The zero Decoder is strict
// and has the default limits. A Decoder is safe for concurrent use.
type Decoder struct {
	MaxBytes      int // of a message
	MaxDepth      int // of nested elements, the root being 1
	MaxAttributes int // on one element
	MaxNamespaces int // declarations in scope at once

	// Lenient reads what it can of a message that breaks the schema, and lists
	// the faults in [Haendelsesbesked.Deviations]. XML that is malformed, is
	// past a limit or is not one Haendelsesbesked is still an error.
	Lenient bool
}

// Decode reads and validates a message with the zero [Decoder].
func Decode(data []byte) (*Haendelsesbesked, error) { return Decoder{}.Decode(data) }

// Decode reads a Haendelsesbesked, bare or inside ModtagBeskedInput, and
// validates it against the schema as it goes. Any error is an [*Error].
// The message keeps no reference to data.
func (d Decoder) Decode(data []byte) (*Haendelsesbesked, error) {
	maxBytes := positiveOr(d.MaxBytes, DefaultMaxBytes)
	if len(data) > maxBytes {
		reason := fmt.Sprintf("the message is %d bytes, over the limit of %d (MaxBytes)", len(data), maxBytes)
		return nil, &Error{Line: 1, Column: 1, Reason: reason, Kind: ErrLimit}
	}
	doc, err := charset.XML(data)
	if err != nil {
		return nil, encodingError(err)
	}
	h := &Haendelsesbesked{raw: string(data)}
	src := h.raw
	if len(doc) != len(data) || len(doc) > 0 && &doc[0] != &data[0] {
		src = string(doc)
	}

	r := newReader(src, d.limits(), nil)
	defer r.release()
	r.lenient = d.Lenient
	r.maxInherited = maxInheritedFactor * int64(min(max(maxBytes, DefaultMaxBytes), 1<<31-1))
	r.document(h)
	if err := r.verdict(); err != nil {
		return nil, err
	}
	h.deviations = r.deviations
	if r.skipped != nil {
		h.skipped = r.skipped.sum(nil)
	}
	return h, nil
}

func (d Decoder) limits() xmlscan.Limits {
	return xmlscan.Limits{
		Depth:      positiveOr(d.MaxDepth, DefaultMaxDepth),
		Attributes: positiveOr(d.MaxAttributes, DefaultMaxAttributes),
		Namespaces: positiveOr(d.MaxNamespaces, DefaultMaxNamespaces),
	}
}

func positiveOr(n, fallback int) int {
	if n > 0 {
		return n
	}
	return fallback
}

var readers = sync.Pool{New: func() any {
	return &reader{Scanner: xmlscan.Scanner{Known: []string{Namespace, sagdokSpace}}}
}}

func newReader(src string, limits xmlscan.Limits, inherited *xmlscan.Scope) *reader {
	r := readers.Get().(*reader)
	r.Reset(src, limits, inherited)
	r.src, r.limits = src, limits
	return r
}

func (r *reader) release() {
	r.Release()
	r.state = state{}
	readers.Put(r)
}

var roots = []particle{{space: Namespace, name: "Haendelsesbesked"}, {space: stsSpace, name: "ModtagBeskedInput"}}

func (r *reader) document(h *Haendelsesbesked) {
	switch {
	case r.Next() != xmlscan.Start:
	case roots[0].matches(r.Space, r.Local):
		r.message(h)
	case roots[1].matches(r.Space, r.Local):
		r.wrapped(h)
	default:
		r.lenient = false
		r.unexpected(func() ([]particle, bool) { return roots, false })
	}
}

func (r *reader) message(h *Haendelsesbesked) {
	r.inContent, r.rootDepth, r.elements = true, r.Depth(), 0
	haendelsesbesked.read(r, h)
	r.inContent = false
}

// wrapped reads ModtagBeskedInput. No message, or a second one that would be
// lost, is an error also to a lenient reader.
func (r *reader) wrapped(h *Haendelsesbesked) {
	r.attributes(stsSpace, "ModtagBeskedInputType")
	wanted := roots[:1]
	for r.child() {
		if roots[0].matches(r.Space, r.Local) {
			if wanted != nil {
				r.message(h)
				wanted = nil
				continue
			}
			r.lenient = false
		}
		r.unexpected(func() ([]particle, bool) { return wanted, wanted == nil })
		r.skip()
	}
	if wanted != nil {
		r.lenient = false
		r.invalidAtEnd(func() string { return "expected Haendelsesbesked, which is missing" })
	}
}

// verdict reads what is left of the document, since to be malformed outranks
// to be invalid.
func (r *reader) verdict() *Error {
	if r.err != nil && r.err.Kind == ErrLimit { //nolint:errorlint // Kind is the sentinel itself.
		return r.err
	}
	for r.NextNonBlank() != xmlscan.Done {
		continue
	}
	switch fault := r.Err(); {
	case fault == nil:
		return r.err
	case fault.Limit:
		return r.newError(ErrLimit, fault.Offset, r.Path(), fault.Reason)
	default:
		return r.newError(ErrMalformed, fault.Offset, r.Path(), fault.Reason)
	}
}
