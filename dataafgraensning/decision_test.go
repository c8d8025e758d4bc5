package dataafgraensning

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/kuvert"
)

func TestDecisionJSON(t *testing.T) {
	a, e := fullAftale(Modtag), fullEnvelope()
	a.Foelsomhed, e.modtagere, e.emner = "", nil, ids(kuvert.URN(""))
	d := newSet(t, a).Explain(Modtag, e.message())
	d.Reason = "R"
	for i := range d.Aftaler[0].Rules {
		r := &d.Aftaler[0].Rules[i]
		r.Reason, r.Remedy = "R", strings.Repeat("M", min(len(r.Remedy), 1))
	}
	for want, d := range map[string]Decision{
		`{"allowed":false,"rolle":"aflever","reason":"there is no agreement with the role aflever","aftaler":[]}`: newSet(t, a).Explain(Aflever, e.message()),
		`{"allowed":false,"rolle":"modtag","reason":"R","aftaler":[{"source":"agreement 1","myndighed":"22222222","allowed":false,"rules":[` +
			`{"rule":"myndighed","outcome":"not_applicable","element":"TilladtModtager","envelope":[],"agreement":["22222222"],"reason":"R"},` +
			`{"rule":"beskedtyper","outcome":"passed","element":"Beskedtype","envelope":["` + typeA + `"],"agreement":["` + typeA + `"],"reason":"R"},` +
			`{"rule":"kle","outcome":"failed","element":"OpgaveEmne","envelope":[""],"agreement":["27.*"],"reason":"R","remedy":"M"},` +
			`{"rule":"foelsomhed","outcome":"failed","element":"Sikkerhedsklassificering","envelope":["` + Fortrolige + `"],"agreement":[],"reason":"R","remedy":"M"},` +
			`{"rule":"afsendende_myndigheder","outcome":"passed","element":"ObjektAnsvarligMyndighed","envelope":["urn:oio:cvr-nr:01111111"],"agreement":["01111111"],"reason":"R"}]}]}`: d,
	} {
		if got, err := json.Marshal(d); err != nil || string(got) != want {
			t.Errorf("got  %s, %v\nwant %s", got, err, want)
		}
	}
}

func TestDecisionIsFitForATerminal(t *testing.T) {
	for _, value := range []string{
		"urn:oio:cpr-nr:3102991234", "310299-1234", "urn:oio:cvr-nr:3102991234",
		"a\x1b[2J\u202eb\nallowed", strings.Repeat("x", 114) + "3102991234" + strings.Repeat("x", 1<<16),
	} {
		id := kuvert.URN(value)
		h := envelope{id, id, ids(id), ids(id), ids(id)}.message()
		s := newSet(t, fullAftale(Modtag))
		d := s.Explain(Modtag, h)
		asJSON, err := json.Marshal(d)
		if err != nil {
			t.Fatal(err)
		}
		for _, text := range []string{d.String(), string(asJSON), s.Check(Modtag)(h).Error()} {
			if strings.Contains(text, "310299") || strings.ContainsAny(text, "\x1b\u202e") || strings.Contains(text, "\nallowed") || len(text) > 5000 {
				t.Errorf("unfit for a terminal: %.300q", text)
			}
		}
	}
}
