package beskedfordeler

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
	"github.com/dueslag/dueslag/internal/redact"
)

const replayInterval = time.Second

// A replayer is the source of the quarantine entries that are marked for replay.
type replayer struct {
	engine *engine
	// adoptRescued takes over the rescued entries, to keep them in order with
	// their followers. If it is nil they are replayed as any other.
	adoptRescued func(context.Context) error

	due map[Key]time.Time // when those that failed are tried again
}

func (r *replayer) run() {
	for r.round(); pause.For(r.engine.life.running, replayInterval); {
		r.round()
	}
}

// round gives one attempt to each marked entry that is due. Those that fail
// stay marked, so that they hold up neither each other nor the dueslag.
func (r *replayer) round() {
	e := r.engine
	marked, err := e.cfg.Store.Quarantine().List(e.life.running, Filter{Dueslag: e.cfg.Dueslag, Replay: true})
	if r.adoptRescued != nil && slices.ContainsFunc(marked, isRescued) {
		marked, err = slices.DeleteFunc(marked, isRescued), r.adoptRescued(e.life.running)
	}
	if err != nil {
		e.log.Debug("could not look for replays", "error", redact.Error(err))
		return
	}
	due := map[Key]time.Time{}
	for _, entry := range marked {
		if e.life.running.Err() != nil {
			break
		}
		if time.Now().Before(r.due[entry.ID]) {
			due[entry.ID] = r.due[entry.ID]
		} else if back := r.replay(entry.ID); back.err != nil {
			due[entry.ID] = time.Now().Add(back.wait)
		}
	}
	r.due = due
}

func isRescued(e Entry) bool { return e.Reason == ReasonRescued }

func (r *replayer) replay(id Key) setback {
	e := r.engine
	entry, err := e.cfg.Store.Quarantine().Get(e.life.running, id)
	if err != nil || !entry.Replay {
		return setback{} // another process saw to it, or the next round will
	}
	j := e.takeInEntry(entry)
	j.retryGap = 2 * replayInterval
	defer e.monitor.dropped(j.claim.ID)
	back := e.tryOnce(e.life.handling, j)
	if back.err == nil {
		e.removeEntry(j, id)
	}
	return back
}

func (e *engine) takeInEntry(entry Entry) *job {
	j := e.takeIn(entry.Body, Message{Properties: entry.Properties, Received: entry.Received, Replayed: true})
	// A rescue is no operator's wish to disregard what a copy of the message came to.
	j.claim.Replay = !isRescued(entry)
	if entry.Key == entry.ID {
		j.message.Key, j.claim.Key = entry.ID, entry.ID // a conflict
	}
	return j
}

// removeEntry deletes the entry that j came from, now that j has an outcome.
// Should that fail, the next replay finds the key known and tries again.
func (e *engine) removeEntry(j *job, id Key) {
	if j.refusal.id == id {
		return // it has replaced its own entry
	}
	if err := e.cfg.Store.Quarantine().Purge(e.life.storing, id); err != nil && !errors.Is(err, ErrNoEntry) {
		e.log.Warn("could not remove a replayed entry", "entry", id.String(), "error", redact.Error(err))
	} else if j.refusal.cause == nil {
		e.log.Info("replayed a message", "message", j, "entry", id.String())
	}
}
