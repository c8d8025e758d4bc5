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
)

const (
	// steadyAfter is how long a link without messages must last to count as progress.
	steadyAfter = time.Minute
	// stallLimit is how long one stuck partition may keep the others waiting for the next connection.
	stallLimit = 2 * time.Second
)

// The ways in which a session ends, besides a failure of its link.
var (
	errChangeover = errors.New("changing to a new token")
	errGiveBack   = errors.New("giving messages back to the broker, since they would wait too long here")
	errDrained    = errors.New("the dueslag is empty")
)

// A session is the life of one connection. It puts what is delivered in the
// puller's backlog, and acknowledges what the workers settle.
type session struct {
	puller *puller

	link       receiver
	acker      *flow.Acker
	alive      context.Context // the handlers' context; done when the link is lost
	taking     context.Context // done when no more of its deliveries are to be begun
	lose       context.CancelCauseFunc
	stopTaking context.CancelCauseFunc
	workers    gate
	anySettled atomic.Bool
	stirred    atomic.Bool // something was settled since the last steerInterval
	// redeliveries counts those in hand, and lastRedelivery is when one was last settled, or else the subscription.
	redeliveries   atomic.Int64
	lastRedelivery atomic.Pointer[time.Time]

	// These belong to the goroutine that receives.
	sub        subscription
	began      time.Time // of the first subscription
	trustAbove int       // from the bookmark, as the last session left it
	delivered  bool      // the first delivery has come
	returning  bool      // the latest was a redelivery
	reordered  bool      // the broker would take some back in the wrong order
}

func (s *session) subscribed() bool { return !s.began.IsZero() }

func (s *session) progressed() bool {
	return s.anySettled.Load() || s.subscribed() && time.Since(s.began) > steadyAfter
}

func (s *session) isTaking() bool { return s.taking.Err() == nil }

// run returns why the session ended.
func (s *session) run() error {
	life := s.puller.engine.life
	if err := s.open(); err != nil {
		return err
	}
	s.alive, s.lose = context.WithCancelCause(life.handling)
	s.taking, s.stopTaking = context.WithCancelCause(life.running)
	s.lastRedelivery.Store(&s.began)
	s.puller.current.Store(s)
	// An acknowledgement that blocks must not outlast a stop.
	defer context.AfterFunc(life.storing, func() { s.link.Cut(context.DeadlineExceeded) })()
	closing := make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() { s.watchLink(closing) })

	err := s.receive()
	if errors.Is(err, link.ErrCancelled) {
		s.cancelled(err)
	}

	s.stopTaking(err)
	s.puller.backlog.Sweep()
	s.awaitWorkers(err)
	close(closing)
	watcher.Wait()
	closeErr := s.link.Close()
	s.noteEnd()
	if closeErr != nil && errors.Is(err, errDrained) {
		return fmt.Errorf("the last acknowledgements were not confirmed: %w", closeErr)
	}
	return err
}

func (s *session) open() (err error) {
	p, e := s.puller, s.puller.engine
	if s.link, err = p.dial(e.life.running); err != nil {
		return err
	}
	if p.current.Load() == nil {
		s.awaitPredecessor()
	}
	s.acker = flow.NewAcker(s.link.Ack)
	s.trustAbove, p.bookmark.trustAbove = p.bookmark.trustAbove, trustNone
	p.window.Reset()
	if err := s.subscribe(1); err != nil {
		_ = s.link.Close() // nothing was acknowledged
		s.noteEnd()
		return err
	}
	s.began = time.Now()
	e.monitor.connected(s.link.TokenExpires())
	e.log.Info("subscribed", "address", e.cfg.Environment.Address, "token_expires", s.link.TokenExpires())
	return nil
}

// watchLink is apart from the workers, so that a loss is seen while a handler is stuck.
func (s *session) watchLink(closing <-chan struct{}) {
	select {
	case <-s.link.Alive().Done():
		s.lost(context.Cause(s.link.Alive()))
	case <-closing:
	}
}

func (s *session) lost(why error) {
	s.puller.engine.monitor.disconnected(why)
	s.stopTaking(why) // first, so that nothing is begun after a handler has given up
	s.lose(why)
}

// receive fills the backlog, and returns why it stopped.
func (s *session) receive() (err error) {
	p := s.puller
	steering := time.NewTicker(steerInterval)
	defer steering.Stop()
	drain := newDrainer(s)
	for err == nil {
		var tick bool
		var ticks <-chan time.Time // an idle consumer needs none
		if s.sub.prefetch > 1 || p.engine.cfg.Workers > 1 && p.backlog.Load().Items > 0 {
			ticks = steering.C
		}
		select {
		case d, open := <-s.sub.deliveries:
			if !open {
				return s.link.Unsubscribed()
			}
			err = s.accept(&d)
			drain.quiet = false
		case <-p.backlog.Released():
		case <-ticks:
			tick = true
		case <-drain.ticks:
			err = drain.tick()
		case <-s.link.Renewed():
			if err = s.unsubscribe(blindWait, s.accept); err == nil {
				s.awaitSettled()
				return cmp.Or(context.Cause(s.taking), errChangeover)
			}
		case <-s.taking.Done():
		}
		if err == nil {
			err = context.Cause(s.taking)
		}
		if err == nil {
			err = s.steer(tick)
		}
	}
	return err
}

// accept takes a delivery in the order that the broker gave it.
func (s *session) accept(d *link.Delivery) error {
	if err := s.arrived(d); err != nil {
		return err
	}
	if !s.delivered {
		s.delivered = true
		return s.acceptFirst(d)
	}
	return s.admit(d)
}

// admit puts a delivery in the backlog.
func (s *session) admit(d *link.Delivery) error {
	p := s.puller
	if d.Redelivered && !s.returning {
		p.window.Reset()
	}
	if s.returning = d.Redelivered; !s.returning && !s.reordered {
		p.trustAbove(0) // no message that has come back is left at the broker
	}

	j := p.engine.takeIn(d.Body, Message{Properties: propertiesOf(d), Received: time.Now(), Redelivered: d.Redelivered})
	if d.Redelivered {
		s.redeliveries.Add(1)
	}
	deliveries := 1 + link.EarlierDeliveries(d)
	if !p.engine.endangered(j, deliveries) {
		p.backlog.Add(delivery{job: j, session: s, tag: d.DeliveryTag, redelivered: d.Redelivered})
		return nil
	}
	if err := p.rescue(j, deliveries); err != nil {
		return err
	}
	s.acknowledge([]delivery{{tag: d.DeliveryTag, redelivered: true}})
	return nil
}

func (s *session) acknowledge(settled []delivery) {
	if len(settled) == 0 {
		return
	}
	tags := make([]uint64, len(settled))
	for i, d := range settled {
		if tags[i] = d.tag; d.redelivered {
			s.lastRedelivery.Store(new(time.Now()))
			s.redeliveries.Add(-1)
		}
	}
	s.anySettled.Store(true)
	s.stirred.Store(true)
	s.cutOn(s.acker.Ack(tags...))
}

// cutOn ends the link if an acknowledgement has failed. Its messages come again, as duplicates.
func (s *session) cutOn(err error) {
	if err != nil {
		s.link.Cut(err)
	}
}

// cancelled deals with a subscription that the broker has ended. If the dueslag
// is still there, the broker has taken its messages back. If it may be gone,
// those in the backlog are the only copies.
func (s *session) cancelled(why error) {
	s.puller.engine.monitor.disconnected(why)
	if _, err := s.link.Count(); err == nil {
		s.lost(why)
	} else if owed := s.acker.Debt().All; owed > 0 {
		s.puller.engine.log.Warn("the messages in hand may be the only copies, so they are finished first", "messages", owed, "error", why)
		s.awaitSettled()
	}
}

// awaitSettled waits until all that was delivered is acknowledged. With one worker
// nothing could pass a stuck job anyway; with more, it is left to be redelivered.
func (s *session) awaitSettled() {
	for owed := s.acker.Debt().All; owed > 0; {
		var stalled <-chan time.Time
		if s.puller.engine.cfg.Workers > 1 {
			stalled = time.After(stallLimit)
		}
		for before := owed; owed == before; owed = s.acker.Debt().All {
			select {
			case <-s.puller.backlog.Released():
			case <-stalled:
				return
			case <-s.taking.Done():
				return
			}
		}
	}
}

// awaitWorkers waits for the jobs that are begun, so that they can be
// acknowledged. Unless the run is stopping, one that is stuck is left to its
// worker: it keeps its partition, and its redelivery finds it done.
func (s *session) awaitWorkers(why error) {
	p, done := s.puller, make(chan struct{})
	p.stragglers.Go(func() {
		s.workers.close()
		s.lose(why)
		close(done)
	})
	select {
	case <-done:
		return
	case <-time.After(stallLimit):
	}
	switch e := p.engine; {
	case e.life.running.Err() != nil:
		<-done // the lifetime's stages bound the workers
	case e.cfg.Workers == 1:
		e.log.Warn("the connection is at an end, and the next is made when the message in hand is done with", "error", why)
		<-done
	}
}
