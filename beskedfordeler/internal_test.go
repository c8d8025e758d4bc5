package beskedfordeler

import (
	"errors"
	"fmt"
	"math/rand/v2"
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

func TestBackoffDoublesToItsMaximum(t *testing.T) {
	b := Backoff{Min: time.Second, Max: 5 * time.Second}
	for failures, want := range map[int]time.Duration{1: time.Second, 2: 2 * time.Second, 3: 4 * time.Second, 4: b.Max, 1 << 30: b.Max} {
		if got := b.wait(failures); b.ceiling(failures) != want || got > want || got < want/2 {
			t.Errorf("after %d failures: ceiling %v and wait %v, want %v", failures, b.ceiling(failures), got, want)
		}
	}
}

// Workers take, settle some and give the rest back at random. A model of the
// broker refuses an unknown tag, as RabbitMQ does.
func TestBacklogAndAckerKeepOrderAndAckOnlyWhatIsSettled(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		unacked, settled, lastInPartition := map[uint64]bool{}, map[uint64]bool{}, map[string]uint64{}
		a := &acker{above: map[uint64]bool{}, ack: func(tag uint64, multiple bool) error {
			if !unacked[tag] {
				return fmt.Errorf("unknown tag %d", tag)
			}
			for held := range unacked {
				if held == tag || multiple && held < tag {
					if delete(unacked, held); !settled[held] {
						return fmt.Errorf("acknowledged %d before it was settled", held)
					}
				}
			}
			return nil
		}}
		b := newBacklog(3, 8)
		for tag := range uint64(60) {
			unacked[tag+1] = true
			b.add(&job{tag: tag + 1, partition: fmt.Sprint(random.IntN(5)), inTx: random.IntN(4) > 0})
		}
		var workers [3][]*job
		for b.len() > 0 {
			w := random.IntN(len(workers))
			jobs := workers[w]
			if jobs == nil {
				workers[w] = b.pick()
				continue
			}
			n := random.IntN(len(jobs) + 1)
			for _, j := range jobs[:n] {
				if j.tag < lastInPartition[j.partition] || len(jobs) > 1 && slices.ContainsFunc(jobs, func(j *job) bool { return !j.inTx }) {
					t.Fatalf("seed %d: %d is out of order, or a plain job shares a commit", seed, j.tag)
				}
				settled[j.tag], lastInPartition[j.partition] = true, j.tag
			}
			if err := a.settle(jobs[:n]); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
			workers[w] = b.release(jobs, n, n < len(jobs) && random.IntN(2) == 0)
		}
		if len(unacked)+len(a.above) > 0 {
			t.Fatalf("seed %d: %d unacknowledged, %d remembered", seed, len(unacked), len(a.above))
		}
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
		if err != nil && (is[*RefusedError](err) == errors.Is(err, ErrOutcomeUnknown) || strings.ContainsAny(err.Error(), "\x00\x1b\n")) {
			t.Errorf("neither refused nor unknown, or not printable: %q", err)
		}
	})
}
