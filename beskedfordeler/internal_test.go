package beskedfordeler

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dueslag/dueslag/kuvert"
)

func claimOf(dueslag, beskedID, transaktionsID, payload string, beskedIDAlone bool) Claim {
	options := []kuvert.Option{kuvert.WithBeskedID(beskedID), kuvert.WithXML(payload)}
	if transaktionsID != "absent" {
		options = append(options, kuvert.WithTransaktionsID(transaktionsID))
	}
	return claimFor(dueslag, kuvert.New("7654895c-a3f3-4c77-8afd-4c77330f963c", options...), beskedIDAlone)
}

const (
	uuidA = "aaaaaaaa-0000-4000-8000-00000000000a"
	uuidB = "bbbbbbbb-0000-4000-8000-00000000000b"
)

func TestWhichMessagesShareAKey(t *testing.T) {
	for name, c := range map[string]struct {
		a, b          Claim
		key, contents bool
	}{
		"letter case":           {claimOf("d", uuidA, uuidB, "<x/>", false), claimOf("d", strings.ToUpper(uuidA), strings.ToUpper(uuidB), "<x/>", false), true, true},
		"other content":         {claimOf("d", uuidA, uuidB, "<x/>", false), claimOf("d", uuidA, uuidB, "<y/>", false), true, false},
		"other dueslag":         {claimOf("d", uuidA, uuidB, "<x/>", false), claimOf("e", uuidA, uuidB, "<x/>", false), false, true},
		"other transaction":     {claimOf("d", uuidA, uuidA, "<x/>", false), claimOf("d", uuidA, uuidB, "<x/>", false), false, true},
		"on BeskedId alone":     {claimOf("d", uuidA, uuidA, "<x/>", true), claimOf("d", uuidA, uuidB, "<x/>", true), true, true},
		"alone, other content":  {claimOf("d", uuidA, "absent", "<x/>", true), claimOf("d", uuidA, "absent", "<y/>", true), true, false},
		"alone and empty":       {claimOf("d", "", uuidB, "<x/>", true), claimOf("d", "", uuidB, "<y/>", true), false, false},
		"no transaction":        {claimOf("d", uuidA, "absent", "<x/>", false), claimOf("d", uuidA, "absent", "<y/>", false), false, false},
		"absent is as empty":    {claimOf("d", uuidA, "absent", "<x/>", false), claimOf("d", uuidA, "", "<x/>", false), true, true},
		"empty BeskedId":        {claimOf("d", "", uuidB, "<x/>", false), claimOf("d", "", uuidB, "<y/>", false), false, false},
		"parts do not run over": {claimOf("d", "ab", "c", "<x/>", false), claimOf("d", "a", "bc", "<x/>", false), false, false},
	} {
		if key, contents := c.a.Key == c.b.Key, c.a.Fingerprint == c.b.Fingerprint; key != c.key || contents != c.contents {
			t.Errorf("%s: same key %v and contents %v, want %v and %v", name, key, contents, c.key, c.contents)
		}
	}
}

// Users' stores hold these. The values were computed apart from this code, from docs/maintainers/formats.md.
func TestKeysNeverChange(t *testing.T) {
	for want, got := range map[string]Key{
		"d34de9d6420209e4e0a894b734a57060": claimOf(uuidB, uuidA, uuidB, "<x/>", false).Key,
		"98a81ee2fcd59b33686ae7d6d3f9fda3": claimOf(uuidB, uuidA, uuidB, "<x/>", true).Key,
		"87a04c83b87cb7cd93cae440a1e02f27": bodyID(uuidB, []byte("broken")),
	} {
		if parsed, err := ParseKey(want); err != nil || parsed != got {
			t.Errorf("got %v and %v, want %s", got, err, want)
		}
	}
}

func TestJitterTakesUpToHalf(t *testing.T) {
	seen := map[time.Duration]bool{}
	for range 1000 {
		seen[jitter(4)] = true
	}
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, []time.Duration{2, 3, 4}) {
		t.Errorf("got %v", got)
	}
}

func TestOutageLapsesUnlessItIsMetAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMonitor(uuidA)
		m.outage(errDeadly, time.Hour)
		for _, want := range []bool{true, false} {
			time.Sleep(time.Hour)
			if got := m.snapshot().Outage != nil; got != want {
				t.Errorf("outage is %v, want %v", got, want)
			}
		}
	})
}

func TestOutcomeOfAReply(t *testing.T) {
	for reply, want := range map[string]string{
		`<StandardRetur xmlns="urn:oio:sagdok:3.0.0"><StatusKode>20</StatusKode></StandardRetur>`:                              "accepted",
		"\uFEFF<a:Output xmlns:a='x'><a:Retur><a:StatusKode> 20\n</a:StatusKode></a:Retur></a:Output>":                         "accepted",
		`<R><StatusKode>40</StatusKode><FejlbeskedTekst>a &amp; b</FejlbeskedTekst></R>`:                                       "40 a & b",
		"<?xml version='1.0' encoding='ISO-8859-1'?><R><StatusKode>44</StatusKode><FejlbeskedTekst>\xe6</FejlbeskedTekst></R>": "44 æ",
		`<R><StatusKode>20`:                     "unknown",
		`<R><StatusKode>ok</StatusKode></R>`:    "unknown",
		`<R><!--<StatusKode>20</StatusKode>-->`: "unknown",
		``:                                      "unknown",
	} {
		got, err := "accepted", outcomeOf([]byte(reply))
		if refusal, ok := errors.AsType[*RefusedError](err); ok {
			got = fmt.Sprint(refusal.Status, " ", refusal.Text)
		} else if errors.Is(err, ErrOutcomeUnknown) {
			got = "unknown"
		}
		if got != want {
			t.Errorf("%q: got %s, want %s", reply, got, want)
		}
	}
}

func FuzzOutcomeOf(f *testing.F) {
	f.Add([]byte(`<R><StatusKode>40</StatusKode><FejlbeskedTekst>text</FejlbeskedTekst></R>`))
	f.Fuzz(func(t *testing.T, reply []byte) {
		err := outcomeOf(reply)
		_, refused := errors.AsType[*RefusedError](err)
		if err != nil && (refused == errors.Is(err, ErrOutcomeUnknown) || strings.ContainsAny(err.Error(), "\x00\x1b\n")) {
			t.Errorf("neither refused nor unknown, or not printable: %q", err)
		}
	})
}
