package link

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/dueslag/dueslag/sasl"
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
}

// An Outbox sends over one connection at a time, which it makes when it is
// needed and replaces when the token changes. It is safe for concurrent use.
type Outbox struct {
	login   *Login
	backoff func(failures int) time.Duration
	open    context.Context
	close   context.CancelCauseFunc
	running sync.WaitGroup

	dialling chan struct{} // a mutex for the fields below, that a context can give up on
	current  *publisher
	failures int
	failure  error // of the last dial; it stands until redialAt
	redialAt time.Time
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
	first, err := o.acquire(ctx)
	if err != nil {
		return Outcome{}, err
	}
	outcome := first.send(ctx, out, timeout)
	first.users.Done()
	if !blamesToken(outcome) {
		return outcome, nil
	}

	o.login.refused(first.token)
	second, err := o.acquire(ctx)
	if err != nil {
		return Outcome{}, err
	}
	defer second.users.Done()
	if sameToken(second.token, first.token) {
		return outcome, nil
	}
	if outcome = second.send(ctx, out, timeout); outcome.Reply != nil && !blamesToken(outcome) {
		o.login.accepted() // a new token did help, so the next refusal may have one too
	}
	return outcome, nil
}

// Close ends the connection. Sends that wait, and later ones, are told why.
func (o *Outbox) Close(why error) {
	o.close(why)
	o.dialling <- struct{}{}
	defer func() { <-o.dialling }()
	o.running.Wait()
	o.login.Rest()
}

// acquire returns a publisher that is logged in with the current token.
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
	if time.Now().Before(o.redialAt) {
		return nil, o.failure
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(o.open, cancel)()
	err := o.refresh(ctx)
	if failure, ok := errors.AsType[*Error](err); ok && failure.refused {
		if err = o.refresh(ctx); err == nil { // with a new token
			o.login.accepted()
		}
	}
	if err != nil {
		if ctx.Err() == nil {
			o.failures++
			o.failure, o.redialAt = err, time.Now().Add(o.backoff(o.failures))
		}
		return nil, err
	}
	o.failures = 0
	o.current.users.Add(1)
	return o.current, nil
}

func (o *Outbox) refresh(ctx context.Context) error {
	creds, err := o.login.credentials(ctx)
	if err != nil || o.current != nil && !o.current.ch.IsClosed() && sameToken(o.current.token, creds.token) {
		return err
	}
	if warning := o.login.Certificate.Warning(time.Now()); warning != "" {
		o.login.Logger.Warn("the certificate needs attention", "warning", warning)
	}
	next, err := openPublisher(ctx, o.login, creds)
	if err != nil {
		return err
	}
	o.running.Go(func() { next.listen(o.open) })
	if old := o.current; old != nil {
		o.running.Go(func() {
			old.users.Wait() // their replies come on the old connection
			old.retire()
		})
	}
	o.current = next
	return nil
}

func sameToken(a, b *sasl.Token) bool { return a == b || bytes.Equal(a.Assertion(), b.Assertion()) }
