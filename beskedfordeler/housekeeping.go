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

// keepHouse replays and prunes until the run stops. adoptRescued is the [replayer]'s.
func (e *engine) keepHouse(adoptRescued func(context.Context) error) {
	var wg sync.WaitGroup
	wg.Go((&replayer{engine: e, adoptRescued: adoptRescued}).run)
	wg.Go(func() {
		for e.prune(); pause.For(e.life.running, max(time.Second, min(pruneInterval, e.cfg.KeepKeys/10))); {
			e.prune()
		}
	})
	wg.Wait()
}

func (e *engine) prune() {
	if e.cfg.KeepKeys == Forever {
		return
	}
	running, before := e.life.running, time.Now().Add(-e.cfg.KeepKeys)
	for {
		deleted, err := e.cfg.Store.Prune(running, e.cfg.Dueslag, before, pruneStep)
		if err != nil && running.Err() == nil {
			e.log.Warn("could not prune old keys", "error", redact.Error(err))
		}
		if err != nil || deleted < pruneStep || !pause.For(running, prunePause) {
			return
		}
	}
}
