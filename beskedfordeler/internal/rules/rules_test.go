package rules

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

var (
	now      = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	settings = Settings{GiveUpAfter: 15 * time.Minute, RescueAt: 15, Backoff: Backoff{Min: time.Second, Max: 30 * time.Second}}
)

func ago(d time.Duration) time.Time { return now.Add(-d) }

func failed(times int, trying time.Duration, last time.Time) Record {
	return Record{Failures: times, Trying: trying, LastFailure: last}
}

func TestWhatLeavesTheHistoryAlone(t *testing.T) {
	acknowledge, leave, halt := Decision{Action: Acknowledge}, Decision{Action: Leave}, Decision{Action: Halt}
	for name, c := range map[string]struct {
		Event
		want Decision
	}{
		"fourteenth delivery":           {Event{Kind: Delivered, Deliveries: 14}, Decision{Action: Proceed}},
		"fifteenth delivery":            {Event{Kind: Delivered, Deliveries: 15}, Decision{Action: Rescue}},
		"success":                       {Event{Kind: Handled}, acknowledge},
		"success after a stop":          {Event{Kind: Handled, Cut: Stopped}, acknowledge},
		"repeat":                        {Event{Kind: Known}, acknowledge},
		"known key, other content":      {Event{Kind: Conflicting}, quarantine("conflict")},
		"broken XML":                    {Event{Kind: Refused, Reason: "malformed"}, quarantine("malformed")},
		"permanent error":               {Event{Kind: Failed, Mark: Permanent}, quarantine("permanent")},
		"five deaths":                   {Event{Kind: Withheld}, quarantine("crashed")},
		"error after a stop":            {Event{Kind: Failed, Cut: Stopped}, leave},
		"permanent error after a stop":  {Event{Kind: Failed, Mark: Permanent, Cut: Stopped}, leave},
		"unavailable after a lost link": {Event{Kind: Failed, Mark: Unavailable, Cut: LinkLost}, leave},
		"a stop after an hour":          {Event{Kind: Failed, Cut: Stopped, Took: time.Hour}, leave},
		"a link lost early on":          {Event{Kind: Failed, Cut: LinkLost, Took: 59 * time.Second}, leave},
		"another's ack timeout":         {Event{Kind: Failed, Cut: AckTimeout, Took: time.Second - 1}, leave},
		"never begun":                   {Event{Kind: Abandoned}, leave},
		"halt":                          {Event{Kind: Failed, Mark: Halted}, halt},
		"halt after a lost link":        {Event{Kind: Failed, Mark: Halted, Cut: Stopped}, halt},
		"halt from a check":             {Event{Kind: Blocked, Mark: Halted}, halt},
	} {
		before := History{Record: failed(3, time.Hour, ago(time.Second))}
		if got, after := Decide(c.Event, before, settings, now); got != c.want || after != before || c.SpendsAttempt() {
			t.Errorf("%s: got %+v and %+v, want %+v", name, got, after, c.want)
		}
	}
}

func TestFailuresAndOutages(t *testing.T) {
	const s, m = time.Second, time.Minute
	failure := Event{Kind: Failed, Took: 2 * s}
	for name, c := range map[string]struct {
		event              Event
		retryGap, patience time.Duration
		before, after      History
		want               Decision
	}{
		"first failure": {
			event: failure,
			after: History{Record: failed(1, 2*s, now)},
			want:  Decision{Action: Retry, Backoff: s},
		},
		"the wait counts": {
			event:  Event{Kind: Failed, Delay: m},
			before: History{Record: failed(2, m, ago(5*m)), Asked: 5 * m},
			after:  History{Record: failed(3, 6*m, now), Asked: m},
			want:   Decision{Action: Retry, Backoff: 4 * s, AtLeast: m},
		},
		"a day's stop counts as one backoff": {
			event:  failure,
			before: History{Record: failed(3, m, ago(24*time.Hour))},
			after:  History{Record: failed(4, m+2*s+4*s, now)},
			want:   Decision{Action: Retry, Backoff: 8 * s},
		},
		"the source sets the pace": {
			event: failure, retryGap: 5 * m,
			before: History{Record: failed(1, 0, ago(3*m))},
			after:  History{Record: failed(2, 3*m, now)},
			want:   Decision{Action: Retry, Backoff: 2 * s},
		},
		"a clock stepped back": {
			event:  failure,
			before: History{Record: failed(1, m, ago(-time.Hour))},
			after:  History{Record: failed(2, m+2*s, now)},
			want:   Decision{Action: Retry, Backoff: 2 * s},
		},
		"time is up": {
			event:  failure,
			before: History{Record: failed(40, 14*m+30*s, ago(30*s))},
			after:  History{Record: failed(41, 15*m, now)},
			want:   quarantine("exhausted"),
		},
		"a hang until the broker's timeout": {
			event: Event{Kind: Failed, Cut: AckTimeout, Took: 30 * m},
			after: History{Record: failed(1, 30*m, now)},
			want:  quarantine("exhausted"),
		},
		"a hang until the link is lost": {
			event: Event{Kind: Failed, Cut: LinkLost, Took: m},
			after: History{Record: failed(1, m, now)},
			want:  Decision{Action: Retry, Backoff: s},
		},
		"a post that the broker hung up on": {
			event: Event{Kind: Failed, Cut: HungUp, Took: 1},
			after: History{Record: failed(1, 1, now)},
			want:  Decision{Action: Retry, Backoff: s},
		},
		"a failure ends an outage": {
			event:  failure,
			before: History{Outages: 2, OutageBegan: ago(m)},
			after:  History{Record: failed(1, 2*s, now), Outages: 2},
			want:   Decision{Action: Retry, Backoff: s},
		},
		"an outage stops the clock": {
			event:  Event{Kind: Failed, Mark: Unavailable, Delay: m, Took: time.Hour},
			before: History{Record: failed(2, m, ago(s)), Asked: m},
			after:  History{Record: failed(2, m, ago(s)), Outages: 1, OutageBegan: now},
			want:   Decision{Action: Hold, Backoff: s, AtLeast: m},
		},
		"the store is down, whatever the link or the error says": {
			event:  Event{Kind: Blocked, Mark: Permanent, Cut: Stopped},
			before: History{Outages: 99, OutageBegan: ago(1000 * time.Hour)},
			after:  History{Outages: 100, OutageBegan: ago(1000 * time.Hour)},
			want:   Decision{Action: Hold, Backoff: 30 * s},
		},
		"an outage outlasts the patience": {
			event: Event{Kind: Blocked}, patience: m,
			before: History{Outages: 5, OutageBegan: ago(m + 1)},
			after:  History{Outages: 5, OutageBegan: ago(m + 1)},
			want:   Decision{Action: GiveUp},
		},
	} {
		limits := settings
		limits.RetryGap, limits.Patience = c.retryGap, c.patience
		got, after := Decide(c.event, c.before, limits, now)
		if diff := cmp.Diff(c.want, got) + cmp.Diff(c.after, after); diff != "" {
			t.Errorf("%s (-want +got):\n%s", name, diff)
		}
		if spent := after.Failures > c.before.Failures; c.event.SpendsAttempt() != spent {
			t.Errorf("%s: SpendsAttempt is not %v", name, spent)
		}
	}
}

func TestDeathsMakeAMessageSuspectAndThenDeadly(t *testing.T) {
	for deaths, want := range [][3]bool{{}, {}, {true}, {true}, {true, true}, {true, false, true}} {
		if r := (Record{Unfinished: deaths}); [3]bool{r.Suspect(), r.LastChance(), r.Deadly()} != want {
			t.Errorf("%d deaths: suspect %v, last chance %v and deadly %v, want %v", deaths, r.Suspect(), r.LastChance(), r.Deadly(), want)
		}
	}
}

func TestBreakerSlowsDownAndNeverStops(t *testing.T) {
	b := Breaker[string]{PauseAfter: 2, Probes: Backoff{Min: time.Second, Max: time.Minute}}
	at := func(seconds int) time.Time { return now.Add(time.Duration(seconds) * time.Second) }
	for i, step := range []struct {
		then    func()
		id      string
		seconds int
		wait    time.Duration
	}{
		{func() { b.Quarantined("x", true, at(0)); b.Handled(); b.Quarantined("y", true, at(0)) }, "a", 0, 0},
		{func() { b.Quarantined("malformed", false, at(0)) }, "a", 0, 0},
		{func() { b.Quarantined("a", true, at(0)) }, "b", 0, time.Second},
		{func() { b.Quarantined("was under way", true, at(0)) }, "b", 0, time.Second},
		{func() {}, "b", 1, 0},
		{func() {}, "c", 1, time.Second},
		{func() {}, "b", 1, 0}, // its retry
		{func() { b.Quarantined("b", true, at(1)) }, "c", 1, 2 * time.Second},
		{func() {}, "c", 3, 0},
		{func() { b.Known("c", at(3)) }, "d", 3, 0},
		{b.Handled, "e", 3, 0},
	} {
		step.then()
		if wait := b.Admit(step.id, at(step.seconds)); wait != step.wait {
			t.Fatalf("step %d: a wait of %s, want %s", i, wait, step.wait)
		}
	}
	if b.InARow() != 0 || !b.PausedSince().IsZero() {
		t.Errorf("after a success: %+v", b)
	}
}

func TestBackoffDoublesToItsMaximum(t *testing.T) {
	b := Backoff{Min: time.Second, Max: 5 * time.Second}
	for failures, want := range map[int]time.Duration{1: time.Second, 2: 2 * time.Second, 3: 4 * time.Second, 4: b.Max, 1 << 30: b.Max} {
		if got := b.After(failures); got != want {
			t.Errorf("after %d failures: got %v, want %v", failures, got, want)
		}
	}
}
