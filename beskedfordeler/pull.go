package beskedfordeler

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/flow"
	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
	"github.com/dueslag/dueslag/sasl"
)

// drainFirstTries is how often Drain tries to make its first connection.
const drainFirstTries = 5

var errStopped = errors.New("stopped before the dueslag was empty")

// A receiver is a [link.Receiver], or the simulation's model of one.
type receiver interface {
	Subscribe(ctx context.Context, prefetch int) (<-chan link.Delivery, error)
	Unsubscribe(ctx context.Context) error
	Unsubscribed() error
	Get(ctx context.Context) (_ link.Delivery, found bool, _ error)
	Ack(tag uint64, multiple bool) error
	Alive() context.Context
	Renewed() <-chan struct{}
	TokenExpires() time.Time
	Cut(why error)
	Close() error
}

// A puller is the source of the messages that are fetched over AMQP. It has one
// session at a time, and the only reconnect loop.
type puller struct {
	engine   *engine
	dial     func(context.Context) (receiver, error)
	draining bool
	backlog  *flow.Backlog[delivery]
}

func newPuller(e *engine, dial func(context.Context) (receiver, error)) *puller {
	return &puller{engine: e, dial: dial, backlog: flow.NewBacklog[delivery](e.cfg.Workers, e.cfg.MaxBatch)}
}

// run pulls until the run is stopped.
func (p *puller) run() error {
	var wg sync.WaitGroup
	defer wg.Wait()
	defer p.engine.life.stop(nil)
	wg.Go(p.engine.keepHouse)
	return p.pull()
}

// drain pulls until the dueslag is empty.
func (p *puller) drain() error {
	e := p.engine
	p.draining, e.patience = true, e.cfg.DrainPatience
	(&replayer{engine: e}).round()
	if err := p.pull(); !errors.Is(err, errDrained) {
		return cmp.Or(err, errStopped)
	}
	e.prune()
	return nil
}

// pull runs one session after the other. It returns nil when the run is stopped.
func (p *puller) pull() error {
	var (
		e          = p.engine
		subscribed bool
		failures   int
		progressed = time.Now()
	)
	defer p.startWorkers()()
	for {
		s := &session{puller: p}
		err := exported(s.run())
		subscribed = subscribed || s.subscribed()
		if errors.Is(err, errDrained) {
			return err
		}
		if e.life.running.Err() != nil {
			return nil
		}
		// Connecting is not progress: a message can end each connection that it is delivered on.
		if errors.Is(err, errChangeover) || s.progressed() {
			failures, progressed = 0, time.Now()
		}
		if errors.Is(err, errChangeover) {
			e.log.Debug("changing to a new token")
			continue
		}

		failures++
		e.monitor.disconnected(err)
		failure, connecting := errors.AsType[*ConnectError](err)
		switch {
		case errors.Is(err, sasl.ErrNoRenewal), connecting && failure.misconfigured && !subscribed:
			return err
		case p.draining && !subscribed && failures >= drainFirstTries:
			return err
		case p.draining && failures > 1 && time.Since(progressed) > e.patience:
			return fmt.Errorf("gave up draining after %s without progress: %w", e.patience, err)
		}
		wait := e.cfg.Backoff.wait(failures)
		if connecting {
			e.log.Error("could not connect", "failures", failures, "retry_in", wait, "error", err)
		} else {
			e.log.Warn("lost the link", "failures", failures, "retry_in", wait, "error", err)
		}
		if !pause.For(e.life.running, wait) {
			return nil
		}
	}
}
