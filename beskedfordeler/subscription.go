package beskedfordeler

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/flow"
	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
)

const (
	// steerInterval is how long a worker may be idle before work is sought for it.
	steerInterval = 100 * time.Millisecond
	// flightTime is how long the broker usually takes, at most, to answer an acknowledgement with a delivery.
	flightTime = 100 * time.Millisecond
	// blindWait is what it gets instead, if it will not say whether it has any to deliver.
	blindWait = time.Second
	// staleAfter is when a quorum queue is not waited for any longer, and an old count is given for it.
	staleAfter = 250 * time.Millisecond
	// lull is how long nothing must have come before a subscription that is not full is narrowed.
	lull = 500 * time.Millisecond
	// maxSubscriptions keeps below the 32 whose deliveries a quorum queue takes back in order.
	maxSubscriptions = 30
)

var errMissed = errors.New("the broker delivered a message after the end of its subscription")

// A subscription is a session's standing order, while it has one. RabbitMQ
// applies a new prefetch to new consumers only, and a quorum queue has none for
// the channel, so the window changes by ending one and starting the next.
type subscription struct {
	deliveries <-chan link.Delivery // nil while there is none
	prefetch   int
	began      time.Time
	arrival    time.Time // of the latest delivery; zero before the first
	filled     bool      // more than half of the prefetch has been owed at once
}

func (s *session) subscribe(prefetch int) error {
	if s.acker.Subscribed(); s.acker.Debt().Subscriptions > maxSubscriptions {
		return errGiveBack
	}
	deliveries, err := s.link.Subscribe(prefetch)
	s.sub = subscription{deliveries: deliveries, prefetch: prefetch, began: time.Now()}
	return err
}

// full reports whether the broker will deliver no more until something is acknowledged.
func (s *session) full() bool { return s.acker.Debt().Latest >= s.sub.prefetch }

// arrived counts a delivery.
func (s *session) arrived(d *link.Delivery) error {
	if !s.acker.Delivered(d.DeliveryTag) {
		return errMissed
	}
	s.puller.window.Arrived(len(d.Body))
	s.sub.arrival = time.Now()
	s.sub.filled = s.sub.filled || 2*s.acker.Debt().Latest > s.sub.prefetch
	return nil
}

// steer keeps the subscription in step with the window. tick says that a steerInterval has passed.
func (s *session) steer(tick bool) error {
	window, load, now := s.puller.window, s.puller.backlog.Load(), time.Now()
	stalled := tick && !s.stirred.Swap(false)
	beyond := 0
	if tick && load.Lopsided {
		beyond = window.Beyond(load, now)
	}

	var err error
	switch sub := s.sub; {
	case sub.deliveries == nil:
	case beyond > 0 && s.full() && (stalled || beyond >= load.Items),
		window.TooWide(sub.prefetch, now) && s.mayNarrow(load, now):
		err = s.unsubscribe(blindWait, s.accept)
	case sub.filled && window.TooNarrow(sub.prefetch, load.Items-s.acker.Debt().Latest, now):
		err = s.widen()
	}
	if err != nil || s.sub.deliveries != nil {
		return err
	}

	if load, now = s.puller.backlog.Load(), time.Now(); load.Items == 0 {
		return s.subscribe(window.Size(now))
	}
	if beyond = min(beyond, window.Beyond(load, now)); beyond > 0 {
		return s.subscribe(beyond)
	}
	return nil
}

// mayNarrow holds back while messages are being published, since nothing can
// keep those from being under way. It also spares a subscription that has yet to
// bring the work that it was made to find.
func (s *session) mayNarrow(load flow.Load, now time.Time) bool {
	if s.sub.arrival.IsZero() {
		return load.Items == 0
	}
	return s.full() || now.Sub(s.sub.arrival) >= lull
}

// widen ends the subscription if the dueslag has more than it can carry.
func (s *session) widen() error {
	defer s.withhold()()
	if err := s.awaitFull(flightTime, s.accept); err != nil || !s.full() {
		s.sub.filled = false
		return err
	}
	return s.cancel(s.accept)
}

// unsubscribe ends the subscription, and gives what still arrives to each.
//
// A quorum queue takes back the deliveries that are under way at a cancel, and
// may put them last. So it must first run out of prefetch, or of messages. blind
// is the time for that if it will not count them; if it does, it gets ten times as long.
func (s *session) unsubscribe(blind time.Duration, each func(*link.Delivery) error) error {
	if s.sub.deliveries == nil {
		return nil
	}
	defer s.withhold()()
	blind = min(blind, time.Until(s.link.TokenExpires()).Abs()/20) // so that the connection outlives the wait
	for deadline := time.Now().Add(10 * blind); !s.full() && time.Now().Before(deadline); {
		asked := time.Now()
		queue, err := s.link.Count()
		wait, arrival := min(flightTime, blind), s.sub.arrival
		if err != nil {
			wait, deadline = blind, time.Time{}
		}
		dry := err == nil && queue.Waiting == 0 && time.Since(asked) < staleAfter
		if dry && time.Since(cmp.Or(arrival, s.sub.began)) >= wait {
			wait /= 10 // for what came ahead of the answer
		}
		if err := s.awaitFull(wait, each); err != nil {
			return err
		}
		if dry && s.sub.arrival.Equal(arrival) {
			break
		}
	}
	return s.cancel(each)
}

func (s *session) withhold() (resume func()) {
	s.acker.Withhold()
	return func() { s.cutOn(s.acker.Resume()) }
}

func (s *session) awaitFull(wait time.Duration, each func(*link.Delivery) error) error {
	for timeout := time.After(wait); !s.full(); {
		select {
		case d, open := <-s.sub.deliveries:
			if !open {
				return s.link.Unsubscribed()
			}
			if err := each(&d); err != nil {
				return err
			}
		case <-timeout:
			return nil
		case <-s.taking.Done():
			return context.Cause(s.taking)
		}
	}
	return nil
}

func (s *session) cancel(each func(*link.Delivery) error) error {
	if err := s.link.Unsubscribe(); err != nil {
		return err
	}
	deliveries := s.sub.deliveries
	s.sub = subscription{}
	for d := range deliveries {
		if err := each(&d); err != nil {
			return err
		}
	}
	// A connection that is lost ends the deliveries too, and then some are missing.
	return context.Cause(s.link.Alive())
}
