package dataafgraensning

import (
	"fmt"
	"maps"
	"slices"

	"github.com/dueslag/dueslag/kuvert"
)

// Set is one system's agreements, ready to evaluate. It never changes, and is
// safe for concurrent use. The zero Set allows nothing.
type Set struct {
	agreements      []agreement
	modtag, aflever []*block
	opgaveEmner     map[uuidKey]string
	warnings        []string
}

// New makes a Set of the given agreements. The error has one line for each mistake.
func New(aftaler ...Aftale) (*Set, error) {
	var c compiler
	for i, a := range aftaler {
		d := newDraft(fmt.Sprintf("agreement %d", i+1))
		d.add(keyRolle, string(a.Rolle))
		d.add(keyMyndighed, a.Myndighed)
		d.add(keyBeskedtyper, a.Beskedtyper...)
		d.add(keyKLE, a.KLE...)
		d.add(keyFoelsomhed, a.Foelsomhed)
		d.add(keyAfsendende, a.AfsendendeMyndigheder...)
		d.add(keyAnsvarlige, a.AnsvarligeMyndigheder...)
		c.compile(d)
	}
	return c.finish()
}

// WithOpgaveEmner returns a copy of the Set that also knows the KLE number
// behind each of the given UUIDs. Without it, an OpgaveEmne that is a UUID
// passes only the pattern *.
func (s *Set) WithOpgaveEmner(kleByUUID map[string]string) (*Set, error) {
	c := compiler{opgaveEmner: maps.Clone(s.opgaveEmner)}
	for _, uuid := range slices.Sorted(maps.Keys(kleByUUID)) {
		source := "mapping of " + shown(uuid)
		c.opgaveEmne(entry{uuid, source}, entry{kleByUUID[uuid], source})
	}
	if err := c.err(); err != nil {
		return nil, err
	}
	mapped := *s
	mapped.opgaveEmner = c.opgaveEmner
	return &mapped, nil
}

// Aftaler returns the agreements as they were understood: bare CVR and KLE
// numbers, and UUIDs in lower case.
func (s *Set) Aftaler() []Aftale {
	aftaler := make([]Aftale, len(s.agreements))
	for i, a := range s.agreements {
		aftaler[i] = a.clone()
	}
	return aftaler
}

// Warnings returns what was odd about the agreements, though they could be
// read: above all, pasted text that would fail in the administration module.
// Each is one line, fit for a terminal, that begins with its place.
func (s *Set) Warnings() []string { return slices.Clone(s.warnings) }

// Allows reports whether one agreement of the role passes every rule. It does not allocate.
func (s *Set) Allows(rolle Rolle, h *kuvert.Haendelsesbesked) bool {
	for _, b := range s.blocks(rolle) {
		if b.allows(rolle, h, s.opgaveEmner) {
			return true
		}
	}
	return false
}

// Check returns a check for a consumer or a sender. It fails with a
// [*DeniedError] for each message that the role's agreements do not allow.
func (s *Set) Check(rolle Rolle) func(*kuvert.Haendelsesbesked) error {
	return func(h *kuvert.Haendelsesbesked) error {
		if s.Allows(rolle, h) {
			return nil
		}
		return &DeniedError{Decision: s.Explain(rolle, h)}
	}
}

// TilladtModtager returns those of the message's TilladtModtager that the Set
// has a [Modtag] agreement with. The broker cuts the list down in this way
// before it delivers a message that the agreements allow. h is not changed.
func (s *Set) TilladtModtager(h *kuvert.Haendelsesbesked) []kuvert.ID {
	var kept []kuvert.ID
	for _, id := range h.Beskedkuvert.Filtreringsdata.TilladtModtager {
		if slices.ContainsFunc(s.modtag, func(b *block) bool { return !byCVR(b.modtager, id).empty() }) {
			kept = append(kept, id)
		}
	}
	return kept
}

func (s *Set) blocks(rolle Rolle) []*block {
	switch rolle {
	case Modtag:
		return s.modtag
	case Aflever:
		return s.aflever
	}
	return nil
}
