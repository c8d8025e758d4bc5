package dataafgraensning

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dueslag/dueslag/kuvert"
)

// Explain gives the verdict of [Set.Allows], with the outcome of every rule for
// every agreement of the role.
func (s *Set) Explain(rolle Rolle, h *kuvert.Haendelsesbesked) Decision {
	d := Decision{Rolle: rolle, Aftaler: []AftaleResult{}}
	questions := s.questions(rolle, h)
	for _, b := range s.blocks(rolle) {
		results := make([]AftaleResult, len(b.agreements))
		for i, a := range b.agreements {
			results[i] = AftaleResult{Source: a.source, Myndighed: a.Myndighed, Allowed: true, Unevaluated: slices.Clone(a.unevaluated)}
		}
		for _, q := range questions {
			accepting := make([]mask, len(q.ids))
			for i, id := range q.ids {
				accepting[i] = q.accepting(b, id)
			}
			for i := range results {
				r := q.answer(b.agreements[i].constraint(q.rule), accepting, bit(i))
				results[i].Rules = append(results[i].Rules, r)
				results[i].Allowed = results[i].Allowed && r.Outcome != OutcomeFailed
			}
		}
		d.Aftaler = append(d.Aftaler, results...)
	}
	slices.SortStableFunc(d.Aftaler, func(a, b AftaleResult) int { return cmp.Compare(a.distance(), b.distance()) })
	d.Allowed = len(d.Aftaler) > 0 && d.Aftaler[0].Allowed
	d.Reason = d.summary()
	return d
}

func (d Decision) summary() string {
	if len(d.Aftaler) == 0 {
		return "there is no agreement with the role " + shown(string(d.Rolle))
	}
	nearest := d.Aftaler[0]
	if nearest.Allowed {
		return nearest.title() + " passes every rule"
	}
	var failures []string
	for _, r := range nearest.Rules {
		if r.Outcome == OutcomeFailed {
			failures = append(failures, fmt.Sprintf("%s (%s)", r.Rule, r.Reason))
		}
	}
	summary := nearest.title() + " fails on " + strings.Join(failures, " and ")
	if len(d.Aftaler) > 1 {
		return fmt.Sprintf("of %d agreements, the nearest is ", len(d.Aftaler)) + strings.Replace(summary, " fails on ", ", which fails on ", 1)
	}
	return summary
}

// question is one row of the appendix's tables, put to one envelope.
type question struct {
	rule      Rule
	element   string
	ids       []kuvert.ID // the element's distinct values
	shown     []string    // the same, as they are shown
	oneWillDo bool        // else every value must be accepted
	accepting func(*block, kuvert.ID) mask
	// refusal says what is wrong with a value that is not empty, and what to change.
	refusal func(id kuvert.ID, constraint []string) (reason, remedy string)
}

func (s *Set) questions(rolle Rolle, h *kuvert.Haendelsesbesked) []question {
	filter := &h.Beskedkuvert.Filtreringsdata
	var myndigheder, emner []kuvert.ID
	for i := range filter.ObjektRegistrering {
		myndigheder = append(myndigheder, filter.ObjektRegistrering[i].ObjektAnsvarligMyndighed)
		emner = append(emner, filter.ObjektRegistrering[i].OpgaveEmne)
	}
	own := question{
		element: "TilladtModtager", ids: slices.Clone(filter.TilladtModtager),
		accepting: func(b *block, id kuvert.ID) mask { return byCVR(b.modtager, id) },
	}
	others := question{
		element: "ObjektAnsvarligMyndighed", ids: myndigheder,
		accepting: func(b *block, id kuvert.ID) mask { return byCVR(b.ansvarlig, id) },
	}
	if rolle == Aflever {
		own, others = others, own
	}
	key, _ := authorityKeys(rolle)
	own.rule, own.refusal, own.oneWillDo = RuleMyndighed, refuseMyndighed, rolle == Modtag
	others.rule, others.refusal = Rule(key), refuseAuthority(key)

	questions := []question{
		own,
		{
			rule: RuleBeskedtyper, element: "Beskedtype", ids: []kuvert.ID{filter.Beskedtype},
			accepting: (*block).byBeskedtype, refusal: refuseBeskedtype,
		},
		{
			rule: RuleKLE, element: "OpgaveEmne", ids: emner, refusal: s.refuseOpgaveEmne,
			accepting: func(b *block, id kuvert.ID) mask { return b.byOpgaveEmne(id, s.opgaveEmner) },
		},
		{
			rule: RuleFoelsomhed, element: "Sikkerhedsklassificering",
			ids:       []kuvert.ID{h.Beskedkuvert.Leveranceinformation.Sikkerhedsklassificering},
			accepting: (*block).byFoelsomhed, refusal: refuseFoelsomhed,
		},
		others,
	}
	for i := range questions {
		q := &questions[i]
		q.ids = distinct(slices.DeleteFunc(q.ids, func(id kuvert.ID) bool { return !id.Present() }))
		q.shown = make([]string, len(q.ids))
		for i, id := range q.ids {
			q.shown[i] = shown(id.String())
		}
	}
	return questions
}

// answer judges one agreement, given the agreements that accept each value.
func (q *question) answer(constraint []string, accepting []mask, agreement mask) RuleResult {
	r := RuleResult{Rule: q.rule, Outcome: OutcomeFailed, Element: q.element, Envelope: q.shown, Agreement: constraint}
	refused, first := 0, 0
	for i, m := range slices.Backward(accepting) {
		if m.and(agreement).empty() {
			refused, first = refused+1, i
		}
	}
	switch {
	case len(q.ids) == 0 && q.rule == RuleBeskedtyper:
		r.Reason, r.Remedy = "the envelope has no Beskedtype", "the sender must give one"
	case len(q.ids) == 0:
		r.Outcome, r.Reason = OutcomeNotApplicable, "the envelope has no "+q.element
	case refused == 0, q.oneWillDo && refused < len(q.ids):
		r.Outcome, r.Reason = OutcomePassed, "the agreement covers "+q.element
	case q.oneWillDo && refused > 1:
		r.Reason = fmt.Sprintf("none of the %d in %s is %s", refused, q.element, constraint[0])
		r.Remedy = "make an agreement with one of them, or have the sender add " + constraint[0]
	case q.ids[first].Value() == "":
		r.Reason = q.element + " is empty, which counts as filled in and matches nothing"
		r.Remedy = "the sender must fill the element in"
		if q.rule != RuleBeskedtyper {
			r.Remedy += " or leave it out"
		}
	default:
		reason, remedy := q.refusal(q.ids[first], constraint)
		r.Reason, r.Remedy = q.element+" "+q.shown[first]+" "+reason, remedy
		if refused > 1 {
			r.Reason += fmt.Sprintf("; %d values fail in all", refused)
		}
	}
	return r
}

// constraint returns a copy of what the agreement holds for a rule; never nil, for JSON's sake.
func (a *agreement) constraint(rule Rule) []string {
	values := []string{}
	switch rule {
	case RuleMyndighed:
		return append(values, a.Myndighed)
	case RuleBeskedtyper:
		return append(values, a.Beskedtyper...)
	case RuleKLE:
		return append(values, a.KLE...)
	case RuleFoelsomhed:
		return append(values, strings.Fields(a.Foelsomhed)...)
	case RuleAfsendendeMyndigheder:
		return append(values, a.AfsendendeMyndigheder...)
	default:
		return append(values, a.AnsvarligeMyndigheder...)
	}
}

const (
	notACVR       = "is no CVR number"
	askForCVR     = "the sender must write urn:oio:cvr-nr: and eight digits"
	noConstraints = "is filled in, and an agreement without %s admits only envelopes that leave it out"
)

func refuseMyndighed(id kuvert.ID, constraint []string) (reason, remedy string) {
	cvr, ok := id.CVR()
	if !ok {
		return notACVR, askForCVR
	}
	return "is not the agreement's authority, " + constraint[0], "make an agreement with " + cvr
}

func refuseAuthority(key string) func(kuvert.ID, []string) (reason, remedy string) {
	return func(id kuvert.ID, constraint []string) (reason, remedy string) {
		cvr, ok := id.CVR()
		if !ok {
			return notACVR, askForCVR
		}
		return notAmong(key, constraint), "add " + cvr + " to " + key
	}
}

func refuseBeskedtype(id kuvert.ID, _ []string) (reason, remedy string) {
	if _, ok := uuidOf(id); !ok {
		return "is no UUID", "the sender must give the message type's UUID"
	}
	return "is not among the agreement's " + keyBeskedtyper, "add " + strings.ToLower(uuidText(id)) + " to " + keyBeskedtyper
}

func refuseFoelsomhed(id kuvert.ID, constraint []string) (reason, remedy string) {
	level := levelOf(uuidText(id))
	if level < 0 {
		return "is none of the four levels", "the sender must give " + levelList()
	}
	remedy = "set " + keyFoelsomhed + " to " + levelText(level)
	if len(constraint) == 0 {
		return fmt.Sprintf(noConstraints, keyFoelsomhed), remedy
	}
	return fmt.Sprintf("is %q, above the agreement's %q", levels[level].names[0], levels[levelOf(constraint[0])].names[0]), remedy
}

func (s *Set) refuseOpgaveEmne(id kuvert.ID, constraint []string) (reason, remedy string) {
	number, isUUID := kleOf(id, s.opgaveEmner)
	_, valid := parseKLE(number)
	switch {
	case valid && isUUID:
		return "is mapped to " + number + ", which " + notAmong(keyKLE, constraint), addKLE(number)
	case valid:
		return notAmong(keyKLE, constraint), addKLE(number)
	case isUUID && len(constraint) == 0:
		return notAmong(keyKLE, constraint), "add * to " + keyKLE
	case isUUID:
		return "is a UUID, which passes a pattern narrower than * only through a mapping to its KLE number",
			"map the UUID under " + keyOpgaveEmner + ", or add * to " + keyKLE
	}
	return "is neither a KLE number nor a UUID", "the sender must write it as urn:oio:kle:27.03.04"
}

func addKLE(number string) string {
	if len(number) < len("27.03.04") {
		number += ".*"
	}
	return "add " + number + " to " + keyKLE
}

func notAmong(key string, constraint []string) string {
	if len(constraint) == 0 {
		return fmt.Sprintf(noConstraints, key)
	}
	return "is not covered by the agreement's " + key
}
