package beskedfordeler

import (
	"errors"
	"fmt"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
)

// drainQuiet is how long nothing must arrive before Drain asks whether the dueslag is empty.
const drainQuiet = 50 * time.Millisecond

// A drainer ends its session once the dueslag is empty.
type drainer struct {
	session *session
	ticks   <-chan time.Time // nil unless the run is a drain
	quiet   bool             // nothing has arrived since the last tick
	warned  bool

	// waiting is the broker's count, and since when it has stood still with nothing delivered.
	waiting int
	since   time.Time
}

func newDrainer(s *session) *drainer {
	d := &drainer{session: s, quiet: true}
	if s.puller.draining {
		d.ticks = time.Tick(drainQuiet)
	}
	return d
}

// tick returns errDrained if the dueslag is empty and all is acknowledged.
func (d *drainer) tick() error {
	s, p := d.session, d.session.puller
	if !d.quiet || p.backlog.Load().Items > 0 {
		d.quiet, d.waiting = true, 0
		return nil
	}
	if time.Now().Before(p.overdueUntil) {
		if !d.warned {
			d.warned = true
			p.warnOverdue()
		}
		return nil
	}

	queue, err := s.link.Count()
	refused := errors.Is(err, link.ErrRefused)
	if err != nil && !refused {
		return err
	}
	if queue.Waiting > 0 {
		return d.standBy(queue.Waiting)
	}

	// Some may be on their way, and only the end of the subscription tells.
	arrived := false
	accept := func(delivery *link.Delivery) error {
		arrived = true
		return s.accept(delivery)
	}
	switch err := s.unsubscribe(blindWait/4, accept); {
	case err != nil || arrived:
		return err
	case refused:
		return d.fetch()
	}
	if queue, err = s.link.Count(); err != nil || queue.Waiting > 0 {
		return err
	}
	return errDrained
}

// fetch asks for a message, where the broker will not count them.
func (d *drainer) fetch() error {
	s := d.session
	delivery, found, err := s.link.Get()
	switch {
	case errors.Is(err, link.ErrRefused):
		s.puller.engine.log.Warn("the broker will not say whether the dueslag is empty; it is taken to be, since nothing more is delivered")
		return errDrained
	case err != nil:
		return err
	case found:
		return s.accept(&delivery)
	}
	return errDrained
}

// standBy bounds the wait for messages that go to another consumer, or to none.
func (d *drainer) standBy(waiting int) error {
	e := d.session.puller.engine
	if waiting != d.waiting {
		d.waiting, d.since = waiting, time.Now()
	}
	const why = "%d messages wait, but the broker delivers none to this consumer: see whether another one has the dueslag"
	switch stood := time.Since(d.since); {
	case stood > e.patience:
		return e.giveUp(fmt.Errorf("gave up draining after %s: "+why, e.patience, waiting))
	case stood > stallLimit && !d.warned:
		d.warned = true
		e.log.Warn("waiting for the dueslag to be emptied", "error", fmt.Sprintf(why, waiting))
	}
	return nil
}
