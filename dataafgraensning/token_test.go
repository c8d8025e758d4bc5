package dataafgraensning

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/dueslag/dueslag/sasl"
)

func constraint(name, value string) sasl.Constraint {
	return sasl.Constraint{Name: "http://example.org/constraints/" + name, Value: value}
}

func TestFromPrivileges(t *testing.T) {
	s := FromPrivileges([]sasl.Privilege{
		{CVR: receiver, Role: "http://example.org/roles/servicesystemrole/Modtag/1", Constraints: []sasl.Constraint{
			constraint("BeskedType", strings.ToUpper(typeA)),
			constraint("Foelsomhed", Fortrolige),
			constraint("Kommunalt_forvaltningsomraade", "URN:OIO:KLE:27.*"),
			constraint("Claim", "URN:OIO:CVR-NR:"+sender),
		}},
		{CVR: sender, Role: "http://example.org/roles/servicesystemrole/aflever", Constraints: []sasl.Constraint{
			constraint("beskedtype/1", typeA),
			constraint("beskedtype/1", typeB),
			constraint("foelsomhed/1.0/", IkkeFortrolige+","+Foelsomme+","+Fortrolige),
			constraint("KLE/1", "27.*,32.01.*, 00.01.00"),
			constraint("ansvarlig_myndighed/2", receiver),
		}},
	})
	sending := fullAftale(Aflever)
	sending.Beskedtyper, sending.KLE, sending.Foelsomhed = []string{typeA, typeB}, []string{"27.*", "32.01.*", "00.01.00"}, Foelsomme
	if diff := cmp.Diff([]Aftale{fullAftale(Modtag), sending}, s.Aftaler()); diff != "" || len(s.Warnings()) > 0 {
		t.Error(diff, s.Warnings())
	}
}

func TestFromPrivilegesReportsWhatItCannotUse(t *testing.T) {
	s := FromPrivileges([]sasl.Privilege{
		{CVR: receiver, Role: "http://example.org/roles/servicesystemrole/IkkeModtag/1"},
		{CVR: receiver, Role: "http://example.org/roles/servicesystemrole/Modtag/1", Constraints: []sasl.Constraint{
			constraint("BeskedType", typeA),
			constraint("Anvendersystem", "x\x1b"),
			constraint("Ansvarlig_myndighed", sender),
			constraint("KLE/1", "2?.*, 32.*"),
		}},
		{Role: "Aflever", Constraints: []sasl.Constraint{constraint("BeskedType", typeA)}},
	})
	if diff := cmp.Diff([]Aftale{{Rolle: Modtag, Myndighed: receiver, Beskedtyper: []string{typeA}, KLE: []string{"32.*"}}}, s.Aftaler()); diff != "" {
		t.Error(diff)
	}
	warnings := strings.Join(s.Warnings(), "\n")
	for _, want := range []string{"privilege 1: the role", `Anvendersystem = "x\x1b"`, "Ansvarlig_myndighed", `privilege 2: kle: "2?.*"`, "privilege 3: myndighed is missing"} {
		if !strings.Contains(warnings, want) {
			t.Errorf("no %q in:\n%s", want, warnings)
		}
	}
	if text := s.Explain(Modtag, fullEnvelope().message()).String(); strings.Count(text, "not evaluated") != 2 {
		t.Errorf("want two constraints not evaluated:\n%s", text)
	}
}
