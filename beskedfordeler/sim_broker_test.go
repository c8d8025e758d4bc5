package beskedfordeler

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
)

// A simBroker models one queue of RabbitMQ's. A classic queue puts a returned
// message back in its place. A quorum queue puts it behind the other returned
// ones, counts its deliveries, and may drop it.
type simBroker struct {
	sim                      *sim
	quorum, limits, timesOut bool
	counts                   bool // it allows a passive declare
	// Sabotage, to show that the checks can fail.
	ackOnDelivery, ignoreAcks, requeueLast bool

	mu              sync.Mutex
	count           int
	returned, fresh []*simCopy
	resetUntil      time.Time
	links           []*simLink // that the broker believes to be open
}

// A simCopy is a message in the queue.
type simCopy struct {
	*simMessage
	place, deliveries int
}

func (b *simBroker) publish(messages []*simMessage) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sim.note("%d messages are published", len(messages))
	for _, m := range messages {
		b.count++
		b.fresh = append(b.fresh, &simCopy{simMessage: m, place: b.count})
	}
	b.dispatch()
}

func (b *simBroker) published() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.count
}

func (b *simBroker) empty() bool { return b.holdsAnyOf(b.published()) == nil }

// holdsAnyOf returns one of the first n that were published, or nil.
func (b *simBroker) holdsAnyOf(n int) *simCopy {
	b.mu.Lock()
	defer b.mu.Unlock()
	all := slices.Concat(b.returned, b.fresh)
	for _, l := range b.links {
		for _, u := range l.unacked {
			all = append(all, u.simCopy)
		}
	}
	if i := slices.IndexFunc(all, func(c *simCopy) bool { return c.place <= n }); i >= 0 {
		return all[i]
	}
	return nil
}

func (b *simBroker) dispatch() {
	for _, l := range b.links {
		for l.credit > 0 && b.ready() > 0 {
			l.credit--
			if d := l.deliver(b.next()); l.deliveries != nil && l.silence == nil {
				l.deliveries <- d
			}
		}
	}
}

func (b *simBroker) ready() int { return len(b.returned) + len(b.fresh) }

func (b *simBroker) next() (c *simCopy) {
	if len(b.returned) > 0 {
		c, b.returned = b.returned[0], b.returned[1:]
	} else {
		c, b.fresh = b.fresh[0], b.fresh[1:]
	}
	return c
}

// forget is the broker's side of a link's end.
func (b *simBroker) forget(l *simLink) {
	b.links = slices.DeleteFunc(b.links, func(other *simLink) bool { return other == l })
	for _, u := range l.unacked {
		switch u.timeout.Stop(); {
		case b.limits && u.deliveries > simDeliveryLimit:
			b.sim.note("the broker DROPS %s", u.name)
		case b.requeueLast:
			b.fresh = append(b.fresh, u.simCopy)
		default:
			b.returned = append(b.returned, u.simCopy)
		}
	}
	l.unacked = nil
	if !b.quorum {
		slices.SortFunc(b.returned, func(x, y *simCopy) int { return x.place - y.place })
	}
	b.dispatch()
}

func (b *simBroker) each(f func(*simLink)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, l := range slices.Clone(b.links) {
		f(l)
	}
}

func (b *simBroker) cutLinks() {
	b.each(func(l *simLink) {
		if l.silence == nil {
			l.end(errors.New("the link was cut"))
		}
	})
}

// lingering returns why the client has given up a link that the broker still has, or nil.
func (b *simBroker) lingering() (why error) {
	b.each(func(l *simLink) {
		if l.silence != nil {
			why = cmp.Or(context.Cause(l.alive), errSimSilent)
		}
	})
	return why
}

func (b *simBroker) shutDown() { b.each(b.forget) }

func (b *simBroker) renewTokens() { b.each(func(l *simLink) { l.renew() }) }

// silenceLinks has each side find out by the other's missing heartbeats. If ours
// still get through, the broker's wait begins only when we have given up.
func (b *simBroker) silenceLinks(oneWay bool) {
	const ours, brokers = simHeartbeat * 3 / 2, simHeartbeat * 3
	b.each(func(l *simLink) {
		if l.silence != nil {
			return
		}
		l.silence = b.after(ours, func() { l.hangUp(errSimSilent) })
		forget := func() { b.after(brokers, func() { b.forget(l) }) }
		if oneWay {
			context.AfterFunc(l.alive, forget)
		} else {
			forget()
		}
	})
}

// cutOurSide is a proxy that hangs up on us, and leaves the broker waiting.
func (b *simBroker) cutOurSide() {
	b.each(func(l *simLink) {
		if l.silence == nil {
			if len(l.unacked) == len(l.deliveries) || len(b.returned) > 0 || len(b.links) > 1 {
				b.sim.excuseOrder("a reset that the next delivery cannot give away")
			}
			l.silence = b.after(3*simHeartbeat, func() { b.forget(l) })
			l.hangUp(errSimReset)
			b.resetUntil = time.Now().Add(2 * link.Linger(simHeartbeat))
		}
	})
}

func (b *simBroker) after(d time.Duration, f func()) *time.Timer {
	return time.AfterFunc(d, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		f()
	})
}

func (b *simBroker) dial(run context.Context, p *simProcess) (receiver, error) {
	time.Sleep(b.sim.upTo(20 * time.Millisecond))
	b.mu.Lock()
	defer b.mu.Unlock()
	if p.dead.Load() || b.sim.holds(brokerDown) {
		return nil, &link.Error{Step: link.StepTCP, Err: errSimulated}
	}
	l := &simLink{broker: b, run: run, renewed: make(chan struct{})}
	l.alive, l.lose = context.WithCancelCause(context.Background())
	l.renew = sync.OnceFunc(func() { close(l.renewed) })
	b.links = append(b.links, l)
	return l, nil
}

// A simLink is both ends of a connection. Its fields are under the broker's lock.
type simLink struct {
	broker  *simBroker
	run     context.Context
	alive   context.Context
	lose    context.CancelCauseFunc
	renewed chan struct{}
	renew   func()
	silence *time.Timer // not nil once nothing gets through

	deliveries   chan link.Delivery
	subscription int // a prefetch counts only its own subscription's deliveries
	credit       int
	earning      int // acknowledgements that the queue has yet to get to
	lastTag      uint64
	unacked      []simUnacked
}

type simUnacked struct {
	*simCopy
	tag          uint64
	subscription int
	timeout      *time.Timer
}

func (l *simLink) deliver(c *simCopy) link.Delivery {
	b := l.broker
	l.lastTag++
	d := link.Delivery{Body: c.body, DeliveryTag: l.lastTag, Redelivered: c.deliveries > 0}
	if b.quorum && c.deliveries > 0 {
		d.Headers = map[string]any{"x-delivery-count": int64(c.deliveries)}
	}
	c.deliveries++
	b.sim.note("delivery %d of %s", c.deliveries, c.name)
	if b.ackOnDelivery {
		l.credit++
		return d
	}
	l.unacked = append(l.unacked, simUnacked{c, l.lastTag, l.subscription, b.after(simAckTimeout, func() {
		if b.timesOut && l.silence == nil {
			l.end(fmt.Errorf("%w: the acknowledgement of %s timed out", errSimAgreed, c.name))
		}
	})})
	return d
}

// end is an end that both sides see, unless the link is silent.
func (l *simLink) end(why error) {
	if l.hangUp(why); l.silence == nil {
		l.broker.forget(l)
	}
}

func (l *simLink) hangUp(why error) {
	if l.alive.Err() == nil && time.Now().Before(l.broker.resetUntil) {
		l.broker.sim.excuseOrder("a second loss while a reset is being waited out")
	}
	l.lose(why)
	l.endDeliveries()
}

func (l *simLink) endDeliveries() {
	if l.deliveries != nil {
		close(l.deliveries)
		l.deliveries = nil
	}
}

// call is an exchange with the broker.
func (l *simLink) call(hurry context.Context, f func()) error {
	time.Sleep(l.broker.sim.upTo(2 * time.Millisecond))
	l.broker.mu.Lock()
	if l.silence == nil && l.alive.Err() == nil {
		defer l.broker.mu.Unlock()
		f()
		return nil
	}
	l.broker.mu.Unlock()
	select {
	case <-l.alive.Done():
	case <-hurry.Done():
		if pause.For(l.alive, simHeartbeat/5) {
			l.Cut(errSimSilent)
		}
	}
	return context.Cause(l.alive)
}

func (l *simLink) Subscribe(prefetch int) (deliveries <-chan link.Delivery, err error) {
	err = l.call(l.run, func() {
		l.broker.sim.note("subscription with a prefetch of %d", prefetch)
		l.deliveries, l.credit = make(chan link.Delivery, 512), prefetch
		deliveries = l.deliveries
		l.broker.dispatch()
	})
	return deliveries, err
}

func (l *simLink) Unsubscribe() error {
	return l.call(l.run, func() {
		// A quorum queue delivers on those, finds the consumer gone, and puts the messages last.
		for b := l.broker; b.quorum && l.earning > 0 && b.ready() > 0; l.earning-- {
			c := b.next()
			c.deliveries++
			b.sim.note("%s was under way at a cancel", c.name)
			b.fresh = append(b.fresh, c)
		}
		l.credit, l.earning = 0, 0
		l.subscription++
		l.endDeliveries()
	})
}

func (l *simLink) Count() (count link.Count, err error) {
	if !l.broker.counts {
		return count, link.ErrRefused
	}
	err = l.call(l.run, func() { count = link.Count{Waiting: l.broker.ready(), Consumers: len(l.broker.links) - 1} })
	return count, err
}

func (l *simLink) Get() (d link.Delivery, found bool, err error) {
	err = l.call(l.run, func() {
		if found = l.broker.ready() > 0; found {
			d = l.deliver(l.broker.next())
			l.subscription++
		}
	})
	return d, found, err
}

func (l *simLink) Ack(tag uint64, multiple bool) error {
	b := l.broker
	b.mu.Lock()
	defer b.mu.Unlock()
	if l.alive.Err() != nil || l.silence != nil || b.ignoreAcks || b.ackOnDelivery {
		return l.alive.Err()
	}
	if !slices.ContainsFunc(l.unacked, func(u simUnacked) bool { return u.tag == tag }) {
		b.sim.problem("the unknown tag %d was acknowledged", tag)
	}
	l.unacked = slices.DeleteFunc(l.unacked, func(u simUnacked) bool {
		if u.tag > tag || u.tag < tag && !multiple {
			return false
		}
		if u.timeout.Stop(); u.subscription == l.subscription {
			l.earn()
		}
		return true
	})
	b.dispatch()
	return nil
}

// earn gives the subscription room for one more, once the queue has got to the acknowledgement.
func (l *simLink) earn() {
	b, subscription := l.broker, l.subscription
	if !b.sim.holds(brokerSlow) {
		l.credit++
		return
	}
	l.earning++
	b.after(b.sim.upTo(map[bool]time.Duration{true: time.Second, false: blindWait / 5}[b.counts]), func() {
		if l.subscription == subscription {
			l.earning, l.credit = l.earning-1, l.credit+1
			b.dispatch()
		}
	})
}

func (l *simLink) Unsubscribed() error      { return context.Cause(l.alive) }
func (l *simLink) Alive() context.Context   { return l.alive }
func (l *simLink) Renewed() <-chan struct{} { return l.renewed }
func (l *simLink) TokenExpires() time.Time  { return time.Now().Add(time.Hour) }

func (l *simLink) Cut(why error) {
	l.broker.mu.Lock()
	defer l.broker.mu.Unlock()
	l.end(why)
}

func (l *simLink) Close() error {
	now, cancel := context.WithCancel(l.run)
	cancel()
	return l.call(now, func() { l.end(errSimAgreed) })
}

var (
	errSimReset  = errors.New("the link was reset")
	errSimAgreed = errors.New("the link was closed")
	errSimSilent = errors.New("the broker went silent")
)

func (l *simLink) Lingers() (_ time.Duration, silent bool) {
	why := context.Cause(l.alive)
	if errors.Is(why, errSimAgreed) {
		return 0, false
	}
	return link.Linger(simHeartbeat), errors.Is(why, errSimSilent) || errors.Is(why, context.DeadlineExceeded)
}
