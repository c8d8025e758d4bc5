package dataafgraensning

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/kuvert"
)

var (
	someTypes       = []string{typeA, typeB}
	someAuthorities = []string{sender, receiver, stranger}
	someLevels      = []string{IkkeFortrolige, Fortrolige, Foelsomme, SaerligtBeskyttede}
	somePatterns    = []string{"*", "27.*", "27.03.*", "27.03.04", "27.03", "27", "00.*", "00.00.00"}
	someEmner       = []string{"27", "27.03", "27.03.04", "27.04.04", "00.00.00", "00"}
	someMapping     = map[string]string{emneUUID: "27.03.04"}

	naiveCVR  = regexp.MustCompile(`^(?:urn:oio:cvr(?:-nr)?:)?(\d{8})$`)
	naiveKLE  = regexp.MustCompile(`^urn:oio:kle:(\d\d(?:\.\d\d){0,2})$`)
	naiveUUID = regexp.MustCompile(`^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)
)

// naiveAllows reads the appendix line by line, and shares no code with the index.
func naiveAllows(a Aftale, e envelope) bool {
	text := func(id kuvert.ID) string { return strings.ToLower(id.Value()) }
	among := func(authorities ...string) func(kuvert.ID) bool {
		return func(id kuvert.ID) bool {
			match := naiveCVR.FindStringSubmatch(text(id))
			return match != nil && slices.Contains(authorities, match[1])
		}
	}
	every := func(values []kuvert.ID, passes func(kuvert.ID) bool) bool {
		return !slices.ContainsFunc(values, func(id kuvert.ID) bool { return id.Present() && !passes(id) })
	}
	covered := func(id kuvert.ID) bool {
		number := someMapping[text(id)]
		if match := naiveKLE.FindStringSubmatch(text(id)); match != nil {
			number = match[1]
		}
		return slices.ContainsFunc(a.KLE, func(pattern string) bool {
			if pattern == "*" {
				return number != "" || naiveUUID.MatchString(text(id))
			}
			stem, wild := strings.CutSuffix(pattern, "*")
			return number == pattern || wild && strings.HasPrefix(number+".", stem)
		})
	}
	lowEnough := func(id kuvert.ID) bool {
		return slices.Contains(someLevels[:slices.Index(someLevels, a.Foelsomhed)+1], text(id))
	}
	if !slices.Contains(a.Beskedtyper, text(e.beskedtype)) || !every(e.emner, covered) || !every(ids(e.sikkerhed), lowEnough) {
		return false
	}
	if a.Rolle == Aflever {
		return every(e.ansvarlige, among(a.Myndighed)) && every(e.modtagere, among(a.AnsvarligeMyndigheder...))
	}
	return every(e.ansvarlige, among(a.AfsendendeMyndigheder...)) &&
		(!slices.ContainsFunc(e.modtagere, kuvert.ID.Present) || slices.ContainsFunc(e.modtagere, among(a.Myndighed)))
}

type generator struct{ *rand.Rand }

func (g generator) one(values ...string) string { return values[g.IntN(len(values))] }

func (g generator) some(values []string) []string {
	return slices.DeleteFunc(slices.Clone(values), func(string) bool { return g.IntN(2) == 0 })
}

func (g generator) aftale() Aftale {
	a := Aftale{
		Rolle: Rolle(g.one("modtag", "aflever")), Myndighed: g.one(someAuthorities...),
		Beskedtyper: g.some(someTypes), KLE: g.some(g.some(somePatterns)),
		Foelsomhed: g.one(append([]string{""}, someLevels...)...),
	}
	*authorities(&a) = g.some(someAuthorities)
	return a
}

func authorities(a *Aftale) *[]string {
	if a.Rolle == Modtag {
		return &a.AfsendendeMyndigheder
	}
	return &a.AnsvarligeMyndigheder
}

// aftaler sometimes pads the agreements with useless ones, to reach every bit of several blocks.
func (g generator) aftaler() (aftaler []Aftale) {
	for range g.IntN(16) {
		aftaler = append(aftaler, g.aftale())
	}
	if g.IntN(25) == 0 {
		for range 3 * blockSize {
			useless := g.aftale()
			useless.Beskedtyper = nil
			aftaler = append(aftaler, useless)
		}
	}
	return shuffled(g, aftaler)
}

func (g generator) id(valid string) kuvert.ID {
	switch n := g.IntN(40); {
	case n < 8:
		return kuvert.ID{}
	case n == 8:
		return kuvert.URN("")
	case n == 9:
		return kuvert.URN(g.one("1", "*", "urn:oio:kle:", "urn:oio:kle:27.3", "urn:oio:cvr:2222222", "urn:oio:cvr:2"+receiver, "urn:oio:se-nr:"+receiver))
	case n < 12:
		return kuvert.UUID(g.one(emneUUID, typeA))
	case n < 20:
		valid = strings.ToUpper(valid)
	}
	if strings.Count(valid, "-") == 4 {
		return kuvert.UUID(valid)
	}
	return kuvert.URN(valid)
}

func (g generator) envelope() envelope {
	authority := func() kuvert.ID {
		return g.id(g.one("", "urn:oio:cvr:", "urn:oio:cvr-nr:") + g.one(someAuthorities...))
	}
	e := envelope{beskedtype: g.id(g.one(someTypes...)), sikkerhed: g.id(g.one(someLevels...))}
	for range g.IntN(3) {
		e.modtagere = append(e.modtagere, authority())
	}
	for range g.IntN(3) {
		e.ansvarlige = append(e.ansvarlige, authority())
		e.emner = append(e.emner, g.id("urn:oio:kle:"+g.one(someEmner...)))
	}
	return e
}

func shuffled[T any](g generator, values []T) []T {
	values = slices.Clone(values)
	g.Shuffle(len(values), func(i, j int) { values[i], values[j] = values[j], values[i] })
	return values
}

func mappedSet(t *testing.T, aftaler []Aftale) *Set {
	t.Helper()
	s, err := newSet(t, aftaler...).WithOpgaveEmner(someMapping)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// forAll holds a property against seeded agreements and envelopes. change
// returns the agreements to compare with; holds gets both verdicts.
func forAll(t *testing.T, change func(generator, []Aftale) []Aftale, holds func(g generator, aftaler []Aftale, before, after *Set, rolle Rolle, e envelope) bool) {
	t.Helper()
	const sets, envelopes = 120, 30
	allowed := 0
	for seed := range uint64(sets) {
		g := generator{rand.New(rand.NewPCG(seed, 1))}
		aftaler := g.aftaler()
		before := mappedSet(t, aftaler)
		after := before
		if change != nil {
			after = mappedSet(t, change(g, before.Aftaler()))
		}
		for range envelopes {
			e, rolle := g.envelope(), Rolle(g.one("modtag", "aflever"))
			if !holds(g, aftaler, before, after, rolle, e) {
				t.Fatalf("seed %d:\n%s\n%s", seed, before.Explain(rolle, e.message()), after.Explain(rolle, e.message()))
			}
			if before.Allows(rolle, e.message()) {
				allowed++
			}
		}
	}
	if share := float64(allowed) / (sets * envelopes); share < 0.1 || share > 0.9 {
		t.Errorf("%.0f %% were allowed, so the test proves little", 100*share)
	}
}

func TestAgreesWithNaiveImplementation(t *testing.T) {
	forAll(t, nil, func(_ generator, aftaler []Aftale, s, _ *Set, rolle Rolle, e envelope) bool {
		var want, got int
		for _, a := range aftaler {
			if a.Rolle == rolle && naiveAllows(a, e) {
				want++
			}
		}
		d := s.Explain(rolle, e.message())
		for _, a := range d.Aftaler {
			if a.Allowed {
				got++
			}
		}
		return got == want && d.Allowed == (want > 0) && s.Allows(rolle, e.message()) == (want > 0)
	})
}

func TestWideningNeverDenies(t *testing.T) {
	widen := func(g generator, aftaler []Aftale) []Aftale {
		for i := range aftaler {
			a := &aftaler[i]
			a.Beskedtyper = append(a.Beskedtyper, g.some(g.some(someTypes))...)
			a.KLE = append(a.KLE, g.some(g.some(somePatterns))...)
			a.Foelsomhed = g.one(someLevels[max(slices.Index(someLevels, a.Foelsomhed), 0):]...)
			*authorities(a) = append(*authorities(a), g.some(g.some(someAuthorities))...)
		}
		return append(aftaler, g.aftale())
	}
	forAll(t, widen, func(_ generator, _ []Aftale, narrow, wide *Set, rolle Rolle, e envelope) bool {
		return !narrow.Allows(rolle, e.message()) || wide.Allows(rolle, e.message())
	})
}

func TestOrderNeverMatters(t *testing.T) {
	shuffle := func(g generator, aftaler []Aftale) []Aftale {
		for i := range aftaler {
			a := &aftaler[i]
			a.Beskedtyper, a.KLE = shuffled(g, a.Beskedtyper), shuffled(g, a.KLE)
			*authorities(a) = shuffled(g, *authorities(a))
		}
		return shuffled(g, aftaler)
	}
	forAll(t, shuffle, func(g generator, _ []Aftale, before, after *Set, rolle Rolle, e envelope) bool {
		other := e
		other.modtagere, other.ansvarlige, other.emner = shuffled(g, e.modtagere), shuffled(g, e.ansvarlige), shuffled(g, e.emner)
		return before.Allows(rolle, e.message()) == after.Allows(rolle, other.message())
	})
}
