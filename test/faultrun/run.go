package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/internal/testing/workload"
)

// A run goes in rounds. Each publishes a share of the messages, lets the
// consumers get some way into them, and then injects one fault.
type run struct {
	plan
	random  *rand.Rand
	broker  *testbroker.Broker
	dueslag string
	sender  *sender
	db      *database
	fleet   *fleet
	report  report
}

// execute returns an error if the run could not be finished. Whether the
// promise was kept is in the report.
func execute(ctx context.Context, p plan, broker *testbroker.Broker, progress io.Writer) (_ *report, err error) {
	began := time.Now()
	r := &run{plan: p, random: rand.New(rand.NewPCG(p.seed, 0)), broker: broker, dueslag: uuid.NewString()}
	r.sender = newSender(p.seed)
	r.report = report{plan: p, hits: map[string]int{}, resumed: map[string]time.Duration{}, notes: map[string]string{outOfOrder: string(p.order())}}
	if err := p.createQueue(ctx, broker, r.dueslag); err != nil {
		return nil, err
	}
	if r.db, err = newDatabase(ctx, p); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, r.db.close()) }()

	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	if r.fleet, err = newFleet(p, workload.AccessTo(broker, r.dueslag), r.db, abort); err != nil {
		return nil, err
	}
	defer r.fleet.close()

	if err = r.injectAll(ctx, progress); err == nil {
		err = r.finish(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("%w\n%s, and ends:\n%s", errors.Join(err, context.Cause(ctx)), r.fleet.keepLog(), r.fleet.log())
	}
	if r.report.audit.err() != nil && p.sabotage == "" {
		r.report.keptLog = r.fleet.keepLog()
	}
	r.report.took = time.Since(began)
	return &r.report, nil
}

func (r *run) injectAll(ctx context.Context, progress io.Writer) error {
	faults := slices.Repeat([]fault{sigkill}, r.kills)
	faults = append(faults, slices.Repeat(r.otherFaults(), r.others)...)
	faults = append(faults, slices.Repeat(spells, r.spells)...)
	faults = append(faults, slices.Repeat(r.stallFaults(), r.stalls)...)
	r.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	share := (r.messages + len(faults) - 1) / len(faults)

	limit := 20 + 5*len(faults)
	for round := 0; round < len(faults); round++ {
		f := faults[round]
		hit, err := r.round(ctx, f, share)
		if err != nil {
			return fmt.Errorf("round %d, %s: %w", round+1, f.name, err)
		}
		if hit {
			r.report.hits[f.name]++
			fmt.Fprintf(progress, "round %d of %d: %s\n", round+1, len(faults), f.name)
			continue
		}
		// A fault that found the consumers idle proves nothing, and goes again.
		r.report.misses++
		if faults = append(faults, f); len(faults) > limit {
			return fmt.Errorf("%d faults missed the work: use more messages", r.report.misses)
		}
	}
	return nil
}

func (r *run) round(ctx context.Context, f fault, share int) (hit bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, r.patience())
	defer cancel()
	// Each round draws the same from the seed, whatever happens in it.
	random := rand.New(rand.NewPCG(r.random.Uint64(), 0))

	// The backlog stays short, so that the faults are spread over all messages.
	if err := r.broker.Await(ctx, r.dueslag, func(c testbroker.Counts) bool { return c.Ready <= share }); err != nil {
		return false, err
	}
	release := r.fleet.holdDeliveries()
	err = r.broker.Publish(ctx, r.dueslag, r.sender.next(share)...)
	working := r.fleet.afterEvents(1 + random.IntN(share))
	release()
	if err != nil {
		return false, err
	}

	var victim *member
	if drained, err := r.awaitOrDrain(ctx, func() bool {
		select {
		case victim = <-working:
		case <-time.After(100 * time.Millisecond):
		}
		return victim != nil
	}); drained || err != nil {
		return false, err
	}
	time.Sleep(time.Duration(random.Int64N(int64(5 * time.Millisecond))))
	return f.inject(ctx, r, victim, random)
}

// awaitOrDrain calls happened, which should wait a little, until it returns
// true or the queue is empty.
func (r *run) awaitOrDrain(ctx context.Context, happened func() bool) (drained bool, err error) {
	for !happened() {
		if busy, err := r.busy(ctx); !busy || err != nil {
			return true, err
		}
	}
	return false, nil
}

func (r *run) busy(ctx context.Context) (bool, error) {
	counts, err := r.broker.Counts(ctx, r.dueslag)
	return !counts.Empty(), err
}

// awaitSettled waits until no message waits at the broker or as a rescued entry.
func (r *run) awaitSettled(ctx context.Context) error {
	_, err := r.awaitOrSettle(ctx, func() bool { return false })
	return err
}

// awaitOrSettle is awaitOrDrain for a store that works: it also waits for what was rescued.
func (r *run) awaitOrSettle(ctx context.Context, happened func() bool) (settled bool, err error) {
	store, err := workload.OpenStore(ctx, r.db.location)
	if err != nil {
		return false, err
	}
	defer store.Close()
	for tick := time.Tick(20 * time.Millisecond); !happened(); <-tick {
		// The broker is asked first, since an entry is written before its message is acknowledged.
		busy, err := r.busy(ctx)
		if err != nil {
			return false, err
		}
		if busy {
			continue
		}
		rescued, err := store.Quarantine().Count(ctx, beskedfordeler.Filter{Replay: true})
		if rescued == 0 || err != nil {
			return true, err
		}
	}
	return false, nil
}

func (r *run) finish(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, r.patience())
	defer cancel()
	if err := r.broker.Publish(ctx, r.dueslag, r.sender.rest()...); err != nil {
		return err
	}
	if err := r.awaitSettled(ctx); err != nil {
		return err
	}
	if err := r.fleet.stop(ctx); err != nil {
		return err
	}
	r.report.sent, r.report.twice, r.report.broken = len(r.sender.sent), r.sender.twice, len(r.sender.broken)
	r.report.doomed = len(r.sender.doomed())
	r.report.seen = r.fleet.tally()
	if r.report.logged, err = r.fleet.countLogged(); err != nil {
		return err
	}
	ledger, quarantine, err := r.db.read(ctx)
	r.report.audit = check(r.sender, r.order(), ledger, quarantine)
	return err
}
