// Package dataafgraensning tells whether service agreements let a message
// through Beskedfordeler, and if not, which rule stops it and what to change.
//
// Make a [Set] with [New], [Load] or [FromPrivileges]. [Set.Allows] gives a yes
// or no, [Set.Explain] the reasons, and [Set.Check] a check for a consumer.
//
// The rules are those of appendix 3 of KOMBIT's SF1460_D; docs/agreements.md
// lists them, with our reading where the appendix is silent. The verdicts have
// never been compared with those of the live broker.
package dataafgraensning

import (
	"fmt"
	"slices"

	"github.com/dueslag/dueslag/internal/redact"
)

// Rolle is the role that an agreement grants.
type Rolle string

// The two roles.
const (
	Modtag  Rolle = "modtag"  // receive
	Aflever Rolle = "aflever" // send
)

// parseRolle reads a role's name, in any letter case.
func parseRolle(name string) (Rolle, error) {
	if rolle := Rolle(fold(name)); rolle == Modtag || rolle == Aflever {
		return rolle, nil
	}
	return "", fmt.Errorf("%s is no role: write modtag or aflever", quote(name))
}

// The values of Foelsomhed and of an envelope's Sikkerhedsklassificering, lowest first.
const (
	IkkeFortrolige     = "1d81c472-0808-44cc-963d-f5ef0170ae1d" // public data
	Fortrolige         = "292e85a9-8ad4-46df-9e50-f97d6837ad74" // confidential personal or business data
	Foelsomme          = "31c09910-e011-46a5-86fb-254374421fe8" // sensitive personal or business data
	SaerligtBeskyttede = "44f4108b-26d4-46de-a90f-35e35b55b8d8" // specially protected data
)

// Aftale is one role in a service agreement with one authority.
//
// A constraint that is left out is no wildcard: it admits only envelopes that
// leave the matching element out. Values may have URN prefixes, and an item of
// a list may hold several values with commas between them.
type Aftale struct {
	Rolle       Rolle
	Myndighed   string   // CVR number of the authority that the agreement is with
	Beskedtyper []string // UUIDs
	KLE         []string // such as "27.03.04", "27.03.*", "27.*" or "*"
	Foelsomhed  string   // the highest level allowed, such as [Foelsomme]

	AfsendendeMyndigheder []string // CVR numbers; only for [Modtag]
	AnsvarligeMyndigheder []string // CVR numbers; only for [Aflever]
}

// agreement is an Aftale whose values are valid and in their plain form.
type agreement struct {
	Aftale
	source      string   // where it was written
	unevaluated []string // a token's constraints that no rule covers
}

func (a Aftale) clone() Aftale {
	a.Beskedtyper = slices.Clone(a.Beskedtyper)
	a.KLE = slices.Clone(a.KLE)
	a.AfsendendeMyndigheder = slices.Clone(a.AfsendendeMyndigheder)
	a.AnsvarligeMyndigheder = slices.Clone(a.AnsvarligeMyndigheder)
	return a
}

// shown makes a foreign value fit for a terminal, and short enough for a sentence.
func shown(value string) string {
	const most = 120
	value = redact.CPR(value)
	count := 0
	for at := range value {
		if count++; count > most {
			value = value[:at] + "…"
			break
		}
	}
	return redact.Printable(value)
}

func quote(value string) string { return `"` + shown(value) + `"` }
