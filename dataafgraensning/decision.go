package dataafgraensning

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Decision is a verdict with its reasons. Its JSON form is stable, but for the
// wording of reasons and remedies. All its text is fit for a terminal or a log:
// CPR numbers are masked and control characters escaped.
type Decision struct {
	Allowed bool   `json:"allowed"`
	Rolle   Rolle  `json:"rolle"`
	Reason  string `json:"reason"` // one line
	// Aftaler has every agreement of the role, the nearest first: those that
	// allow the message, then those that fail the fewest rules.
	Aftaler []AftaleResult `json:"aftaler"`
}

// AftaleResult is how one agreement fares.
type AftaleResult struct {
	Source    string       `json:"source"` // "FILE:LINE", "agreement N" or "privilege N"
	Myndighed string       `json:"myndighed"`
	Allowed   bool         `json:"allowed"`
	Rules     []RuleResult `json:"rules"` // the role's five, in the appendix's order
	// Unevaluated has the constraints of a token's privilege that no rule covers.
	Unevaluated []string `json:"unevaluated,omitempty"`
}

// RuleResult is how one agreement fares under one rule.
type RuleResult struct {
	Rule    Rule    `json:"rule"`
	Outcome Outcome `json:"outcome"`
	Element string  `json:"element"` // the envelope's element that the rule reads
	// Envelope has the element's distinct values: none if it is absent, "" if it is empty.
	Envelope  []string `json:"envelope"`
	Agreement []string `json:"agreement"` // none if the constraint is missing
	Reason    string   `json:"reason"`
	Remedy    string   `json:"remedy,omitempty"` // what to change, if the rule failed
}

// Rule names a rule by its key in the agreements file.
type Rule string

// The rules. Each role has the first four, and one of the last two.
const (
	RuleMyndighed             Rule = keyMyndighed
	RuleBeskedtyper           Rule = keyBeskedtyper
	RuleKLE                   Rule = keyKLE
	RuleFoelsomhed            Rule = keyFoelsomhed
	RuleAfsendendeMyndigheder Rule = keyAfsendende
	RuleAnsvarligeMyndigheder Rule = keyAnsvarlige
)

// Outcome is a rule's result.
type Outcome string

// The outcomes.
const (
	OutcomePassed        Outcome = "passed"
	OutcomeFailed        Outcome = "failed"
	OutcomeNotApplicable Outcome = "not_applicable" // the envelope leaves the element out
)

// DeniedError is the error from [Set.Check].
type DeniedError struct{ Decision Decision }

func (e *DeniedError) Error() string { return "outside the service agreements: " + e.Decision.Reason }

// String gives the verdict on the first line, and then every rule of the
// agreement that allows the message, or of the three that come nearest.
// It does not end in a line break.
func (d Decision) String() string {
	var text strings.Builder
	nearest := d.Aftaler[:min(len(d.Aftaler), 3)]
	if d.Allowed {
		nearest = nearest[:min(len(nearest), 1)]
		text.WriteString("allowed: " + d.Reason)
	} else {
		text.WriteString("denied: " + d.Reason)
	}
	for _, a := range nearest {
		fmt.Fprintf(&text, "\n  %s, %s", d.Rolle, a.title())
		for _, r := range a.Rules {
			r.writeTo(&text)
		}
		for _, constraint := range a.Unevaluated {
			fmt.Fprintf(&text, "\n    %-14s  %s", "not evaluated", constraint)
		}
	}
	if rest := len(d.Aftaler) - len(nearest); rest > 0 && !d.Allowed {
		fmt.Fprintf(&text, "\n  and %d more, none of them nearer", rest)
	}
	return text.String()
}

func (r RuleResult) writeTo(text *strings.Builder) {
	outcome := strings.ReplaceAll(string(r.Outcome), "_", " ")
	if r.Outcome == OutcomeFailed {
		outcome = "FAILED"
	}
	envelope := slices.Clone(r.Envelope)
	for i, value := range envelope {
		envelope[i] = cmp.Or(value, "(empty)")
	}
	fmt.Fprintf(text, "\n    %-14s  %-22s  envelope: %s; agreement: %s",
		outcome, r.Rule, cmp.Or(listed(envelope), "(absent)"), cmp.Or(listed(r.Agreement), "(none)"))
	if r.Outcome == OutcomeFailed {
		fmt.Fprintf(text, "\n%20s%s\n%20sTo mend it, %s.", "", r.Reason+".", "", r.Remedy)
	}
}

func (a AftaleResult) title() string {
	return fmt.Sprintf("the agreement with %s (%s)", a.Myndighed, a.Source)
}

// distance orders agreements by how near they come to allowing the message. An
// agreement with another authority or for other messages is a little further
// off, since it is seldom the one that was meant.
func (a AftaleResult) distance() (distance int) {
	for _, r := range a.Rules {
		switch {
		case r.Outcome != OutcomeFailed:
		case r.Rule == RuleMyndighed, r.Rule == RuleBeskedtyper:
			distance += 11
		default:
			distance += 10
		}
	}
	return distance
}
