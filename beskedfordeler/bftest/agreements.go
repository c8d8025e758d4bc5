package bftest

import (
	"slices"
	"strings"

	"github.com/dueslag/dueslag/dataafgraensning"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/sts"
)

// Withheld is a message that a dueslag's agreements kept out.
type Withheld struct {
	BeskedID kuvert.ID
	// Decision says which rule failed, on which value, and what to change.
	Decision dataafgraensning.Decision
}

// Withheld returns what the agreements have kept out, oldest first. The live
// broker tells nobody: the dueslag just stays empty.
func (d *Dueslag) Withheld() []Withheld {
	return locked(d.server, func() []Withheld { return slices.Clone(d.withheld) })
}

// admit applies the Modtag rules, and returns h as the dueslag may see it.
func (d *Dueslag) admit(h *kuvert.Haendelsesbesked) (*kuvert.Haendelsesbesked, error) {
	aftaler := d.options.Aftaler
	if aftaler == nil {
		return h, nil
	}
	if !aftaler.Allows(dataafgraensning.Modtag, h) {
		decision := aftaler.Explain(dataafgraensning.Modtag, h)
		d.withheld = append(d.withheld, Withheld{BeskedID: h.BeskedID, Decision: decision})
		d.server.options.Logger.Info("message withheld", "dueslag", d.ID(), "reason", decision.Reason)
		return nil, &dataafgraensning.DeniedError{Decision: decision}
	}
	narrowed := *h
	narrowed.Beskedkuvert.Filtreringsdata.TilladtModtager = aftaler.TilladtModtager(h)
	return &narrowed, nil
}

// testbeskedType1 is the message type that KOMBIT keeps for tests.
const testbeskedType1 = "7654895c-a3f3-4c77-8afd-4c77330f963c"

// privileges returns what a token says that it grants: the agreements with the
// authority, or an example where no dueslag has any.
func (s *Server) privileges(cvr, audience string) []sasl.Privilege {
	example := dataafgraensning.Aftale{
		Rolle: dataafgraensning.Modtag, Myndighed: cvr, Beskedtyper: []string{testbeskedType1},
		KLE: []string{"*"}, Foelsomhed: dataafgraensning.SaerligtBeskyttede, AfsendendeMyndigheder: []string{cvr},
	}
	if audience == sts.EntityAfsend {
		example.Rolle, example.AfsendendeMyndigheder, example.AnsvarligeMyndigheder = dataafgraensning.Aflever, nil, []string{cvr}
	}
	var privileges []sasl.Privilege
	for _, d := range s.dueslag {
		if d.options.Aftaler == nil {
			continue
		}
		for _, a := range d.options.Aftaler.Aftaler() {
			if a.Rolle == example.Rolle && a.Myndighed == cvr {
				privileges = append(privileges, privilege(a))
			}
		}
	}
	if privileges == nil {
		return []sasl.Privilege{privilege(example)}
	}
	return privileges
}

// privilege spells an agreement with the specification's names. The live URIs
// are not published, so these are under a domain that cannot exist.
func privilege(a dataafgraensning.Aftale) sasl.Privilege {
	const domain = "http://bftest.invalid"
	role := "Modtag"
	if a.Rolle == dataafgraensning.Aflever {
		role = "Aflever"
	}
	p := sasl.Privilege{CVR: a.Myndighed, Role: domain + "/roles/servicesystemrole/" + role + "/1"}
	constrain := func(name string, values ...string) {
		if value := strings.Join(values, ","); value != "" {
			p.Constraints = append(p.Constraints, sasl.Constraint{Name: domain + "/constraints/" + name + "/1", Value: value})
		}
	}
	constrain("Beskedtype", a.Beskedtyper...)
	constrain("Kommunalt_forvaltningsomraade", a.KLE...)
	constrain("Foelsomhed", a.Foelsomhed)
	constrain("Afsendende_myndighed", a.AfsendendeMyndigheder...)
	constrain("Ansvarlig_myndighed", a.AnsvarligeMyndigheder...)
	return p
}
