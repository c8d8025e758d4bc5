package beskedfordeler

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/flow"
	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
)

// The broker can hand out messages in the wrong order in two ways.
//
// It may go on holding what it delivered on a connection that we have lost, and
// deliver what follows on the new one. That ends when it misses our heartbeats.
//
// And a quorum queue puts a message that comes back behind the others that have
// come back, so a window of one turns them round. An earlier message never has
// fewer deliveries than a later one, which is enough to put them right.

// noteEnd records how long the broker may yet hold the deliveries of a connection that has ended.
func (s *session) noteEnd() {
	p := s.puller
	switch linger, silent := s.link.Lingers(); {
	case silent:
		p.bookmark.notBefore = time.Now().Add(linger)
		p.saveBookmark()
		if s.acker.Debt().All > 0 {
			p.overdueUntil = p.bookmark.notBefore.Add(linger / 2) // a busy broker is late
		}
	case s.acker.Debt().All > 0:
		// These should come again at once, unless a proxy has hung up on us alone or the broker is slow.
		p.overdueUntil = time.Now().Add(max(linger, stallLimit))
	}
}

// awaitOldLink waits until the broker must have given up a connection that went silent.
func (p *puller) awaitOldLink() bool {
	e := p.engine
	// The time may be another machine's, so it is trusted no further than our own could be.
	wait := min(time.Until(p.bookmark.notBefore), link.Linger(e.cfg.Heartbeat))
	if wait <= 0 {
		return true
	}
	e.log.Warn("waiting for the broker to give up the silent connection, so that its messages come first", "wait", wait)
	if !pause.For(e.life.running, wait) {
		return false
	}
	p.bookmark.notBefore = time.Time{}
	return true
}

// awaitPredecessor gives a busy broker a moment to take back the messages of a
// process that has just died. A consumer that stays is a replica.
func (s *session) awaitPredecessor() {
	for deadline := time.Now().Add(time.Second); time.Now().Before(deadline); {
		if queue, err := s.link.Count(); err != nil || queue.Consumers == 0 || !pause.For(s.puller.engine.life.running, flightTime/2) {
			return
		}
	}
}

// acceptFirst finds out from a session's first delivery whether the order can be trusted.
func (s *session) acceptFirst(d *link.Delivery) error {
	p, earlier := s.puller, link.EarlierDeliveries(d)
	wait := time.Until(p.overdueUntil)
	switch {
	case !d.Redelivered && wait > 0:
		p.bookmark.notBefore = p.overdueUntil
		p.saveBookmark()
		p.warnOverdue()
		if !pause.For(s.taking, wait) {
			return context.Cause(s.taking)
		}
		return s.gather(d)
	case earlier > 0 && earlier <= s.trustAbove:
		return s.gather(d)
	}
	p.overdueUntil = time.Time{}
	p.trustAbove(earlier)
	return s.admit(d)
}

func (p *puller) warnOverdue() {
	p.engine.log.Warn("waiting for the broker to take back the messages of the lost connection, so that they come first",
		"wait", time.Until(p.overdueUntil))
}

// gather takes all the messages that have come back, and admits them in their first order.
func (s *session) gather(first *link.Delivery) error {
	all, load := []*link.Delivery{first}, flow.Load{Bytes: len(first.Body)}
	if first.Redelivered {
		load.Items++
	}
	collect := func(d *link.Delivery) error {
		all, load.Items, load.Bytes = append(all, d), load.Items+1, load.Bytes+len(d.Body)
		return s.arrived(d)
	}
	if err := s.unsubscribe(blindWait, collect); err != nil {
		return err
	}
	for more := true; more; {
		before, prefetch := len(all), s.puller.window.Further(load)
		if prefetch == 0 {
			break
		}
		if err := s.subscribe(prefetch); err != nil {
			return err
		}
		if err := s.unsubscribe(blindWait/2, collect); err != nil {
			return err
		}
		more = len(all) > before && all[len(all)-1].Redelivered
	}

	if slices.IsSortedFunc(all, mostDeliveredFirst) {
		s.puller.trustAbove(link.EarlierDeliveries(first))
	} else {
		s.reordered = true
		slices.SortStableFunc(all, mostDeliveredFirst)
		s.puller.engine.log.Info("put redelivered messages back in their order", "messages", len(all))
	}
	for _, d := range all {
		if err := s.admit(d); err != nil {
			return err
		}
	}
	return nil
}

func mostDeliveredFirst(a, b *link.Delivery) int {
	rank := func(d *link.Delivery) int {
		if d.Redelivered {
			return max(1, link.EarlierDeliveries(d))
		}
		return 0
	}
	return cmp.Compare(rank(b), rank(a))
}
