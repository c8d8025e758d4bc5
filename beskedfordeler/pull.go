package beskedfordeler

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/flow"
	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/sasl"
)

const (
	// drainFirstTries is how often Drain tries to make its first connection.
	drainFirstTries = 5
	// quietAfterRedelivery is how long the broker gets to come with the next.
	quietAfterRedelivery = time.Second
	// ackTimeout is how long RabbitMQ waits for an acknowledgement, unless it is set otherwise.
	ackTimeout = 30 * time.Minute
)

var errStopped = errors.New("stopped before the dueslag was empty")

// A receiver is a [link.Receiver], or the simulation's model of one.
type receiver interface {
	Subscribe(prefetch int) (<-chan link.Delivery, error)
	Unsubscribe() error
	Unsubscribed() error
	Count() (link.Count, error)
	Get() (_ link.Delivery, found bool, _ error)
	Ack(tag uint64, multiple bool) error
	Alive() context.Context
	Renewed() <-chan struct{}
	TokenExpires() time.Time
	Cut(why error)
	Close() error
	Lingers() (_ time.Duration, silent bool)
}

// A puller is the source of the messages that are fetched over AMQP. It has one
// session at a time, and the only reconnect loop.
type puller struct {
	engine   *engine
	dial     func(context.Context) (receiver, error)
	draining bool

	backlog    *flow.Backlog[delivery]
	window     *flow.Window
	rescues    rescues
	current    atomic.Pointer[session] // the latest to subscribe
	stragglers sync.WaitGroup          // ended sessions that a worker still has a job of

	// These belong to the goroutine that runs the sessions.
	bookmark     bookmark
	overdueUntil time.Time // the lost connection's deliveries may be held back until then
}

func newPuller(e *engine, dial func(context.Context) (receiver, error)) *puller {
	return &puller{
		engine: e, dial: dial,
		backlog: flow.NewBacklog[delivery](e.cfg.Workers, e.cfg.MaxBatch),
		window:  flow.NewWindow(e.cfg.Prefetch, e.cfg.Workers, holdLimit(e.cfg.GiveUpAfter)),
		rescues: rescues{adopting: make(semaphore, 1), held: map[Key]bool{}},
	}
}

// holdLimit is half of the broker's timeout for an acknowledgement. Whoever knows
// that to be shorter than usual has lowered GiveUpAfter to match.
func holdLimit(giveUpAfter time.Duration) time.Duration {
	if giveUpAfter < time.Second { // that only says not to retry
		return ackTimeout / 2
	}
	return min(giveUpAfter, ackTimeout/2)
}

// run pulls until the run is stopped.
func (p *puller) run() error {
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() { p.engine.keepHouse(p.replayer(), p.caughtUp) })
	defer p.startWorkers()()
	return p.pull()
}

// drain pulls until the dueslag is empty.
func (p *puller) drain() error {
	e := p.engine
	p.draining, e.patience = true, e.cfg.DrainPatience
	defer p.startWorkers()()
	// Replays arrived before what waits at the broker, but must not hold it up.
	replays := p.replayer()
	impatient, cancel := context.WithCancel(e.life.running)
	cancel()
	_, _ = replays.round(impatient) // finish meets the same error, or none
	if err := p.pull(); !errors.Is(err, errDrained) {
		return cmp.Or(err, errStopped)
	}
	if err := replays.finish(); err != nil {
		return err
	}
	e.prune()
	return nil
}

func (p *puller) replayer() *replayer {
	return &replayer{engine: p.engine, adoptRescued: p.adoptRescued}
}

// caughtUp reports whether the broker has nothing more to deliver again.
func (p *puller) caughtUp() bool {
	s := p.current.Load()
	return s != nil && s.isTaking() && s.redeliveries.Load() == 0 && time.Since(*s.lastRedelivery.Load()) >= quietAfterRedelivery
}

// pull runs one session after the other. It returns nil when the run is stopped.
func (p *puller) pull() error {
	var (
		e          = p.engine
		subscribed bool
		failures   int
		progressed = time.Now()
	)
	if !p.awaitStore(p.readBookmark) {
		return nil
	}
	for p.awaitReady() {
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
		if errors.Is(err, errGiveBack) {
			e.log.Info(err.Error())
			continue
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
			break
		}
	}
	return nil
}

// awaitReady waits until a subscription would not spend a delivery for nothing,
// nor break the order. It reports false if the run stops first.
func (p *puller) awaitReady() bool {
	return p.awaitStore(p.adoptRescued) && p.awaitOldLink() && p.awaitFreeWorker() && p.awaitStore(p.checkWritable)
}

// awaitStore calls use until it succeeds, and takes its errors for an outage.
func (p *puller) awaitStore(use func(context.Context) error) bool {
	e := p.engine
	for outage := new(job); ; {
		err := use(e.life.running)
		if err == nil && outage.history.Outages > 0 {
			e.monitor.update(func(s *Status) { s.Outage = nil })
		}
		if err == nil || e.life.running.Err() != nil {
			return err == nil
		}
		e.monitor.disconnected(redact.Error(err))
		if !pause.For(e.life.running, e.blocked(outage, err).wait) {
			return false
		}
	}
}

var errBusy = errors.New("nothing is fetched until the messages in hand are done with")

func (p *puller) awaitFreeWorker() bool {
	e := p.engine
	announce := time.After(stallLimit)
	for load := p.backlog.Load(); load.Items > 0; load = p.backlog.Load() {
		if load.Lopsided && p.window.Beyond(load, time.Now()) > 0 {
			break
		}
		select {
		case <-p.backlog.Released():
		case <-announce:
			e.monitor.disconnected(errBusy)
			e.log.Warn(errBusy.Error(), "messages", load.Items)
		case <-e.life.running.Done():
			return false
		}
	}
	return true
}
