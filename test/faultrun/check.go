package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// An audit lists what is wrong at the end of a run.
type audit struct {
	rows, entries int

	lost        []string // sent, and not in the ledger
	doubled     []string // in the ledger more than once
	invented    []string // in the ledger, and never sent
	quarantined []string // healthy, and in quarantine
	dropped     []string // broken, and not in quarantine
}

// check compares what was sent with the ledger's BeskedIds and the quarantine.
func check(s *sender, ledger []string, quarantine []beskedfordeler.Entry) audit {
	a := audit{rows: len(ledger), entries: len(quarantine)}
	rows := map[string]int{}
	for _, id := range ledger {
		rows[id]++
	}
	for n := range s.sent {
		id := s.series.BeskedID(n)
		if rows[id] == 0 {
			a.lost = append(a.lost, id)
		} else if rows[id] > 1 {
			a.doubled = append(a.doubled, id)
		}
		delete(rows, id)
	}
	a.invented = slices.Sorted(maps.Keys(rows))

	missing := map[string]int{}
	for i, body := range s.broken {
		missing[string(body)] = i
	}
	for _, e := range quarantine {
		if _, broken := missing[string(e.Body)]; !broken {
			a.quarantined = append(a.quarantined, fmt.Sprintf("%s, %s: %s", e.BeskedID, e.Reason, e.Detail))
		}
		delete(missing, string(e.Body))
	}
	for _, i := range slices.Sorted(maps.Values(missing)) {
		a.dropped = append(a.dropped, fmt.Sprint("number ", i+1))
	}
	return a
}

type finding struct {
	name     string
	messages []string
}

func (a audit) findings() []finding {
	return []finding{
		{"lost", a.lost}, {"doubled", a.doubled}, {"never sent", a.invented},
		{"healthy in quarantine", a.quarantined}, {"broken and not in quarantine", a.dropped},
	}
}

// err is nil if each message had its effect exactly once.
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

// A report is what a run counted.
type report struct {
	plan                plan
	took                time.Duration
	sent, twice, broken int
	hits                map[string]int    // by fault
	notes               map[string]string // by fault
	misses              int
	seen                tally
	audit               audit
}

func (r *report) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s, seed %d, %s\n", r.plan.store, r.plan.seed, r.took.Round(time.Second))
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(name string, n int) { fmt.Fprintf(table, "  %s\t%7d\t%s\n", name, n, r.notes[name]) }
	row("messages", r.sent)
	row("of them sent twice", r.twice)
	row("broken messages", r.broken)
	for _, name := range slices.Sorted(maps.Keys(r.hits)) {
		row(name, r.hits[name])
	}
	row("faults that missed the work and went again", r.misses)
	row("SIGKILLs between a handler call and the next commit", r.seen.killedInTx)
	row("handler calls", r.seen.calls)
	row("deliveries skipped as duplicates", r.seen.duplicates)
	row("ledger rows", r.audit.rows)
	row("quarantine entries", r.audit.entries)
	for _, f := range r.audit.findings() {
		row(f.name, len(f.messages))
	}
	table.Flush()
	return text.String()
}
