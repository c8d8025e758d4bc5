package dataafgraensning

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/dueslag/dueslag/kuvert"
)

const (
	typeA    = "d2bed63c-4853-4008-b6e0-a74c15b15fbf"
	typeB    = "7654895c-a3f3-4c77-8afd-4c77330f963c"
	emneUUID = "aaaaaaaa-1111-4222-8333-bbbbbbbbbbbb"

	sender   = "01111111"
	receiver = "22222222"
	stranger = "33333333"
)

func cvr(number string) kuvert.ID { return kuvert.URN("urn:oio:cvr-nr:" + number) }
func kle(number string) kuvert.ID { return kuvert.URN("urn:oio:kle:" + number) }

// envelope has the elements that the rules read.
type envelope struct {
	beskedtype, sikkerhed        kuvert.ID
	modtagere, ansvarlige, emner []kuvert.ID
}

func ids(values ...kuvert.ID) []kuvert.ID { return values }

func (e envelope) message() *kuvert.Haendelsesbesked {
	h := &kuvert.Haendelsesbesked{}
	filter := &h.Beskedkuvert.Filtreringsdata
	filter.Beskedtype, filter.TilladtModtager = e.beskedtype, e.modtagere
	filter.ObjektRegistrering = make([]kuvert.ObjektRegistrering, max(len(e.ansvarlige), len(e.emner)))
	for i, id := range e.ansvarlige {
		filter.ObjektRegistrering[i].ObjektAnsvarligMyndighed = id
	}
	for i, id := range e.emner {
		filter.ObjektRegistrering[i].OpgaveEmne = id
	}
	h.Beskedkuvert.Leveranceinformation.Sikkerhedsklassificering = e.sikkerhed
	return h
}

// fullEnvelope fills in every element, and passes fullAftale in both roles.
func fullEnvelope() envelope {
	return envelope{
		beskedtype: kuvert.UUID(typeA), sikkerhed: kuvert.UUID(Fortrolige),
		modtagere: ids(cvr(receiver)), ansvarlige: ids(cvr(sender)), emner: ids(kle("27.03.04")),
	}
}

func fullAftale(rolle Rolle) Aftale {
	a := Aftale{Rolle: rolle, Beskedtyper: []string{typeA}, KLE: []string{"27.*"}, Foelsomhed: Fortrolige}
	if rolle == Modtag {
		a.Myndighed, a.AfsendendeMyndigheder = receiver, []string{sender}
	} else {
		a.Myndighed, a.AnsvarligeMyndigheder = sender, []string{receiver}
	}
	return a
}

func newSet(tb testing.TB, aftaler ...Aftale) *Set {
	tb.Helper()
	s, err := New(aftaler...)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

type ruleCase struct {
	name   string
	change func(*Aftale, *envelope)
	rule   Rule
	want   Outcome
	says   string // in the reason or the remedy
}

var sharedRules = []ruleCase{
	{"type is listed", func(a *Aftale, _ *envelope) { a.Beskedtyper = []string{typeB, typeA} }, RuleBeskedtyper, OutcomePassed, ""},
	{"type is not listed", func(_ *Aftale, e *envelope) { e.beskedtype = kuvert.UUID(typeB) }, RuleBeskedtyper, OutcomeFailed, "add " + typeB},
	{"type in upper case", func(_ *Aftale, e *envelope) { e.beskedtype = kuvert.UUID(strings.ToUpper(typeA)) }, RuleBeskedtyper, OutcomePassed, ""},
	{"type as a URN", func(_ *Aftale, e *envelope) { e.beskedtype = kuvert.URN("URN:UUID:" + typeA) }, RuleBeskedtyper, OutcomePassed, ""},
	{"no types", func(a *Aftale, _ *envelope) { a.Beskedtyper = nil }, RuleBeskedtyper, OutcomeFailed, "add " + typeA},
	{"type is empty", func(_ *Aftale, e *envelope) { e.beskedtype = kuvert.UUID("") }, RuleBeskedtyper, OutcomeFailed, "is empty"},
	{"type is absent", func(_ *Aftale, e *envelope) { e.beskedtype = kuvert.ID{} }, RuleBeskedtyper, OutcomeFailed, "no Beskedtype"},
	{"type is no UUID", func(_ *Aftale, e *envelope) { e.beskedtype = kuvert.UUID("1") }, RuleBeskedtyper, OutcomeFailed, "no UUID"},

	{"emne is listed", func(a *Aftale, _ *envelope) { a.KLE = []string{"32.*", "27.03.04"} }, RuleKLE, OutcomePassed, ""},
	{"emne is not listed", func(a *Aftale, _ *envelope) { a.KLE = []string{"27.03.05"} }, RuleKLE, OutcomeFailed, "add 27.03.04 to kle"},
	{"emne is absent", func(_ *Aftale, e *envelope) { e.emner = nil }, RuleKLE, OutcomeNotApplicable, ""},
	{"no KLE, emne filled in", func(a *Aftale, _ *envelope) { a.KLE = nil }, RuleKLE, OutcomeFailed, "without kle"},
	{"no KLE, emne absent", func(a *Aftale, e *envelope) { a.KLE, e.emner = nil, nil }, RuleKLE, OutcomeNotApplicable, ""},
	{"* takes any number", func(a *Aftale, e *envelope) { a.KLE, e.emner = []string{"*"}, ids(kle("00.01.00")) }, RuleKLE, OutcomePassed, ""},
	{"* takes a UUID", func(a *Aftale, e *envelope) { a.KLE, e.emner = []string{"*"}, ids(kuvert.UUID(emneUUID)) }, RuleKLE, OutcomePassed, ""},
	{"* takes no empty emne", func(a *Aftale, e *envelope) { a.KLE, e.emner = []string{"*"}, ids(kuvert.URN("")) }, RuleKLE, OutcomeFailed, "is empty"},
	{"* takes no invalid emne", func(a *Aftale, e *envelope) { a.KLE, e.emner = []string{"*"}, ids(kle("*")) }, RuleKLE, OutcomeFailed, "neither"},
	{"a UUID needs a mapping", func(_ *Aftale, e *envelope) { e.emner = ids(kuvert.UUID(emneUUID)) }, RuleKLE, OutcomeFailed, "through a mapping"},
	{"every emne must pass", func(_ *Aftale, e *envelope) { e.emner = ids(kle("27.03.04"), kle("28.00.00")) }, RuleKLE, OutcomeFailed, "28.00.00"},

	{"sensitivity is equal", func(*Aftale, *envelope) {}, RuleFoelsomhed, OutcomePassed, ""},
	{"sensitivity is lower", func(_ *Aftale, e *envelope) { e.sikkerhed = kuvert.UUID(strings.ToUpper(IkkeFortrolige)) }, RuleFoelsomhed, OutcomePassed, ""},
	{"sensitivity is higher", func(_ *Aftale, e *envelope) { e.sikkerhed = kuvert.UUID(Foelsomme) }, RuleFoelsomhed, OutcomeFailed, "set foelsomhed to " + Foelsomme},
	{"sensitivity is absent", func(_ *Aftale, e *envelope) { e.sikkerhed = kuvert.ID{} }, RuleFoelsomhed, OutcomeNotApplicable, ""},
	{"no Foelsomhed, sensitivity filled in", func(a *Aftale, e *envelope) { a.Foelsomhed, e.sikkerhed = "", kuvert.UUID(IkkeFortrolige) }, RuleFoelsomhed, OutcomeFailed, "without foelsomhed"},
	{"no Foelsomhed, sensitivity absent", func(a *Aftale, e *envelope) { a.Foelsomhed, e.sikkerhed = "", kuvert.ID{} }, RuleFoelsomhed, OutcomeNotApplicable, ""},
	{"sensitivity is empty", func(_ *Aftale, e *envelope) { e.sikkerhed = kuvert.UUID("") }, RuleFoelsomhed, OutcomeFailed, "is empty"},
	{"sensitivity is unknown", func(a *Aftale, e *envelope) { a.Foelsomhed, e.sikkerhed = SaerligtBeskyttede, kuvert.UUID(typeA) }, RuleFoelsomhed, OutcomeFailed, "none of the four"},
}

var modtagRules = []ruleCase{
	{"one recipient is ours", func(_ *Aftale, e *envelope) { e.modtagere = ids(cvr(stranger), kuvert.URN(""), cvr(receiver)) }, RuleMyndighed, OutcomePassed, ""},
	{"the recipient is not ours", func(_ *Aftale, e *envelope) { e.modtagere = ids(cvr(stranger)) }, RuleMyndighed, OutcomeFailed, "make an agreement with " + stranger},
	{"no recipient is ours", func(_ *Aftale, e *envelope) { e.modtagere = ids(cvr(stranger), cvr(sender)) }, RuleMyndighed, OutcomeFailed, "none of the 2"},
	{"recipients are absent", func(_ *Aftale, e *envelope) { e.modtagere = nil }, RuleMyndighed, OutcomeNotApplicable, ""},
	{"the recipient is empty", func(_ *Aftale, e *envelope) { e.modtagere = ids(kuvert.URN("")) }, RuleMyndighed, OutcomeFailed, "is empty"},
	{"the recipient is a UUID", func(_ *Aftale, e *envelope) { e.modtagere = ids(kuvert.UUID(typeA)) }, RuleMyndighed, OutcomeFailed, "no CVR"},

	{"sender is listed", func(a *Aftale, _ *envelope) { a.AfsendendeMyndigheder = []string{stranger, sender} }, RuleAfsendendeMyndigheder, OutcomePassed, ""},
	{"sender is not listed", func(_ *Aftale, e *envelope) { e.ansvarlige = ids(cvr(stranger)) }, RuleAfsendendeMyndigheder, OutcomeFailed, "add " + stranger},
	{"every sender must be listed", func(_ *Aftale, e *envelope) { e.ansvarlige = ids(cvr(sender), cvr(stranger)) }, RuleAfsendendeMyndigheder, OutcomeFailed, "add " + stranger},
	{"sender is absent", func(_ *Aftale, e *envelope) { e.ansvarlige = nil }, RuleAfsendendeMyndigheder, OutcomeNotApplicable, ""},
	{"sender is empty", func(_ *Aftale, e *envelope) { e.ansvarlige = ids(kuvert.URN("")) }, RuleAfsendendeMyndigheder, OutcomeFailed, "is empty"},
	{"no list, sender filled in", func(a *Aftale, _ *envelope) { a.AfsendendeMyndigheder = nil }, RuleAfsendendeMyndigheder, OutcomeFailed, "without afsendende_myndigheder"},
	{"no list, sender absent", func(a *Aftale, e *envelope) { a.AfsendendeMyndigheder, e.ansvarlige = nil, nil }, RuleAfsendendeMyndigheder, OutcomeNotApplicable, ""},
}

var afleverRules = []ruleCase{
	{"sender is the scope", func(_ *Aftale, e *envelope) {
		e.ansvarlige = ids(kuvert.URN("URN:OIO:CVR:"+sender), kuvert.URN(sender))
	}, RuleMyndighed, OutcomePassed, ""},
	{"sender is not the scope", func(_ *Aftale, e *envelope) { e.ansvarlige = ids(cvr(stranger)) }, RuleMyndighed, OutcomeFailed, "make an agreement with " + stranger},
	{"every sender must be the scope", func(_ *Aftale, e *envelope) { e.ansvarlige = ids(cvr(sender), cvr(stranger)) }, RuleMyndighed, OutcomeFailed, stranger},
	{"sender is absent", func(_ *Aftale, e *envelope) { e.ansvarlige = nil }, RuleMyndighed, OutcomeNotApplicable, ""},
	{"sender is empty", func(_ *Aftale, e *envelope) { e.ansvarlige = ids(kuvert.URN("")) }, RuleMyndighed, OutcomeFailed, "is empty"},

	{"all recipients are listed", func(a *Aftale, e *envelope) {
		a.AnsvarligeMyndigheder, e.modtagere = []string{receiver, stranger}, ids(cvr(stranger), cvr(receiver))
	}, RuleAnsvarligeMyndigheder, OutcomePassed, ""},
	{"one recipient is not listed", func(_ *Aftale, e *envelope) { e.modtagere = ids(cvr(receiver), cvr(stranger)) }, RuleAnsvarligeMyndigheder, OutcomeFailed, "add " + stranger},
	{"recipients are absent", func(_ *Aftale, e *envelope) { e.modtagere = nil }, RuleAnsvarligeMyndigheder, OutcomeNotApplicable, ""},
	{"one recipient is empty", func(_ *Aftale, e *envelope) { e.modtagere = ids(cvr(receiver), kuvert.URN("")) }, RuleAnsvarligeMyndigheder, OutcomeFailed, "is empty"},
	{"no list, recipients filled in", func(a *Aftale, _ *envelope) { a.AnsvarligeMyndigheder = nil }, RuleAnsvarligeMyndigheder, OutcomeFailed, "without ansvarlige_myndigheder"},
	{"no list, recipients absent", func(a *Aftale, e *envelope) { a.AnsvarligeMyndigheder, e.modtagere = nil, nil }, RuleAnsvarligeMyndigheder, OutcomeNotApplicable, ""},
}

func TestEveryLineOfBothTables(t *testing.T) {
	for rolle, own := range map[Rolle][]ruleCase{Modtag: modtagRules, Aflever: afleverRules} {
		for _, c := range slices.Concat(sharedRules, own) {
			t.Run(string(rolle)+"/"+c.name, func(t *testing.T) {
				a, e := fullAftale(rolle), fullEnvelope()
				c.change(&a, &e)
				s, h := newSet(t, a), e.message()
				d := s.Explain(rolle, h)
				if want := c.want != OutcomeFailed; s.Allows(rolle, h) != want || d.Allowed != want {
					t.Fatalf("Allows = %v, want %v:\n%s", s.Allows(rolle, h), want, d)
				}
				rules := d.Aftaler[0].Rules
				if len(rules) != 5 || !slices.ContainsFunc(rules, func(r RuleResult) bool { return r.Rule == c.rule }) {
					t.Fatalf("want five rules, with %s:\n%s", c.rule, d)
				}
				for _, r := range rules {
					want, says := OutcomePassed, ""
					if r.Rule == c.rule {
						want, says = c.want, c.says
					}
					if r.Outcome != want || !strings.Contains(r.Reason+r.Remedy, says) || (r.Remedy != "") != (want == OutcomeFailed) {
						t.Errorf("got %+v, want %s and %q", r, want, says)
					}
				}
			})
		}
	}
}

func TestKLEPatterns(t *testing.T) {
	numbers := []string{"00", "00.00", "00.00.00", "27", "27.03", "27.03.04", "27.03.00", "27.30.04", "28.03.04"}
	for pattern, want := range map[string][]string{
		"*":          numbers,
		"00.*":       {"00", "00.00", "00.00.00"},
		"00.00.*":    {"00.00", "00.00.00"},
		"27.*":       {"27", "27.03", "27.03.04", "27.03.00", "27.30.04"},
		"27.03.*":    {"27.03", "27.03.04", "27.03.00"},
		"27.03.04.*": {"27.03.04"},
		"27.03.00":   {"27.03.00"},
		"27.03":      {"27.03"},
		"27":         {"27"},
	} {
		a := fullAftale(Modtag)
		a.KLE = []string{pattern}
		s := newSet(t, a)
		got := slices.DeleteFunc(slices.Clone(numbers), func(number string) bool {
			e := fullEnvelope()
			e.emner = ids(kle(number))
			return !s.Allows(Modtag, e.message())
		})
		if !slices.Equal(got, want) {
			t.Errorf("%s covers %v, want %v", pattern, got, want)
		}
	}
}

func TestOpgaveEmneMapping(t *testing.T) {
	e := fullEnvelope()
	e.emner = ids(kuvert.UUID(strings.ToUpper(emneUUID)))
	unmapped := newSet(t, fullAftale(Modtag))
	for number, want := range map[string]string{"urn:oio:kle:27.03.04": "passes every rule", "28.00.00": "is mapped to 28.00.00"} {
		s, err := unmapped.WithOpgaveEmner(map[string]string{emneUUID: number})
		if err != nil {
			t.Fatal(err)
		}
		if d := s.Explain(Modtag, e.message()); !strings.Contains(d.Reason, want) || d.Allowed != s.Allows(Modtag, e.message()) {
			t.Errorf("mapped to %s, want %q:\n%s", number, want, d)
		}
	}
	if unmapped.Allows(Modtag, e.message()) {
		t.Error("WithOpgaveEmner changed the Set that it copies")
	}
	for _, bad := range []map[string]string{{emneUUID: "27.*"}, {emneUUID: ""}, {"27": "27.03.04"}, {emneUUID: "27", strings.ToUpper(emneUUID): "28"}} {
		if _, err := unmapped.WithOpgaveEmner(bad); err == nil {
			t.Errorf("%v was accepted", bad)
		}
	}
}

func TestAgreementsNeverCombine(t *testing.T) {
	wrongKLE, wrongLevel := fullAftale(Modtag), fullAftale(Modtag)
	wrongKLE.KLE, wrongLevel.Foelsomhed = []string{"28.*"}, IkkeFortrolige
	h := fullEnvelope().message()
	for name, s := range map[string]*Set{
		"each fails one rule": newSet(t, wrongKLE, wrongLevel),
		"the other role":      newSet(t, fullAftale(Aflever)),
		"no agreements":       newSet(t),
		"the zero Set":        {},
	} {
		var denied *DeniedError
		if err := s.Check(Modtag)(h); !errors.As(err, &denied) || denied.Decision.Allowed {
			t.Errorf("%s: got %v, want a denial", name, err)
		}
	}
	if s := newSet(t, wrongKLE, fullAftale(Modtag)); s.Check(Modtag)(h) != nil || s.Allows("", h) {
		t.Error("want the message allowed for Modtag alone")
	}
}

func TestTheNearestAgreementComesFirst(t *testing.T) {
	aftaler := municipalities(Modtag)
	aftaler[70].Myndighed, aftaler[70].KLE = receiver, []string{"28.*"}
	d := newSet(t, aftaler...).Explain(Modtag, fullEnvelope().message())
	if len(d.Aftaler) != 98 || d.Aftaler[0].Source != "agreement 71" || !strings.Contains(d.Reason, "fails on kle") {
		t.Errorf("want agreement 71 first:\n%s", d)
	}
	if text := d.String(); strings.Count(text, "FAILED") != 3 || !strings.HasSuffix(text, "and 95 more, none of them nearer") {
		t.Errorf("want three agreements shown:\n%s", text)
	}
}

func TestEachOfManyAgreementsStandsAlone(t *testing.T) {
	aftaler := make([]Aftale, 2*blockSize+1)
	for i := range aftaler {
		aftaler[i] = fullAftale(Modtag)
		aftaler[i].Myndighed = strconv.Itoa(10_000_000 + i)
		aftaler[i].AfsendendeMyndigheder = []string{aftaler[i].Myndighed}
	}
	s, e := newSet(t, aftaler...), fullEnvelope()
	for i, a := range aftaler {
		for _, distance := range []int{0, 1, blockSize / 2, blockSize} {
			e.modtagere, e.ansvarlige = ids(cvr(a.Myndighed)), ids(cvr(aftaler[(i+distance)%len(aftaler)].Myndighed))
			if got := s.Allows(Modtag, e.message()); got != (distance == 0) {
				t.Errorf("recipient %d with the sender %d further on: allowed is %v", i, distance, got)
			}
		}
	}
}

func TestTilladtModtagerIsCutDown(t *testing.T) {
	e := fullEnvelope()
	e.modtagere = ids(cvr(stranger), kuvert.URN("urn:oio:cvr:"+receiver), kuvert.URN(""), cvr(sender))
	sending := fullAftale(Aflever)
	sending.AnsvarligeMyndigheder = []string{stranger}
	h := e.message()
	before := slices.Clone(e.modtagere)
	if got := newSet(t, fullAftale(Modtag), sending).TilladtModtager(h); !slices.Equal(got, before[1:2]) {
		t.Errorf("got %v, want %v", got, before[1:2])
	}
	if !slices.Equal(h.Beskedkuvert.Filtreringsdata.TilladtModtager, before) {
		t.Error("the message was changed")
	}
}

func TestASetSharesNoMemory(t *testing.T) {
	a := fullAftale(Modtag)
	s := newSet(t, a)
	a.KLE[0] = "changed"
	s.Aftaler()[0].KLE[0] = "changed"
	s.Explain(Modtag, fullEnvelope().message()).Aftaler[0].Rules[2].Agreement[0] = "changed"
	if diff := cmp.Diff([]Aftale{fullAftale(Modtag)}, s.Aftaler()); diff != "" {
		t.Error(diff)
	}
}

func TestTagWithNothingInItCountsAsFilledIn(t *testing.T) {
	whole := fullEnvelope().message()
	whole.BeskedID = kuvert.UUID("1")
	doc, err := whole.Encode()
	if err != nil {
		t.Fatal(err)
	}
	for _, tag := range []string{"TilladtModtager", "ObjektAnsvarligMyndighed", "OpgaveEmne", "Sikkerhedsklassificering"} {
		emptied := regexp.MustCompile(`(?s)<`+tag+`>.*</`+tag+`>`).ReplaceAll(doc, []byte("<"+tag+"/>"))
		h, err := kuvert.Decoder{Lenient: true}.Decode(emptied)
		if err != nil {
			t.Fatal(err)
		}
		for _, rolle := range []Rolle{Modtag, Aflever} {
			s := newSet(t, fullAftale(rolle))
			if d := s.Explain(rolle, h); s.Allows(rolle, h) || !strings.Contains(d.Reason, tag+" is empty") {
				t.Errorf("%s, <%s/>: %s", rolle, tag, d.Reason)
			}
		}
	}
}
