package beskedfordeler

import (
	"context"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
	"github.com/dueslag/dueslag/internal/redact"
)

const (
	pruneInterval = time.Hour
	// A step of pruning is small, and the pause lets messages at the database between two.
	pruneStep  = 500
	prunePause = 20 * time.Millisecond
)

// keepHouse replays and prunes until the run stops. However old a key is, the
// broker may still owe us its message again, so nothing is pruned until the
// source says that it has caught up.
func (e *engine) keepHouse(r *replayer, caughtUp func() bool) {
	var wg sync.WaitGroup
	wg.Go(r.run)
	wg.Go(func() {
		for wait := time.Second; pause.For(e.life.running, wait); {
			if wait = time.Second; caughtUp() {
				e.prune()
				wait = max(wait, min(pruneInterval, e.cfg.KeepKeys/10))
			}
		}
	})
	wg.Wait()
}

func (e *engine) prune() {
	if e.cfg.KeepKeys == Forever {
		return
	}
	running, before := e.life.running, earlierOf(e.began, time.Since(e.began), time.Now()).Add(-e.cfg.KeepKeys)
	for {
		var deleted int
		err := e.tell(running, "pruning old keys", func(ctx context.Context) (err error) {
			deleted, err = e.cfg.Store.Prune(ctx, e.cfg.Dueslag, before, pruneStep)
			return err
		})
		if err != nil && running.Err() == nil {
			e.log.Warn("could not prune old keys", "error", redact.Error(err))
		}
		if err != nil || deleted < pruneStep || !pause.For(running, prunePause) {
			return
		}
	}
}

// earlierOf tells the time without following a clock that was stepped forward.
func earlierOf(began time.Time, elapsed time.Duration, clock time.Time) time.Time {
	if steady := began.Round(0).Add(elapsed); steady.Before(clock) {
		return steady
	}
	return clock
}
