package link

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
)

const consumerTag = "dueslag"

// A Delivery is a message as the broker hands it over.
type Delivery = amqp.Delivery

// ErrCancelled ends a subscription on a connection that is still open, so what
// was delivered can yet be acknowledged.
var ErrCancelled = errors.New("the broker cancelled the subscription: the dueslag may have been removed or moved")

// A Dialer opens connections to one dueslag, one after the other.
type Dialer struct {
	Login   *Login
	Dueslag string

	last       *Receiver
	subscribed bool // on any of them
}

// Dial logs in, with the token that the last connection fetched if it did.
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
	r.watchers.Go(func() {
		select {
		case reason := <-c.closed:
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
	lose     context.CancelCauseFunc
	watchers sync.WaitGroup

	renewed chan struct{}
	next    credentials // set before renewed is closed
}

// Alive is done when the connection has ended, and its cause says why.
func (r *Receiver) Alive() context.Context { return r.alive }

// Renewed is closed when there is a new token to change to.
func (r *Receiver) Renewed() <-chan struct{} { return r.renewed }

// TokenExpires is zero if the token does not say.
func (r *Receiver) TokenExpires() time.Time { return r.conn.token.NotOnOrAfter }

// Subscribe has the broker deliver, with at most prefetch unacknowledged. If
// the deliveries end unasked, Unsubscribed says why.
func (r *Receiver) Subscribe(ctx context.Context, prefetch int) (deliveries <-chan Delivery, _ error) {
	const autoAck, exclusive, noLocal, noWait = false, false, false, false
	err := r.conn.call(ctx, func() (err error) {
		if err = r.conn.ch.Qos(prefetch, 0, false); err == nil {
			deliveries, err = r.conn.ch.Consume(r.dialer.Dueslag, consumerTag, autoAck, exclusive, noLocal, noWait, nil)
		}
		return err
	})
	if err != nil {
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

// Unsubscribe ends the deliveries, after those that are under way.
func (r *Receiver) Unsubscribe(ctx context.Context) error {
	if r.conn.call(ctx, func() error { return r.conn.ch.Cancel(consumerTag, false) }) != nil {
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

// Get fetches the message at the head of the dueslag.
func (r *Receiver) Get(ctx context.Context) (_ Delivery, found bool, _ error) {
	d, found, err := r.conn.get(ctx, r.dialer.Dueslag)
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
	defer r.watchers.Wait()
	r.lose(net.ErrClosed)
	if err := r.conn.close(); err != nil {
		return r.conn.cause(err)
	}
	return nil
}

// lost waits for the watcher, which knows better than a failed call why it failed.
func (r *Receiver) lost() error {
	if !r.conn.ch.IsClosed() {
		r.Cut(errNoAnswer)
	}
	<-r.alive.Done()
	return context.Cause(r.alive)
}
