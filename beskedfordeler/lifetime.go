package beskedfordeler

import (
	"context"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
)

// recordTime is what the store gets, at a stop, after the last handler.
const recordTime = 3 * time.Second

// A lifetime is one run, and the three stages in which it stops.
type lifetime struct {
	running  context.Context // done: take up nothing new
	handling context.Context // done: handlers are to give up
	storing  context.Context // done: the store is to give up

	// stop begins the first stage, as the end of the run's own context does.
	stop context.CancelCauseFunc
	// end skips to the last stage, once there is no work left to wait for.
	end func()
	// handlers counts the calls that the last stage waits for.
	handlers gate
}

func newLifetime(ctx context.Context, stopTimeout time.Duration) *lifetime {
	l := new(lifetime)
	var cancelHandling, cancelStoring context.CancelFunc
	l.running, l.stop = context.WithCancelCause(ctx)
	l.storing, cancelStoring = context.WithCancel(context.WithoutCancel(ctx))
	l.handling, cancelHandling = context.WithCancel(l.storing)

	var stages sync.WaitGroup
	stages.Go(func() {
		<-l.running.Done()
		pause.For(l.storing, stopTimeout)
		cancelHandling()
		l.handlers.close() // so that a late success is still recorded
		pause.For(l.storing, recordTime)
		cancelStoring()
	})
	l.end = func() {
		l.stop(nil)
		cancelStoring()
		stages.Wait()
	}
	return l
}

// A gate lets callers in until it is closed. The zero value is open.
type gate struct {
	mu     sync.Mutex
	closed bool
	inside sync.WaitGroup
}

// enter reports whether the caller is let in, and so must leave.
func (g *gate) enter() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.closed {
		g.inside.Add(1)
	}
	return !g.closed
}

func (g *gate) leave() { g.inside.Done() }

// close waits for those inside to leave.
func (g *gate) close() {
	g.mu.Lock()
	g.closed = true
	g.mu.Unlock()
	g.inside.Wait()
}
