package beskedfordeler

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
	"github.com/dueslag/dueslag/beskedfordeler/internal/rules"
	"github.com/dueslag/dueslag/internal/redact"
)

const (
	replayInterval = time.Second
	// replayPace keeps a large replay from crowding out new messages, or flooding their destination.
	replayPace = 5 * time.Millisecond
)

// A replayer is the source of the quarantine entries that are marked for replay.
// It takes them one at a time, in the order of their arrival. One that fails
// holds back the later entries of its partition, and no message from the broker.
type replayer struct {
	engine *engine
	// adoptRescued takes over the rescued entries, to keep them in order with
	// their followers. If it is nil they are replayed as any other.
	adoptRescued func(context.Context) error

	waiting   map[Key]waitingEntry
	setbacks  int // in a row, on whichever entries
	notBefore time.Time
	lastErr   error
	replayed  time.Time // when one last got an outcome
}

// A waitingEntry is what is remembered of an entry from one round to the next.
type waitingEntry struct {
	claim     Key // under which it is in hand
	partition string
	history   rules.History
	due       time.Time
}

// run replays until the run stops.
func (r *replayer) run() {
	e := r.engine
	var outage error
	for failures, wait := 0, time.Duration(0); pause.For(e.life.running, wait); {
		_, err := r.round(e.life.running)
		if wait = replayInterval; err == nil || e.life.running.Err() != nil {
			if failures > 0 {
				e.monitor.recovered(outage)
			}
			failures = 0
			continue
		}
		// This is all that an idle receiver asks of its store, and so how it learns of an outage.
		failures++
		outage, wait = redact.Error(err), max(wait, e.cfg.Backoff.wait(failures))
		e.monitor.outage(outage, wait)
		e.log.Warn("the store is unavailable", "retry_in", wait, "error", outage)
	}
}

// finish replays until no entry is marked, or none has moved for the engine's patience.
func (r *replayer) finish() error {
	e := r.engine
	for r.replayed = time.Now(); ; {
		ctx, cancel := context.WithDeadline(e.life.running, r.replayed.Add(e.patience))
		left, err := r.round(ctx)
		cancel()
		switch {
		case e.life.running.Err() != nil:
			return errStopped
		case err == nil && left == 0:
			return nil
		case time.Since(r.replayed) >= e.patience && err != nil:
			return fmt.Errorf("gave up draining after an outage of %s: %w", e.patience, redact.Error(err))
		case time.Since(r.replayed) >= e.patience:
			return fmt.Errorf("gave up draining after %s with %d entries still marked for replay: %w", e.patience, left, redact.Error(r.lastErr))
		}
		pause.For(e.life.running, min(replayInterval, max(e.cfg.Backoff.Min, time.Until(r.notBefore))))
	}
}

// round gives one attempt to each marked entry that is due, and returns how
// many are left. It waits out its backoff between two, until patient is done.
func (r *replayer) round(patient context.Context) (left int, _ error) {
	e := r.engine
	marked, err := ask(e.life.running, e, "looking for replays", e.cfg.Store.Quarantine().List, Filter{Dueslag: e.cfg.Dueslag, Replay: true})
	if r.adoptRescued != nil && slices.ContainsFunc(marked, isRescued) {
		marked, err = slices.DeleteFunc(marked, isRescued), r.adoptRescued(e.life.running)
	}
	if err != nil {
		return 0, err
	}

	before, held := r.waiting, map[string]bool{}
	r.waiting = map[Key]waitingEntry{}
	for _, entry := range marked {
		if w, known := before[entry.ID]; known {
			r.waiting[entry.ID] = w
			delete(before, entry.ID)
		}
	}
	for _, gone := range before {
		e.monitor.dropped(gone.claim)
	}
	for i, entry := range marked {
		w, known := r.waiting[entry.ID]
		if known && (held[w.partition] || time.Now().Before(w.due)) || held[""] {
			held[w.partition] = true
			left++
			continue
		}
		if r.setbacks > 0 && !pause.For(patient, time.Until(r.notBefore)) || !pause.For(e.life.running, time.Until(r.notBefore)) {
			return left + len(marked) - i, nil
		}
		done, err := r.replay(entry.ID, held)
		if err != nil {
			return 0, err
		}
		if !done {
			left++
		}
	}
	return left, nil
}

// replay reports whether the entry is done with. If not, its partition is held.
func (r *replayer) replay(id Key, held map[string]bool) (done bool, _ error) {
	e := r.engine
	entry, err := ask(e.life.running, e, "reading a replay", e.cfg.Store.Quarantine().Get, id)
	if errors.Is(err, ErrNoEntry) || err == nil && !entry.Replay {
		return true, nil // another process saw to it
	}
	if err != nil {
		return false, err
	}
	j := e.takeInEntry(entry)
	j.history, j.retryGap = r.waiting[id].history, 2*replayInterval
	if held[j.partition] {
		r.waiting[id] = waitingEntry{claim: j.claim.ID, partition: j.partition}
		return false, nil
	}

	back, now := e.tryOnce(e.life.handling, j), time.Now()
	if back.err == nil {
		r.setbacks, r.notBefore, r.replayed = 0, now.Add(replayPace), now
		return true, e.removeEntry(j)
	}
	held[j.partition] = true
	r.waiting[id] = waitingEntry{j.claim.ID, j.partition, j.history, now.Add(back.wait)}
	r.setbacks++
	r.notBefore, r.lastErr = now.Add(e.cfg.Backoff.wait(r.setbacks)), back.err
	return false, nil
}

func isRescued(e Entry) bool { return e.Reason == ReasonRescued }

func (e *engine) takeInEntry(entry Entry) *job {
	j := e.takeIn(entry.Body, Message{Properties: entry.Properties, Received: entry.Received, Replayed: true})
	j.fromEntry = entry.ID
	// A rescue is no operator's wish to disregard what a copy of the message came to.
	j.claim.Replay = !isRescued(entry)
	if entry.Key == entry.ID {
		j.message.Key, j.claim.Key = entry.ID, entry.ID // a conflict
	}
	return j
}

// removeEntry deletes the entry that j came from, now that j has an outcome.
// Should that fail, the next replay finds the key known and tries again.
func (e *engine) removeEntry(j *job) error {
	if j.refusal.id == j.fromEntry {
		return nil // it has replaced its own entry
	}
	err := e.tell(e.life.storing, "removing a replayed entry", func(ctx context.Context) error {
		return e.cfg.Store.Quarantine().Purge(ctx, j.fromEntry)
	})
	if err != nil && !errors.Is(err, ErrNoEntry) {
		return err
	}
	if j.refusal.cause == nil {
		e.log.Info("replayed a message", "message", j, "entry", j.fromEntry.String())
	}
	return nil
}
