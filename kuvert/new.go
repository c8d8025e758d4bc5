package kuvert

import (
	"cmp"
	"encoding/xml"
	"fmt"

	"github.com/dueslag/dueslag/internal/uuid4"
)

// Option sets a part of the message that [New] builds. What no option covers
// is set in the fields afterwards.
type Option func(*Haendelsesbesked)

// New returns a valid message of the given type, with version 1.0 and a fresh
// random BeskedId. If an option fails, [Haendelsesbesked.Encode] says why.
//
// Here and in the options, an identifier that starts with "urn:" becomes a
// URNIdentifikator, and any other a UUIDIdentifikator.
func New(beskedtype string, options ...Option) *Haendelsesbesked {
	h := &Haendelsesbesked{BeskedID: UUID(uuid4.New()), BeskedVersion: "1.0"}
	h.Beskedkuvert.Filtreringsdata.Beskedtype = anyID(beskedtype)
	for _, option := range options {
		option(h)
	}
	return h
}

func anyID(s string) ID {
	id := UUID(s)
	if _, ok := cutPrefixFold(id.value, "urn:"); ok {
		id.form = urnID
	}
	return id
}

// prefixed makes a URN of a bare number, and takes a URN or a UUID as it is.
func prefixed(prefix, s string) ID {
	if id := anyID(s); id.IsURN() || isUUID(id.value) {
		return id
	}
	return URN(prefix + s)
}

// WithBeskedID replaces the random BeskedId.
func WithBeskedID(id string) Option {
	return func(h *Haendelsesbesked) { h.BeskedID = anyID(id) }
}

// WithTransaktionsID sets the TransaktionsId.
func WithTransaktionsID(id string) Option {
	return func(h *Haendelsesbesked) { h.Beskedkuvert.Leveranceinformation.TransaktionsID = anyID(id) }
}

// WithSikkerhedsklassificering sets how sensitive the message is.
func WithSikkerhedsklassificering(id string) Option {
	return func(h *Haendelsesbesked) { h.Beskedkuvert.Leveranceinformation.Sikkerhedsklassificering = anyID(id) }
}

// WithTilladtModtager adds an authority, by its CVR number, that may receive the message.
func WithTilladtModtager(cvr string) Option {
	return func(h *Haendelsesbesked) {
		f := &h.Beskedkuvert.Filtreringsdata
		f.TilladtModtager = append(f.TilladtModtager, prefixed("urn:oio:cvr-nr:", cvr))
	}
}

// WithObjekt sets the ObjektId of the first ObjektRegistrering.
func WithObjekt(id string) Option {
	return func(h *Haendelsesbesked) { h.firstRegistrering().ObjektID = anyID(id) }
}

// WithObjektHandling sets the ObjektHandling of the first ObjektRegistrering.
func WithObjektHandling(id string) Option {
	return func(h *Haendelsesbesked) { h.firstRegistrering().ObjektHandling = anyID(id) }
}

// WithMyndighed sets the ObjektAnsvarligMyndighed of the first
// ObjektRegistrering, by its CVR number.
func WithMyndighed(cvr string) Option {
	return func(h *Haendelsesbesked) {
		h.firstRegistrering().ObjektAnsvarligMyndighed = prefixed("urn:oio:cvr-nr:", cvr)
	}
}

// WithKLE sets the OpgaveEmne of the first ObjektRegistrering to a subject such as 32.01.01.
func WithKLE(subject string) Option {
	return func(h *Haendelsesbesked) { h.firstRegistrering().OpgaveEmne = prefixed("urn:oio:kle:", subject) }
}

func (h *Haendelsesbesked) firstRegistrering() *ObjektRegistrering {
	f := &h.Beskedkuvert.Filtreringsdata
	if len(f.ObjektRegistrering) == 0 {
		f.ObjektRegistrering = make([]ObjektRegistrering, 1)
	}
	return &f.ObjektRegistrering[0]
}

// WithPayload adds a Beskeddata that holds p.
func WithPayload(p Payload) Option {
	return func(h *Haendelsesbesked) { h.Beskeddata = append(h.Beskeddata, Beskeddata{[]Payload{p}}) }
}

// WithXML adds a Beskeddata that holds doc inline.
func WithXML(doc string) Option {
	p, err := XMLPayload([]byte(doc))
	if err != nil {
		return failing(fmt.Errorf("kuvert: the payload given to WithXML, at %w", err))
	}
	return WithPayload(p)
}

// WithValue adds a Beskeddata that holds v inline, as [xml.Marshal] writes it.
func WithValue(v any) Option {
	doc, err := xml.Marshal(v)
	if err != nil {
		return failing(fmt.Errorf("kuvert: the payload given to WithValue: %w", err))
	}
	return WithXML(string(doc))
}

func failing(err error) Option {
	return func(h *Haendelsesbesked) { h.buildErr = cmp.Or(h.buildErr, err) }
}
