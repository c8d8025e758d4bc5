package dataafgraensning

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/kuvert"
)

// municipalities returns 98 agreements that differ only in their authority.
func municipalities(rolle Rolle) []Aftale {
	aftaler := make([]Aftale, 98)
	for i := range aftaler {
		aftaler[i] = fullAftale(rolle)
		aftaler[i].Myndighed = fmt.Sprintf("291890%02d", i)
		aftaler[i].KLE = []string{"00.01.*", "32.01.01", "27.*"}
	}
	return aftaler
}

type speedCase struct {
	name    string
	rolle   Rolle
	aftaler []Aftale // the last is the one that can match
	message *kuvert.Haendelsesbesked
	allowed bool
}

// speedCases are the worst for a search among 98: each agreement passes all
// rules but one, and the match, if there is one, is the last.
func speedCases() (cases []speedCase) {
	for _, rolle := range []Rolle{Modtag, Aflever} {
		aftaler := municipalities(rolle)
		var all []kuvert.ID
		for i := range aftaler {
			*authorities(&aftaler[i]) = []string{aftaler[i].Myndighed}
			all = append(all, cvr(aftaler[i].Myndighed))
		}
		last, unknown := all[97:], ids(cvr(stranger))
		add := func(name string, ansvarlige, modtagere []kuvert.ID, allowed bool) {
			e := fullEnvelope()
			e.beskedtype, e.sikkerhed = kuvert.UUID(strings.ToUpper(typeA)), kuvert.UUID(strings.ToUpper(Fortrolige))
			e.ansvarlige, e.modtagere = ansvarlige, modtagere
			cases = append(cases, speedCase{string(rolle) + "/" + name, rolle, aftaler, e.message(), allowed})
		}
		add("last match", last, last, true)
		add("no match", last, unknown, false)
		add("last match without TilladtModtager", last, nil, true)
		add("no match without TilladtModtager", unknown, nil, false)
		if rolle == Modtag {
			add("last of 98 TilladtModtager", last, all, true)
		}
	}
	return cases
}

func TestAllowsDoesNotAllocate(t *testing.T) {
	for _, c := range speedCases() {
		s := newSet(t, c.aftaler...)
		if allocations := testing.AllocsPerRun(10, func() { s.Allows(c.rolle, c.message) }); allocations != 0 || s.Allows(c.rolle, c.message) != c.allowed {
			t.Errorf("%s: %v allocations, want 0 and the verdict %v", c.name, allocations, c.allowed)
		}
	}
	e := fullEnvelope()
	e.emner = ids(kuvert.UUID(strings.ToUpper(emneUUID)), kuvert.URN("URN:OIO:KLE:27.03"))
	check, h := mappedSet(t, []Aftale{fullAftale(Modtag)}).Check(Modtag), e.message()
	if allocations := testing.AllocsPerRun(10, func() { _ = check(h) }); allocations != 0 {
		t.Errorf("a passing check with a mapping made %v allocations", allocations)
	}
}

func BenchmarkAllows(b *testing.B) {
	for _, c := range speedCases() {
		for _, count := range []int{1, 98} {
			b.Run(fmt.Sprintf("%s/agreements=%d", c.name, count), func(b *testing.B) {
				s := newSet(b, c.aftaler[98-count:]...)
				b.ReportAllocs()
				for b.Loop() {
					if s.Allows(c.rolle, c.message) != c.allowed {
						b.Fatal("wrong verdict")
					}
				}
			})
		}
	}
}

func BenchmarkExplain(b *testing.B) {
	s, h := newSet(b, municipalities(Modtag)...), fullEnvelope().message()
	b.ReportAllocs()
	for b.Loop() {
		s.Explain(Modtag, h)
	}
}
