package beskedfordeler

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/internal/uuid4"
)

const (
	sendExchange = "AFSEND_BESKED_EXCHANGE"
	replyQueue   = "amq.rabbitmq.reply-to"
	tokenHeader  = "token"
)

// A line is a link for sending. It matches replies to the messages that await them.
type line struct {
	*link
	replies  <-chan amqp.Delivery
	returned <-chan amqp.Return
	users    sync.WaitGroup
	retire   func()
	retired  chan struct{}
	admitted atomic.Bool // the broker has taken a message on this line

	mu      sync.Mutex
	waiting map[string]chan<- error // by correlation ID

	ended chan struct{}
	why   error // set before ended is closed
}

func openLine(ctx context.Context, a *access, creds credentials) (*line, error) {
	lk, err := a.connect(ctx, creds, nil)
	if err != nil {
		return nil, err
	}
	l := &line{link: lk, waiting: map[string]chan<- error{}, retired: make(chan struct{}), ended: make(chan struct{})}
	l.retire = sync.OnceFunc(func() { close(l.retired) })
	l.returned = l.ch.NotifyReturn(make(chan amqp.Return, 16))
	err = l.call(ctx, func() (err error) {
		// Direct reply-to is no queue, and exists only with automatic acknowledgement.
		const autoAck = true
		if l.replies, err = l.ch.Consume(replyQueue, "", autoAck, false, false, false, nil); err != nil {
			return err
		}
		return l.ch.Confirm(false)
	})
	if err != nil {
		if said := fromBroker(err); said != nil {
			err = brokerError{said}
		} else {
			err = l.cause(err)
		}
		_ = l.close() // nothing was sent
		return nil, &ConnectError{Step: StepVhost, Err: err, Hint: "could not listen for replies: check that the service agreement has the role Aflever"}
	}
	return l, nil
}

// listen passes on replies until the line is lost or retired, or ctx is done.
func (l *line) listen(ctx context.Context) {
	defer l.close() // a reply, not the goodbye, says what became of a message
	defer close(l.ended)
	for l.why == nil {
		select {
		case d, open := <-l.replies:
			if open {
				l.resolve(d.CorrelationId, outcomeOf(d.Body))
			} else if l.replies = nil; !l.ch.IsClosed() {
				l.why = errors.New("the broker cancelled the subscription to replies")
			}
		case r, open := <-l.returned:
			if open {
				l.resolve(r.CorrelationId, &RefusedError{Status: int(r.ReplyCode), Text: redact.Text(r.ReplyText)})
			} else {
				l.returned = nil
			}
		case reason := <-l.closed:
			l.why = l.explainLoss(reason)
		case <-l.retired:
			l.why = errChangeover
		case <-ctx.Done():
			l.why = ErrSenderClosed
		}
	}
}

func (l *line) resolve(correlationID string, outcome error) {
	l.admitted.Store(true)
	l.mu.Lock()
	defer l.mu.Unlock()
	if waiter := l.waiting[correlationID]; waiter != nil {
		delete(l.waiting, correlationID)
		waiter <- outcome
	}
}

// expect returns a new correlation ID, and where its reply will arrive.
func (l *line) expect() (id string, reply <-chan error, forget func()) {
	id = uuid4.New()
	waiter := make(chan error, 1)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiting[id] = waiter
	return id, waiter, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.waiting, id)
	}
}

func (l *line) send(ctx context.Context, out outgoing, timeout time.Duration) error {
	id, reply, forget := l.expect()
	defer forget()
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no reply came within %s", timeout))
	defer cancel()

	// A broker that is short of memory blocks the write, which no context can end.
	taken := make(chan error, 1)
	go func() { taken <- l.publish(ctx, id, out) }()
	for {
		select {
		case outcome := <-reply:
			return outcome
		case err := <-taken:
			if err != nil {
				return unknown(err)
			}
		case <-ctx.Done():
			return unknown(context.Cause(ctx))
		case <-l.ended:
			if len(reply) == 0 {
				return l.outcomeOfEnd()
			}
		}
	}
}

// publish returns an error only for the broker's nack. A lost link is for listen to report.
func (l *line) publish(ctx context.Context, correlationID string, out outgoing) error {
	var confirm *amqp.DeferredConfirmation
	err := l.call(context.WithoutCancel(ctx), func() (err error) {
		const mandatory, immediate = true, false
		confirm, err = l.ch.PublishWithDeferredConfirm(sendExchange, "", mandatory, immediate, amqp.Publishing{
			Headers:       amqp.Table{tokenHeader: string(l.token.Assertion())},
			ContentType:   "application/xml",
			DeliveryMode:  amqp.Persistent,
			MessageId:     out.id,
			CorrelationId: correlationID,
			ReplyTo:       replyQueue,
			Body:          out.body,
		})
		return err
	})
	if err != nil {
		if !l.ch.IsClosed() {
			l.socket.cut(err)
		}
		return nil
	}
	confirmed, err := confirm.WaitContext(ctx)
	if confirmed {
		l.admitted.Store(true)
	} else if err == nil && !l.ch.IsClosed() {
		return errors.New("the broker could not take charge of it")
	}
	return nil
}

// outcomeOfEnd is a refusal only if the exchange was barred from the start.
func (l *line) outcomeOfEnd() error {
	closed, ok := errors.AsType[brokerError](l.why)
	if ok && !l.admitted.Load() && (closed.said.Code == amqp.AccessRefused || closed.said.Code == amqp.NotFound) {
		return &RefusedError{Status: closed.said.Code, Text: redact.Text(closed.said.Reason)}
	}
	return unknown(l.why)
}

func unknown(why error) error { return fmt.Errorf("%w: %w", ErrOutcomeUnknown, why) }
