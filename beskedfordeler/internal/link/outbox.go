package link

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dueslag/dueslag/sasl"
)

const (
	// maxFlights bounds how often a message is sent that the broker is known not to have taken.
	maxFlights = 5
	// changeoverTimeout bounds a dial that holds up sends which the old connection could carry.
	changeoverTimeout = 5 * time.Second
)

// An Outgoing message is ready for the wire.
type Outgoing struct {
	ID   string
	Body []byte
}

// An Outcome is what came of a message that went out: one of three things.
type Outcome struct {
	// Reply is Beskedfordeler's answer.
	Reply []byte
	// Code and Text are a refusal in AMQP's terms, if Code is not zero.
	Code int
	Text string
	// Unknown is why neither came.
	Unknown error

	untaken error // why the broker cannot have the message; an Outbox sends it again
}

// An Outbox sends over one connection at a time, which it makes when it is
// needed and replaces when the token changes. It is safe for concurrent use.
type Outbox struct {
	login   *Login
	backoff func(failures int) time.Duration
	open    context.Context
	close   context.CancelCauseFunc
	running sync.WaitGroup
	current atomic.Pointer[publisher] // changed only while dialling

	dialling chan struct{} // a mutex for the fields below, that a context can give up on
	failures int
	failure  error // of the last dial; it stands until redialAt
	redialAt time.Time
	makingDo bool // the old connection is used since that failure
}

// NewOutbox dials nothing. After a dial has failed, backoff says when to try the next.
func NewOutbox(login *Login, backoff func(failures int) time.Duration) *Outbox {
	o := &Outbox{login: login, backoff: backoff, dialling: make(chan struct{}, 1)}
	o.open, o.close = context.WithCancelCause(context.Background())
	return o
}

// Send waits up to timeout for the outcome, and returns an error if the message
// never went out. If blamesToken says that the outcome refuses the token, the
// message is sent once more with a new one.
func (o *Outbox) Send(ctx context.Context, out Outgoing, timeout time.Duration, blamesToken func(Outcome) bool) (Outcome, error) {
	outcome, token, err := o.deliver(ctx, out, timeout, nil)
	if err != nil || !blamesToken(outcome) {
		return outcome, err
	}

	o.login.refused(token)
	second, _, err := o.deliver(ctx, out, timeout, token)
	if errors.Is(err, errSameToken) {
		return outcome, nil
	}
	if second.Reply != nil && !blamesToken(second) {
		o.login.accepted() // a new token did help, so the next refusal may have one too
	}
	return second, err
}

var errSameToken = errors.New("there is no other token than the refused one")

// deliver sends until the message may have reached the broker, and returns the
// token that went with it. If refused is not nil, it does not send with that one.
func (o *Outbox) deliver(ctx context.Context, out Outgoing, timeout time.Duration, refused *sasl.Token) (Outcome, *sasl.Token, error) {
	for flights := 1; ; flights++ {
		p, err := o.acquire(ctx)
		if err != nil {
			return Outcome{}, nil, err
		}
		if refused != nil && sameToken(p.token, refused) {
			p.users.Done()
			return Outcome{}, nil, errSameToken
		}
		outcome := p.send(ctx, out, timeout)
		p.users.Done()
		if outcome.untaken == nil {
			return outcome, p.token, nil
		}
		if flights == maxFlights {
			return Outcome{}, nil, fmt.Errorf("the broker did not take the message in %d tries, so send it again: %w", flights, outcome.untaken)
		}
	}
}

// ExplainWait adds to err that the broker has blocked sending, if it has.
func (o *Outbox) ExplainWait(err error) error {
	if p := o.current.Load(); p != nil && p.isOpen() {
		return p.explainWait(err)
	}
	return err
}

// Close ends the connection. Sends that wait, and later ones, are told why.
func (o *Outbox) Close(why error) {
	o.close(why)
	o.dialling <- struct{}{}
	defer func() { <-o.dialling }()
	o.running.Wait()
	o.login.Rest()
}

// acquire returns a publisher that is logged in with the current token, or
// with the one before while no connection can be had with that.
func (o *Outbox) acquire(ctx context.Context) (*publisher, error) {
	select {
	case o.dialling <- struct{}{}:
		defer func() { <-o.dialling }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if why := context.Cause(o.open); why != nil {
		return nil, why
	}
	if o.makingDo && o.working() == nil {
		o.redialAt = time.Time{} // its end may be what a broker at its limit was waiting for
	}
	err := o.failure
	if !time.Now().Before(o.redialAt) {
		err = o.redial(ctx)
	}
	if err != nil && (!o.makingDo || ctx.Err() != nil) {
		return nil, err
	}
	p := o.current.Load()
	p.users.Add(1)
	return p, nil
}

// working returns the current publisher, if it is open and its token is valid.
func (o *Outbox) working() *publisher {
	p := o.current.Load()
	if p == nil || !p.isOpen() || !p.token.NotOnOrAfter.IsZero() && time.Now().After(p.token.NotOnOrAfter) {
		return nil
	}
	return p
}

// redial refreshes the connection, and after a failure sets the time for the next try.
func (o *Outbox) redial(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(o.open, cancel)()
	err := o.refresh(ctx)
	if failure, ok := errors.AsType[*Error](err); ok && failure.refused {
		if err = o.refresh(ctx); err == nil { // with a new token
			o.login.accepted()
		}
	}
	o.makingDo = err != nil && o.open.Err() == nil && o.working() != nil
	if err == nil {
		o.failures = 0
		return nil
	}
	// A caller that gave up says nothing of the broker, but the next should not wait as long.
	if ctx.Err() == nil || o.makingDo {
		o.failures++
		wait := o.backoff(o.failures)
		o.failure, o.redialAt = err, time.Now().Add(wait)
		if o.makingDo {
			o.login.Logger.Warn("could not connect with the next token; sending over the old connection",
				"expires", o.current.Load().token.NotOnOrAfter, "retry_in", wait, "error", err)
		}
	}
	return err
}

func (o *Outbox) refresh(ctx context.Context) error {
	creds, err := o.login.credentials(ctx)
	old := o.current.Load()
	if err != nil || old != nil && old.isOpen() && sameToken(old.token, creds.token) {
		return err
	}
	if o.working() != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, changeoverTimeout, errNoAnswer)
		defer cancel()
	}
	next, err := openPublisher(ctx, o.login, creds)
	if err != nil {
		return err
	}
	o.running.Go(func() { next.listen(o.open) })
	if old != nil {
		o.running.Go(func() {
			old.users.Wait() // their replies come on the old connection
			old.retire()
		})
	}
	o.current.Store(next)
	return nil
}

func sameToken(a, b *sasl.Token) bool { return a == b || bytes.Equal(a.Assertion(), b.Assertion()) }
