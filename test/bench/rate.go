package main

import (
	"context"
	"fmt"
	"runtime"
	"runtime/pprof"
	"slices"
	"time"
)

// rate measures how fast each row drains a backlog.
func (b *bench) rate(ctx context.Context) error {
	rows := b.chosen(
		bare,
		row{name: "bare loop, prefetch 1", prefetch: 1, ackEvery: 1},
		// dueslag acknowledges a shared commit in one frame, so this is its ceiling.
		row{name: "bare loop, one ack for 128", prefetch: 256, ackEvery: 128},
		sqliteInsert,
		row{name: "SQLite, insert with body", engine: onSQLite, handler: insertBody},
		sqlitePlain,
		postgresInsert,
		postgresPlain,
	)
	var contenders []contender
	for _, r := range rows {
		contenders = append(contenders, b.startingEmpty(r))
	}
	return b.compare(ctx, "Draining a backlog", contenders)
}

// A contender gives a rate, in messages a second, each time it is measured.
type contender struct {
	name    string
	measure func(context.Context) (float64, error)
}

func (b *bench) startingEmpty(r row) contender {
	return contender{r.name, func(ctx context.Context) (float64, error) {
		rc, err := b.newReceiver(ctx, r)
		if err != nil {
			return 0, err
		}
		defer rc.close()
		return b.drain(ctx, rc)
	}}
}

// drain times a receiver from before it connects until it has disconnected.
func (b *bench) drain(ctx context.Context, rc *receiver) (_ float64, err error) {
	n := b.messages
	if rc.handler == plain || rc.prefetch == 1 {
		n = (n + 3) / 4
	}
	if err := b.fill(ctx, rc.queue, n); err != nil {
		return 0, err
	}
	runtime.GC()
	began := time.Now()
	pprof.Do(ctx, pprof.Labels("row", rc.name), func(ctx context.Context) { err = b.receive(ctx, rc, n, hooks{}) })
	took := time.Since(began)
	if err != nil {
		return 0, err
	}
	return float64(n) / took.Seconds(), b.finish(ctx, rc)
}

// compare measures the contenders in turn, round after round, and prints each
// one's median rate and the median of its ratios to the first.
func (b *bench) compare(ctx context.Context, heading string, contenders []contender) error {
	if len(contenders) == 0 {
		return nil
	}
	rates := make([][]float64, len(contenders))
	for round := range b.rounds {
		for turn := range contenders {
			i := (round + turn) % len(contenders) // nobody always follows the same one
			rate, err := contenders[i].measure(ctx)
			if err != nil {
				return fmt.Errorf("%s: %w", contenders[i].name, err)
			}
			rates[i] = append(rates[i], rate)
			fmt.Fprintf(b.progress, "round %d: %s: %.0f a second\n", round+1, contenders[i].name, rate)
		}
	}

	table := b.table(fmt.Sprintf("%s: medians of %d rounds of %d messages", heading, b.rounds, b.messages),
		"\tmessages/s\trange\tratio to first row")
	for i, c := range contenders {
		ratios := make([]float64, b.rounds)
		for round := range ratios {
			ratios[round] = rates[i][round] / rates[0][round]
		}
		fmt.Fprintf(table, "%s\t%.0f\t%.0f-%.0f\t%.2f\n", c.name, percentile(rates[i], 50),
			slices.Min(rates[i]), slices.Max(rates[i]), percentile(ratios, 50))
	}
	return table.Flush()
}
