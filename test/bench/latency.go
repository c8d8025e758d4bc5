package main

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dueslag/dueslag/internal/testbroker"
)

const (
	warmUp = 20                   // lone messages that are not counted
	lull   = 3 * time.Millisecond // between them, so that each finds all idle
)

// A stopwatch times lone messages from their publication.
type stopwatch struct {
	*receiver
	handling, settled chan time.Time
	toHandler, toAck  []time.Duration
}

// latency sends one message at a time, to each row in turn. What dueslag adds
// is the difference from the bare loop at the same percentile.
func (b *bench) latency(ctx context.Context) error {
	var watches []*stopwatch
	for _, r := range append([]row{bare}, b.chosen(sqliteInsert, sqlitePlain, postgresInsert, postgresPlain)...) {
		rc, err := b.newReceiver(ctx, r)
		if err != nil {
			return err
		}
		defer rc.close()
		watches = append(watches, &stopwatch{receiver: rc, handling: make(chan time.Time, 1), settled: make(chan time.Time, 1)})
	}

	group, running := errgroup.WithContext(ctx)
	for _, w := range watches {
		stamp := func(c chan time.Time) func() {
			return func() {
				select {
				case c <- time.Now():
				case <-running.Done():
				}
			}
		}
		group.Go(func() error {
			return b.receive(running, w.receiver, warmUp+b.lone, hooks{stamp(w.handling), stamp(w.settled)})
		})
	}
	group.Go(func() error { return b.sendLone(running, watches) })
	if err := group.Wait(); err != nil {
		return err
	}

	table := b.table(fmt.Sprintf("Milliseconds from publishing a lone message, and added to the bare loop: %d messages", b.lone),
		"\tto handler p50\tp99\tto ack p50\tp99")
	for _, w := range watches {
		if err := b.finish(ctx, w.receiver); err != nil {
			return err
		}
		fmt.Fprintln(table, w.name+latencyCells(w.toHandler, watches[0].toHandler)+latencyCells(w.toAck, watches[0].toAck))
	}
	return table.Flush()
}

func (b *bench) sendLone(ctx context.Context, watches []*stopwatch) error {
	conn, err := b.broker.Dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	channel, err := conn.Channel()
	if err != nil {
		return err
	}
	for _, w := range watches {
		if err := b.broker.Await(ctx, w.queue, func(c testbroker.Counts) bool { return c.Consumers == 1 }); err != nil {
			return err
		}
	}
	for i := range warmUp + b.lone {
		for _, w := range watches {
			message := b.message()
			time.Sleep(lull)
			sent := time.Now()
			if err := channel.Publish("", w.queue, false, false, message); err != nil {
				return err
			}
			select {
			case <-ctx.Done():
				return ctx.Err()
			case settled := <-w.settled:
				if handling := <-w.handling; i >= warmUp {
					w.toHandler, w.toAck = append(w.toHandler, handling.Sub(sent)), append(w.toAck, settled.Sub(sent))
				}
			}
		}
	}
	return nil
}

func latencyCells(samples, baseline []time.Duration) (cells string) {
	for _, p := range []float64{50, 99} {
		ours, bare := percentile(samples, p), percentile(baseline, p)
		cells += fmt.Sprintf("\t%.2f (%+.2f)", 1000*ours.Seconds(), 1000*(ours-bare).Seconds())
	}
	return cells
}
