package link

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
)

// A Delivery is a message as the broker hands it over.
type Delivery = amqp.Delivery

// EarlierDeliveries is how often d was delivered before, if the broker counts
// that, as a quorum queue does. From RabbitMQ 4.3 only failed deliveries count
// towards the limit, and another header has them all.
func EarlierDeliveries(d *Delivery) (n int) {
	if !d.Redelivered {
		return 0 // a header that came with the message is not this queue's count
	}
	for _, header := range [...]string{"x-delivery-count", "x-acquired-count"} {
		switch count := d.Headers[header].(type) {
		case int64:
			n = max(n, int(min(count, math.MaxInt16)))
		case int32:
			n = max(n, int(min(count, math.MaxInt16)))
		}
	}
	return n
}

var (
	// ErrCancelled ends a subscription on a connection that is still open.
	ErrCancelled = errors.New("the broker cancelled the subscription: either the dueslag was removed or moved, " +
		"or a message waited too long for its acknowledgement, which RabbitMQ reports this way from version 4.3")
	// ErrRefused says that the broker does not allow a question about the dueslag.
	ErrRefused = errors.New("the broker does not allow that")
)

// IsAckTimeout reports whether a subscription may have ended because a delivery waited too long.
func IsAckTimeout(err error) bool {
	closed, ok := errors.AsType[brokerError](err)
	return ok && closed.said.Code == amqp.PreconditionFailed || errors.Is(err, ErrCancelled)
}

// Linger is how long RabbitMQ may keep a connection after it last heard from
// it: three heartbeats, and then a moment to take its messages back.
func Linger(heartbeat time.Duration) time.Duration {
	return 3*heartbeat + max(heartbeat/5, time.Second)
}

// A Dialer opens connections to one dueslag, one after the other.
type Dialer struct {
	Login   *Login
	Dueslag string

	last         *Receiver
	subscribed   bool // on any of them
	countRefused bool
}

// Dial logs in, with the token that the last connection fetched if it did. Once
// ctx is done, the broker has only a moment to answer the receiver's calls.
func (d *Dialer) Dial(ctx context.Context) (*Receiver, error) {
	creds, err := d.credentials(ctx)
	if err != nil {
		return nil, err
	}
	if !d.subscribed {
		for _, warning := range creds.token.Warnings(d.Login.EntityID, time.Now()) {
			d.Login.Logger.Warn("the token may be refused", "warning", warning)
		}
	}
	c, err := d.Login.connect(ctx, creds, nil)
	if err != nil {
		return nil, err
	}

	r := &Receiver{dialer: d, conn: c, renewed: make(chan struct{})}
	r.alive, r.lose = context.WithCancelCause(context.WithoutCancel(ctx))
	var hurry context.CancelCauseFunc
	r.calls, hurry = context.WithCancelCause(context.WithoutCancel(ctx))
	r.watchers.Go(func() {
		select {
		case <-ctx.Done():
			if pause.For(r.alive, closeTimeout) {
				hurry(errNoAnswer)
			}
		case <-r.alive.Done():
		}
	})
	r.watchers.Go(func() {
		select {
		case reason := <-c.closed:
			r.agreed.Store(reason != nil && reason.Server)
			r.lose(c.explainLoss(reason))
		case <-r.alive.Done():
		}
	})
	r.watchers.Go(func() {
		if next, renewed := d.Login.awaitRenewal(r.alive, creds.token); renewed {
			r.next = next
			close(r.renewed)
		}
	})
	d.last = r
	return r, nil
}

func (d *Dialer) credentials(ctx context.Context) (credentials, error) {
	last := d.last
	if d.last = nil; last != nil && last.next.token != nil {
		// The changeover may have taken long enough for it to expire.
		if creds, err := d.Login.checkToken(last.next.token); err == nil {
			return creds, nil
		}
	}
	return d.Login.credentials(ctx)
}

// A Receiver is a connection for receiving. Any goroutine may call Ack and Cut;
// the other calls are made by one at a time.
type Receiver struct {
	dialer   *Dialer
	conn     *conn
	alive    context.Context
	calls    context.Context
	lose     context.CancelCauseFunc
	watchers sync.WaitGroup

	renewed chan struct{}
	next    credentials // set before renewed is closed

	subscriptions int
	agreed        atomic.Bool // the broker has closed the channel, or answered our goodbye
	getRefused    bool
}

// Alive is done when the connection has ended, and its cause says why.
func (r *Receiver) Alive() context.Context { return r.alive }

// Renewed is closed when there is a new token to change to.
func (r *Receiver) Renewed() <-chan struct{} { return r.renewed }

// TokenExpires is zero if the token does not say.
func (r *Receiver) TokenExpires() time.Time { return r.conn.token.NotOnOrAfter }

// Subscribe has the broker deliver, with at most prefetch unacknowledged. If
// the deliveries end unasked, Unsubscribed says why.
func (r *Receiver) Subscribe(prefetch int) (deliveries <-chan Delivery, _ error) {
	const autoAck, exclusive, noLocal, noWait = false, false, false, false
	r.subscriptions++
	err := r.conn.call(r.calls, func() (err error) {
		if err = r.conn.ch.Qos(prefetch, 0, false); err == nil {
			deliveries, err = r.conn.ch.Consume(r.dialer.Dueslag, r.consumerTag(), autoAck, exclusive, noLocal, noWait, nil)
		}
		return err
	})
	if err != nil {
		if r.subscriptions > 1 && fromBroker(err) == nil {
			return nil, r.lost()
		}
		failure := r.conn.explainSubscribe(err)
		if failure.refused {
			r.dialer.Login.refused(r.conn.token)
		}
		return nil, failure
	}
	r.dialer.subscribed = true
	r.dialer.Login.accepted()
	return deliveries, nil
}

// consumerTag is new for each subscription, since a quorum queue fails on one
// that is used again. It sorts by age, which is the order in which that queue
// takes back the deliveries of a channel.
func (r *Receiver) consumerTag() string { return fmt.Sprintf("dueslag-%010d", r.subscriptions) }

// Unsubscribe ends the deliveries, after those that are under way.
func (r *Receiver) Unsubscribe() error {
	if r.conn.call(r.calls, func() error { return r.conn.ch.Cancel(r.consumerTag(), false) }) != nil {
		return r.lost()
	}
	return nil
}

// Unsubscribed returns [ErrCancelled], or why the connection was lost.
func (r *Receiver) Unsubscribed() error {
	if r.conn.ch.IsClosed() {
		return r.lost()
	}
	return ErrCancelled
}

// A Count is what the broker says of a dueslag.
type Count struct{ Waiting, Consumers int }

// Count asks the broker, which may answer with [ErrRefused].
func (r *Receiver) Count() (Count, error) {
	if r.dialer.countRefused {
		return Count{}, ErrRefused
	}
	queue, err := r.conn.count(r.calls, r.dialer.Dueslag)
	switch said := fromBroker(err); {
	case err == nil:
		return Count{Waiting: queue.Messages, Consumers: queue.Consumers}, nil
	case said == nil || r.conn.amqp.IsClosed():
		r.dialer.countRefused = said != nil && said.Code != amqp.ConnectionForced
		return Count{}, r.lost()
	case said.Code == amqp.NotFound:
		return Count{}, r.conn.explainSubscribe(err)
	}
	r.dialer.countRefused = true
	return Count{}, ErrRefused
}

// Get fetches the message at the head of the dueslag. A queue with a single
// active consumer answers with [ErrRefused], and that ends the connection.
func (r *Receiver) Get() (_ Delivery, found bool, _ error) {
	d, found, err := r.conn.get(r.calls, r.dialer.Dueslag)
	if said := fromBroker(err); said != nil && said.Code == amqp.ResourceLocked {
		r.getRefused = true
		return d, false, ErrRefused
	}
	if err != nil {
		return d, false, r.lost()
	}
	return d, found, nil
}

// Ack acknowledges a delivery, or with multiple all up to it.
func (r *Receiver) Ack(tag uint64, multiple bool) error { return r.conn.ch.Ack(tag, multiple) }

// Cut ends the connection at once, and with it any call that is blocked.
func (r *Receiver) Cut(why error) { r.conn.socket.cut(why) }

// Close returns nil if the broker has confirmed every acknowledgement.
func (r *Receiver) Close() error {
	if r.conn.ch.IsClosed() {
		<-r.alive.Done() // so that Lingers knows why
	}
	r.lose(net.ErrClosed)
	r.watchers.Wait()
	if err := r.conn.close(); err != nil && !r.getRefused {
		return r.conn.cause(err)
	}
	r.agreed.Store(true)
	return nil
}

// Lingers says, after Close, for how long the broker may go on holding this
// connection's deliveries. It most likely does if the link went silent, and
// most likely does not if it was hung up.
func (r *Receiver) Lingers() (_ time.Duration, silent bool) {
	if r.agreed.Load() {
		return 0, false
	}
	broke := *r.conn.socket.broke.Load()
	timeout, ok := errors.AsType[net.Error](broke)
	silent = ok && timeout.Timeout() || errors.Is(broke, errNoAnswer) || errors.Is(broke, syscall.EHOSTUNREACH) || errors.Is(broke, syscall.ENETUNREACH)
	return Linger(r.conn.amqp.Config.Heartbeat), silent
}

// lost waits for the watcher, which knows better than a failed call why it failed.
func (r *Receiver) lost() error {
	if !r.conn.ch.IsClosed() {
		r.Cut(errNoAnswer)
	}
	<-r.alive.Done()
	return context.Cause(r.alive)
}
