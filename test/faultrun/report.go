package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// A report is what a run counted.
type report struct {
	plan                        plan
	took                        time.Duration
	sent, twice, broken, doomed int
	hits                        map[string]int           // by fault
	resumed                     map[string]time.Duration // the longest time, by stall
	notes                       map[string]string        // by row
	misses                      int
	seen                        tally
	logged                      logged
	audit                       audit
	keptLog                     string
}

func (r *report) String() string {
	workers := fmt.Sprint(r.plan.workers)
	if r.plan.workers == 0 {
		workers = fmt.Sprint("1 or ", manyWorkers)
	}
	var text strings.Builder
	fmt.Fprintf(&text, "%s, %s queue, processes %d, workers %s, seed %d, %s\n",
		r.plan.store, r.plan.queue, r.plan.fleetSize(), workers, r.plan.seed, r.took.Round(time.Second))
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(name string, n int) { fmt.Fprintf(table, "  %s\t%7d\t%s\n", name, n, r.notes[name]) }
	row("messages", r.sent)
	row("of them sent twice", r.twice)
	row("of them doomed to fail", r.doomed)
	row("broken messages", r.broken)
	for _, name := range slices.Sorted(maps.Keys(r.hits)) {
		if took, stalled := r.resumed[name]; stalled {
			fmt.Fprintf(table, "  %s\t%7d\tlongest time to resume: %s\n", name, r.hits[name], took.Round(100*time.Millisecond))
			continue
		}
		row(name, r.hits[name])
	}
	row("faults that missed the work and went again", r.misses)
	row("SIGKILLs between a handler call and the next commit", r.seen.killedInTx)
	row("handler calls", r.seen.calls)
	row("of them failed", r.seen.failures)
	row("calls that found the destination unavailable", r.seen.unavailable)
	row("links lost to the ack timeout", r.logged.ackTimeouts)
	row("messages settled on a redelivery", r.seen.redelivered)
	if r.plan.queue == quorumQueue {
		row("most deliveries of one of them", r.seen.mostDeliveries)
	}
	row("rescues", r.logged.rescues)
	row("deliveries skipped as duplicates", r.seen.duplicates)
	row("ledger rows", r.audit.rows)
	row("quarantine entries", r.audit.entries)
	for _, f := range r.audit.findings() {
		row(f.name, len(f.messages))
	}
	table.Flush()
	if r.keptLog != "" {
		fmt.Fprintln(&text, r.keptLog)
	}
	return text.String()
}
