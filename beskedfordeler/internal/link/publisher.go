package link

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
	// TokenHeader carries a sender's token, and may come along to the receiver.
	TokenHeader = "token"
)

// A publisher is a connection for sending. It matches replies to the messages that await them.
type publisher struct {
	*conn
	replies  <-chan amqp.Delivery
	returned <-chan amqp.Return
	users    sync.WaitGroup
	retire   func()
	retired  chan struct{}
	admitted atomic.Bool // the broker has taken a message on this connection

	mu      sync.Mutex
	waiting map[string]chan<- Outcome // by correlation ID

	ended chan struct{}
	why   error // set before ended is closed
}

func openPublisher(ctx context.Context, login *Login, creds credentials) (*publisher, error) {
	c, err := login.connect(ctx, creds, nil)
	if err != nil {
		return nil, err
	}
	p := &publisher{conn: c, waiting: map[string]chan<- Outcome{}, retired: make(chan struct{}), ended: make(chan struct{})}
	p.retire = sync.OnceFunc(func() { close(p.retired) })
	p.returned = p.ch.NotifyReturn(make(chan amqp.Return, 16))
	err = p.call(ctx, func() (err error) {
		// Direct reply-to is no queue, and exists only with automatic acknowledgement.
		const autoAck = true
		if p.replies, err = p.ch.Consume(replyQueue, "", autoAck, false, false, false, nil); err != nil {
			return err
		}
		return p.ch.Confirm(false)
	})
	if err != nil {
		if said := fromBroker(err); said != nil {
			err = brokerError{said}
		} else {
			err = p.cause(err)
		}
		_ = p.close() // nothing was sent
		return nil, &Error{Step: StepVhost, Err: err, Hint: "could not listen for replies: check that the service agreement has the role Aflever"}
	}
	return p, nil
}

// listen passes on replies until the connection is lost or retired, or ctx is done.
func (p *publisher) listen(ctx context.Context) {
	defer p.close() // a reply, not the goodbye, says what became of a message
	defer close(p.ended)
	for p.why == nil {
		select {
		case d, open := <-p.replies:
			if open {
				p.resolve(d.CorrelationId, Outcome{Reply: d.Body})
			} else if p.replies = nil; !p.ch.IsClosed() {
				p.why = errors.New("the broker cancelled the subscription to replies")
			}
		case r, open := <-p.returned:
			if open {
				p.resolve(r.CorrelationId, Outcome{Code: int(r.ReplyCode), Text: redact.Text(r.ReplyText)})
			} else {
				p.returned = nil
			}
		case reason := <-p.closed:
			p.why = p.explainLoss(reason)
		case <-p.retired:
			p.why = errors.New("changing to a new token")
		case <-ctx.Done():
			p.why = context.Cause(ctx)
		}
	}
}

func (p *publisher) resolve(correlationID string, outcome Outcome) {
	p.admitted.Store(true)
	p.mu.Lock()
	defer p.mu.Unlock()
	if waiter := p.waiting[correlationID]; waiter != nil {
		delete(p.waiting, correlationID)
		waiter <- outcome
	}
}

// expect returns a new correlation ID, and where its reply will arrive.
func (p *publisher) expect() (id string, reply <-chan Outcome, forget func()) {
	id = uuid4.New()
	waiter := make(chan Outcome, 1)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting[id] = waiter
	return id, waiter, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.waiting, id)
	}
}

func (p *publisher) send(ctx context.Context, out Outgoing, timeout time.Duration) Outcome {
	id, reply, forget := p.expect()
	defer forget()
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no reply came within %s", timeout))
	defer cancel()

	// A broker that is short of memory blocks the write, which no context can end.
	taken := make(chan error, 1)
	go func() { taken <- p.publish(ctx, id, out) }()
	for {
		select {
		case outcome := <-reply:
			return outcome
		case err := <-taken:
			if err != nil {
				return Outcome{Unknown: err}
			}
		case <-ctx.Done():
			return Outcome{Unknown: context.Cause(ctx)}
		case <-p.ended:
			if len(reply) == 0 {
				return p.outcomeOfEnd()
			}
		}
	}
}

// publish returns an error only for the broker's nack. A lost link is for listen to report.
func (p *publisher) publish(ctx context.Context, correlationID string, out Outgoing) error {
	var confirm *amqp.DeferredConfirmation
	err := p.call(context.WithoutCancel(ctx), func() (err error) {
		const mandatory, immediate = true, false
		confirm, err = p.ch.PublishWithDeferredConfirm(sendExchange, "", mandatory, immediate, amqp.Publishing{
			Headers:       amqp.Table{TokenHeader: string(p.token.Assertion())},
			ContentType:   "application/xml",
			DeliveryMode:  amqp.Persistent,
			MessageId:     out.ID,
			CorrelationId: correlationID,
			ReplyTo:       replyQueue,
			Body:          out.Body,
		})
		return err
	})
	if err != nil {
		if !p.ch.IsClosed() {
			p.socket.cut(err)
		}
		return nil
	}
	confirmed, err := confirm.WaitContext(ctx)
	if confirmed {
		p.admitted.Store(true)
	} else if err == nil && !p.ch.IsClosed() {
		return errors.New("the broker could not take charge of it")
	}
	return nil
}

// outcomeOfEnd is a refusal only if the exchange was barred from the start.
func (p *publisher) outcomeOfEnd() Outcome {
	closed, ok := errors.AsType[brokerError](p.why)
	if ok && !p.admitted.Load() && (closed.said.Code == amqp.AccessRefused || closed.said.Code == amqp.NotFound) {
		return Outcome{Code: closed.said.Code, Text: redact.Text(closed.said.Reason)}
	}
	return Outcome{Unknown: p.why}
}
