package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// A promisedOrder says which messages must have their effects in the order that they were sent.
type promisedOrder string

const (
	noOrder      promisedOrder = "not checked: none is promised between processes"
	objectOrder  promisedOrder = "within each object"
	dueslagOrder promisedOrder = "in the whole dueslag"
)

// An audit lists what is wrong at the end of a run.
type audit struct {
	rows, entries int

	lost        []string // sent, and not in the ledger
	doubled     []string // in the ledger more than once
	invented    []string // in the ledger, and never sent or never handled
	overtaken   []string // in the ledger after one that was to follow it
	blamed      []string // had an attempt held against it for a fault that was not its own
	quarantined []string // in quarantine, and should not be, or not for that reason
	dropped     []string // broken or doomed, and not in quarantine
}

// check compares what was sent with the ledger and the quarantine.
func check(s *sender, order promisedOrder, ledger []effect, quarantine []beskedfordeler.Entry) audit {
	a := audit{rows: len(ledger), entries: len(quarantine)}
	handled := a.checkLedger(s, ledger)
	a.checkOrder(s, order, handled)
	a.checkQuarantine(s, quarantine)
	return a
}

func nameOf(n int) string { return fmt.Sprint("message ", n) }

// checkLedger returns the messages' numbers in the order of their first effects.
func (a *audit) checkLedger(s *sender, ledger []effect) (handled []int) {
	numbers := map[string]int{}
	for n, m := range s.sent {
		if m.temper.failures != always {
			numbers[s.series.BeskedID(n)] = n
		}
	}
	rows := make([]int, len(s.sent))
	for _, e := range ledger {
		n, expected := numbers[e.beskedID]
		if !expected {
			a.invented = append(a.invented, e.beskedID)
			continue
		}
		if rows[n]++; rows[n] == 1 {
			handled = append(handled, n)
		}
		if e.attempt > s.sent[n].temper.failures+1 {
			a.blamed = append(a.blamed, nameOf(n))
		}
	}
	for _, n := range slices.Sorted(maps.Values(numbers)) {
		if rows[n] == 0 {
			a.lost = append(a.lost, nameOf(n))
		} else if rows[n] > 1 {
			a.doubled = append(a.doubled, nameOf(n))
		}
	}
	return handled
}

func (a *audit) checkOrder(s *sender, order promisedOrder, handled []int) {
	if order == noOrder {
		return
	}
	latest := map[int]int{} // by partition
	for _, n := range handled {
		partition := 0
		if order == objectOrder {
			partition = s.sent[n].object
		}
		if n < latest[partition] {
			a.overtaken = append(a.overtaken, fmt.Sprint(nameOf(n), " after ", latest[partition]))
		}
		latest[partition] = max(latest[partition], n)
	}
}

func (a *audit) checkQuarantine(s *sender, quarantine []beskedfordeler.Entry) {
	type expectation struct {
		name   string
		reason beskedfordeler.Reason
	}
	expected := map[string]expectation{} // by body
	var names []string
	expect := func(name string, reason beskedfordeler.Reason, bodies ...[]byte) {
		names = append(names, name)
		for _, body := range bodies {
			expected[string(body)] = expectation{name, reason}
		}
	}
	for i, body := range s.broken {
		expect(fmt.Sprint("broken message ", i), beskedfordeler.ReasonMalformed, body)
	}
	for _, n := range s.doomed() {
		expect(nameOf(n), beskedfordeler.ReasonExhausted, s.body(n, 1), s.body(n, 2))
	}

	found := map[string]bool{}
	for _, e := range quarantine {
		want := expected[string(e.Body)]
		if e.Reason != want.reason || found[want.name] {
			a.quarantined = append(a.quarantined, fmt.Sprintf("%s, %s: %s", e.BeskedID, e.Reason, e.Detail))
			continue
		}
		found[want.name] = true
	}
	for _, name := range names {
		if !found[name] {
			a.dropped = append(a.dropped, name)
		}
	}
}

const outOfOrder = "out of order"

type finding struct {
	name     string
	messages []string
}

func (a audit) findings() []finding {
	return []finding{
		{"lost", a.lost}, {"doubled", a.doubled}, {"rows that no message should have", a.invented},
		{outOfOrder, a.overtaken}, {"blamed for another's fault", a.blamed},
		{"wrongly in quarantine", a.quarantined}, {"missing from the quarantine", a.dropped},
	}
}

// err is nil if each message had its effect exactly once, and in its turn.
func (a audit) err() error {
	var problems []string
	for _, f := range a.findings() {
		if len(f.messages) > 0 {
			problems = append(problems, fmt.Sprintf("%d %s (first: %s)", len(f.messages), f.name, f.messages[0]))
		}
	}
	if problems == nil {
		return nil
	}
	return fmt.Errorf("the check failed: %s", strings.Join(problems, "; "))
}
