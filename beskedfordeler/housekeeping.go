package beskedfordeler

import (
	"errors"
	"sync"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
)

const (
	replayInterval = time.Second
	pruneInterval  = time.Hour
	// A step of pruning is small, and the pause lets messages at the database between two.
	pruneStep  = 500
	prunePause = 20 * time.Millisecond
)

// keepHouse replays and prunes until the run stops.
func (p *pipeline) keepHouse() {
	var wg sync.WaitGroup
	wg.Go(func() {
		for due := p.replayMarked(nil); sleep(p.running, replayInterval); {
			due = p.replayMarked(due)
		}
	})
	wg.Go(func() {
		for p.prune(); sleep(p.running, max(time.Second, min(pruneInterval, p.KeepKeys/10))); {
			p.prune()
		}
	})
	wg.Wait()
}

// replayMarked gives one attempt to each marked entry, unless due has it wait.
// It returns when those that failed are due again. They stay marked, so that
// they hold up neither each other nor the dueslag.
func (p *pipeline) replayMarked(due map[Key]time.Time) map[Key]time.Time {
	marked, err := p.Store.Quarantine().List(p.running, Filter{Dueslag: p.Dueslag, Replay: true})
	if err != nil {
		p.Logger.Debug("could not look for replays", "error", redact.Error(err))
		return due
	}
	next := map[Key]time.Time{}
	for _, e := range marked {
		if p.running.Err() != nil {
			break
		}
		if time.Now().Before(due[e.ID]) {
			next[e.ID] = due[e.ID]
		} else if back := p.replay(e.ID); back.err != nil {
			next[e.ID] = time.Now().Add(back.wait)
		}
	}
	return next
}

func (p *pipeline) replay(id Key) setback {
	quarantine := p.Store.Quarantine()
	e, err := quarantine.Get(p.running, id)
	if err != nil || !e.Replay {
		return setback{} // another process saw to it, or the next round will
	}
	j := p.newJob(e.Body, Message{Properties: e.Properties, Received: e.Received, Replayed: true})
	if e.Key == e.ID {
		j.Key, j.claim.Key = e.ID, e.ID // a conflict
	}
	j.patience = 2 * replayInterval
	defer p.monitor.dropped(j.claim.ID)
	if back := p.tryOnce(p.handling, j); back.err != nil {
		return back
	}
	if j.refusal != nil && j.refusal.id == id {
		return setback{} // it has replaced its own entry
	}
	// Should this fail, the next round finds the key known and tries again.
	if err := quarantine.Purge(p.storing, id); err != nil && !errors.Is(err, ErrNoEntry) {
		p.Logger.Warn("could not remove a replayed entry", "entry", id.String(), "error", redact.Error(err))
	} else if j.refusal == nil {
		p.Logger.Info("replayed a message", "message", j, "entry", id.String())
	}
	return setback{}
}

func (p *pipeline) prune() {
	if p.KeepKeys == Forever {
		return
	}
	before := time.Now().Add(-p.KeepKeys)
	for {
		deleted, err := p.Store.Prune(p.running, p.Dueslag, before, pruneStep)
		if err != nil && p.running.Err() == nil {
			p.Logger.Warn("could not prune old keys", "error", redact.Error(err))
		}
		if err != nil || deleted < pruneStep || !sleep(p.running, prunePause) {
			return
		}
	}
}
