package dataafgraensning

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dueslag/dueslag/sasl"
)

// constraintKeys maps the folded name in a constraint's URI to the key that it fills.
var constraintKeys = map[string]string{
	fold("BeskedType"):                    keyBeskedtyper,
	fold("Kommunalt_forvaltningsomraade"): keyKLE,
	fold("KLE"):                           keyKLE,
	fold("Foelsomhed"):                    keyFoelsomhed,
	fold("Afsendende_myndighed"):          keyAfsendende,
	fold("Claim"):                         keyAfsendende,
	fold("Ansvarlig_myndighed"):           keyAnsvarlige,
}

// FromPrivileges reads the agreements in a token's privileges, one from each.
//
// The URIs of the broker's roles and constraints are not published, so they are
// known by their last name, whatever the domain, version or letter case. For
// that reason it never fails: each role, constraint or value that it cannot use
// is named in [Set.Warnings]. Take the verdicts as advice, not as the broker's.
func FromPrivileges(privileges []sasl.Privilege) *Set {
	var c compiler
	for i, privilege := range privileges {
		source := fmt.Sprintf("privilege %d", i+1)
		rolle, err := parseRolle(lastName(privilege.Role))
		if err != nil {
			c.warn(source, "the role %s is neither Modtag nor Aflever, and is left out", quote(privilege.Role))
			continue
		}
		d := newDraft(source)
		d.add(keyRolle, string(rolle))
		d.add(keyMyndighed, privilege.CVR)
		_, otherRoles := authorityKeys(rolle)
		for _, constraint := range privilege.Constraints {
			if key, known := constraintKeys[fold(lastName(constraint.Name))]; known && key != otherRoles {
				d.add(key, constraint.Value)
				continue
			}
			text := shown(constraint.Name) + " = " + quote(constraint.Value)
			d.unevaluated = append(d.unevaluated, text)
			c.warn(source, "no rule of the role %s covers the constraint %s, so it is not evaluated", rolle, text)
		}
		c.keepHighestLevel(d)
		c.compile(d)
	}
	c.warnings = append(c.warnings, c.mistakes...)
	return c.set()
}

// keepHighestLevel settles a privilege that lists several sensitivities.
func (c *compiler) keepHighestLevel(d *draft) {
	values := c.list(keyFoelsomhed, readFoelsomhed, d.entries[keyFoelsomhed]...)
	delete(d.entries, keyFoelsomhed)
	if len(values) > 0 {
		d.add(keyFoelsomhed, slices.MaxFunc(values, func(a, b string) int { return levelOf(a) - levelOf(b) }))
	}
}

// lastName returns the last segment of a URI that is not a version.
func lastName(uri string) string {
	for _, segment := range slices.Backward(strings.Split(strings.TrimSpace(uri), "/")) {
		if strings.Trim(segment, "vV0123456789._") != "" {
			return segment
		}
	}
	return ""
}
