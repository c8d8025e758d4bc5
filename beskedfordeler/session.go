package beskedfordeler

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/flow"
	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
)

const (
	// steadyAfter is how long a link without messages must last to count as progress.
	steadyAfter = time.Minute
	// drainQuiet is how long nothing must arrive before Drain asks whether the dueslag is empty.
	drainQuiet = 50 * time.Millisecond
	// stallLimit is how long one stuck partition may keep the others waiting at a changeover.
	stallLimit = 2 * time.Second
)

// The ways in which a session ends, besides a failure of its link.
var (
	errChangeover = errors.New("changing to a new token")
	errDrained    = errors.New("the dueslag is empty")
)

// A session is the life of one connection. It puts what is delivered in the
// puller's backlog, and ends when each delivery is acknowledged or let go.
type session struct {
	puller *puller

	link   receiver
	acker  *flow.Acker
	alive  context.Context // the handlers' context; done when the link is lost
	taking context.Context // done when no more of its deliveries are to be begun
	owed   atomic.Int64    // its deliveries in the backlog

	began      time.Time // of the subscription
	anySettled atomic.Bool
}

func (s *session) subscribed() bool { return !s.began.IsZero() }

func (s *session) progressed() bool {
	return s.anySettled.Load() || s.subscribed() && time.Since(s.began) > steadyAfter
}

// isTaking asks both contexts, since the one follows the other a moment later.
func (s *session) isTaking() bool { return s.taking.Err() == nil && s.alive.Err() == nil }

// run returns why the session ended.
func (s *session) run() error {
	life := s.puller.engine.life
	deliveries, err := s.open()
	if err != nil {
		return err
	}
	s.acker = flow.NewAcker(s.link.Ack)
	var lose, stopTaking context.CancelCauseFunc
	s.alive, lose = context.WithCancelCause(life.handling)
	s.taking, stopTaking = context.WithCancelCause(life.running)
	context.AfterFunc(s.alive, func() { stopTaking(context.Cause(s.alive)) })
	// An acknowledgement that blocks must not outlast a stop.
	defer context.AfterFunc(life.storing, func() { s.link.Cut(context.Canceled) })()
	var watcher sync.WaitGroup
	watcher.Go(func() { s.watchLink(lose) })

	err = s.receive(deliveries)

	stopTaking(err)
	s.awaitOwed(context.Background()) // the lifetime's stages bound the workers
	lose(err)
	watcher.Wait()
	if closeErr := s.link.Close(); closeErr != nil && errors.Is(err, errDrained) {
		return fmt.Errorf("the last acknowledgements were not confirmed: %w", closeErr)
	}
	return err
}

func (s *session) open() (_ <-chan link.Delivery, err error) {
	e := s.puller.engine
	if s.link, err = s.puller.dial(e.life.running); err != nil {
		return nil, err
	}
	deliveries, err := s.link.Subscribe(e.life.running, e.cfg.Prefetch)
	if err != nil {
		_ = s.link.Close() // nothing was acknowledged
		return nil, err
	}
	s.began = time.Now()
	e.monitor.connected(s.link.TokenExpires())
	e.log.Info("subscribed", "address", e.cfg.Environment.Address, "token_expires", s.link.TokenExpires())
	return deliveries, nil
}

// watchLink is apart from the workers, so that a loss is seen while a handler is stuck.
func (s *session) watchLink(lose context.CancelCauseFunc) {
	select {
	case <-s.link.Alive().Done():
		why := context.Cause(s.link.Alive())
		s.puller.engine.monitor.disconnected(why)
		lose(why)
	case <-s.alive.Done():
	}
}

// receive fills the backlog, and returns why it stopped.
func (s *session) receive(deliveries <-chan link.Delivery) error {
	var ticks <-chan time.Time
	if s.puller.draining {
		ticks = time.Tick(drainQuiet)
	}
	for quiet := true; ; {
		select {
		case d, open := <-deliveries:
			if !open {
				return s.unsubscribed()
			}
			s.accept(&d)
			quiet = false

		case <-s.link.Renewed():
			if err := s.finish(deliveries); err != nil {
				return err
			}
			return errChangeover

		case <-ticks:
			if quiet && s.owed.Load() == 0 {
				var err error
				if deliveries, err = s.probe(deliveries); err != nil {
					return err
				}
			}
			quiet = true

		case <-s.taking.Done():
			return context.Cause(s.taking)
		}
	}
}

// unsubscribed deals with deliveries that end unasked.
func (s *session) unsubscribed() error {
	err := s.link.Unsubscribed()
	if errors.Is(err, link.ErrCancelled) {
		s.puller.engine.monitor.disconnected(err)
		s.awaitWorkers()
	}
	return err
}

// finish unsubscribes, and waits until all that was delivered is acknowledged.
func (s *session) finish(deliveries <-chan link.Delivery) error {
	if err := s.link.Unsubscribe(s.alive); err != nil {
		return err
	}
	for d := range deliveries {
		s.accept(&d)
	}
	s.awaitWorkers()
	return context.Cause(s.taking)
}

// awaitWorkers waits for what was delivered to be settled. With one worker nothing
// could pass a stuck job anyway; with more, it is left to be redelivered.
func (s *session) awaitWorkers() {
	for before := int64(math.MaxInt64); s.owed.Load() < before || s.puller.engine.cfg.Workers == 1; {
		before = s.owed.Load()
		ctx, cancel := context.WithTimeout(s.taking, stallLimit)
		done := s.awaitOwed(ctx)
		cancel()
		if done || s.taking.Err() != nil {
			return
		}
	}
}

func (s *session) awaitOwed(ctx context.Context) bool {
	return s.puller.backlog.Await(ctx, func() bool { return s.owed.Load() == 0 })
}

// probe returns errDrained if the dueslag is empty, and else subscribes again.
// Asking for a message is the only way to tell without declaring the queue.
func (s *session) probe(deliveries <-chan link.Delivery) (<-chan link.Delivery, error) {
	if err := s.finish(deliveries); err != nil {
		return nil, err
	}
	d, found, err := s.link.Get(s.alive)
	switch {
	case err != nil:
		return nil, err
	case found:
		s.accept(&d)
	case s.owed.Load() == 0:
		return nil, errDrained
	}
	return s.link.Subscribe(s.alive, s.puller.engine.cfg.Prefetch)
}

func (s *session) accept(d *link.Delivery) {
	j := s.puller.engine.takeIn(d.Body, Message{Properties: propertiesOf(d), Received: time.Now(), Redelivered: d.Redelivered})
	s.owed.Add(1)
	s.puller.backlog.Add(delivery{j, s, d.DeliveryTag})
}

func (s *session) acknowledge(settled []delivery) {
	if len(settled) == 0 {
		return
	}
	tags := make([]uint64, len(settled))
	for i, d := range settled {
		tags[i] = d.tag
	}
	s.anySettled.Store(true)
	if err := s.acker.Ack(tags...); err != nil {
		s.link.Cut(err) // they come again, as duplicates
	}
	s.owed.Add(-int64(len(settled)))
}
