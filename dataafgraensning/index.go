package dataafgraensning

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/dueslag/dueslag/kuvert"
)

// mask is a set of a block's agreements, one bit each.
type mask struct{ low, high uint64 }

const blockSize = 128

func bit(i int) mask {
	if i < 64 {
		return mask{low: 1 << i}
	}
	return mask{high: 1 << (i - 64)}
}

func (m mask) and(other mask) mask { return mask{m.low & other.low, m.high & other.high} }
func (m mask) or(other mask) mask  { return mask{m.low | other.low, m.high | other.high} }
func (m mask) empty() bool         { return m == mask{} }

// block indexes agreements of one role by the values that they accept. One
// look-up answers for all of them, so 98 cost no more than one; and since a bit
// must survive every rule, constraints of different agreements never combine.
type block struct {
	agreements []agreement
	beskedtype map[uuidKey]mask
	kle        map[kleKey]mask
	foelsomhed [len(levels)]mask
	ansvarlig  map[cvrKey]mask // by the CVR number in ObjektAnsvarligMyndighed
	modtager   map[cvrKey]mask // by the CVR number in TilladtModtager
}

func newBlocks(all []agreement, rolle Rolle) (blocks []*block) {
	own := slices.DeleteFunc(slices.Clone(all), func(a agreement) bool { return a.Rolle != rolle })
	for agreements := range slices.Chunk(own, blockSize) {
		b := &block{
			agreements: agreements,
			beskedtype: map[uuidKey]mask{},
			kle:        map[kleKey]mask{},
			ansvarlig:  map[cvrKey]mask{},
			modtager:   map[cvrKey]mask{},
		}
		for i := range agreements {
			b.add(&agreements[i].Aftale, bit(i))
		}
		blocks = append(blocks, b)
	}
	return blocks
}

func (b *block) add(a *Aftale, own mask) {
	for _, beskedtype := range a.Beskedtyper {
		key, _ := parseUUID(beskedtype)
		mark(b.beskedtype, own, key)
	}
	for _, pattern := range a.KLE {
		key, _ := parseKLEPattern(pattern)
		mark(b.kle, own, key)
	}
	for level := range levelOf(a.Foelsomhed) + 1 {
		b.foelsomhed[level] = b.foelsomhed[level].or(own)
	}
	// The roles mirror each other: each holds one element against the
	// agreement's own authority, and the other against a list.
	if a.Rolle == Modtag {
		markCVR(b.modtager, own, a.Myndighed)
		markCVR(b.ansvarlig, own, a.AfsendendeMyndigheder...)
	} else {
		markCVR(b.ansvarlig, own, a.Myndighed)
		markCVR(b.modtager, own, a.AnsvarligeMyndigheder...)
	}
}

func mark[K comparable](index map[K]mask, own mask, key K) { index[key] = index[key].or(own) }

func markCVR(index map[cvrKey]mask, own mask, numbers ...string) {
	for _, number := range numbers {
		mark(index, own, lastEight(number))
	}
}

// cvrKey is the eight bytes of a CVR number.
type cvrKey uint64

func lastEight(text string) cvrKey {
	if len(text) < 8 {
		return 0
	}
	return cvrKey(binary.LittleEndian.Uint64([]byte(text[len(text)-8:])))
}

// allows reports whether one of the block's agreements passes every rule.
func (b *block) allows(rolle Rolle, h *kuvert.Haendelsesbesked, opgaveEmner map[uuidKey]string) bool {
	filter := &h.Beskedkuvert.Filtreringsdata
	left := b.byBeskedtype(filter.Beskedtype)
	if id := h.Beskedkuvert.Leveranceinformation.Sikkerhedsklassificering; id.Present() {
		left = left.and(b.byFoelsomhed(id))
	}
	for i := 0; i < len(filter.ObjektRegistrering) && !left.empty(); i++ {
		registrering := &filter.ObjektRegistrering[i]
		if id := registrering.ObjektAnsvarligMyndighed; id.Present() {
			left = left.and(byCVR(b.ansvarlig, id))
		}
		if id := registrering.OpgaveEmne; id.Present() {
			left = left.and(b.byOpgaveEmne(id, opgaveEmner))
		}
	}
	// To receive, one TilladtModtager must match; to send, all of them.
	named := false
	for _, id := range filter.TilladtModtager {
		switch {
		case left.empty():
			return false
		case !id.Present():
		case rolle == Aflever:
			left = left.and(byCVR(b.modtager, id))
		// A message can name every municipality, so only a likely match is parsed.
		case !left.and(b.modtager[lastEight(id.Value())]).empty() && !byCVR(b.modtager, id).empty():
			return true
		default:
			named = true
		}
	}
	return !named && !left.empty()
}

func (b *block) byBeskedtype(id kuvert.ID) mask {
	if key, ok := uuidOf(id); ok {
		return b.beskedtype[key]
	}
	return mask{}
}

func (b *block) byFoelsomhed(id kuvert.ID) mask {
	if level := levelOf(uuidText(id)); level >= 0 {
		return b.foelsomhed[level]
	}
	return mask{}
}

func (b *block) byOpgaveEmne(id kuvert.ID, opgaveEmner map[uuidKey]string) mask {
	number, isUUID := kleOf(id, opgaveEmner)
	key, ok := parseKLE(number)
	switch {
	case ok:
		return b.kle[kleWildcard].
			or(b.kle[kleWildcard|key&kleGroup1]).
			or(b.kle[kleWildcard|key&(kleGroup1|kleGroup2)]).
			or(b.kle[key])
	case isUUID:
		return b.kle[kleWildcard]
	}
	return mask{}
}

func byCVR(index map[cvrKey]mask, id kuvert.ID) mask {
	if cvr, ok := id.CVR(); ok {
		return index[lastEight(cvr)]
	}
	return mask{}
}

// kleOf returns the KLE number that an OpgaveEmne holds or is mapped to, if any.
func kleOf(id kuvert.ID, opgaveEmner map[uuidKey]string) (number string, isUUID bool) {
	if key, ok := uuidOf(id); ok {
		return opgaveEmner[key], true
	}
	number, _ = id.KLE()
	return number, false
}

// uuidOf stands in for [kuvert.ID.UUID], which allocates to lower the case.
func uuidOf(id kuvert.ID) (uuidKey, bool) { return parseUUID(uuidText(id)) }

func uuidText(id kuvert.ID) string {
	const prefix = "urn:uuid:"
	text := id.Value()
	if len(text) == len(prefix)+36 && strings.EqualFold(text[:len(prefix)], prefix) {
		return text[len(prefix):]
	}
	return text
}
