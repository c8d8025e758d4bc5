package link

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/internal/uuid4"
)

// A flight is one attempt to send a message over one connection.
type flight struct {
	Outgoing
	correlationID string
	reply         chan Outcome

	// Guarded by the publisher's mu.
	written      bool
	largestAhead int // of the bodies written before it
}

// expect returns a flight whose reply will be passed on until forget is called.
func (p *publisher) expect(out Outgoing) (_ *flight, forget func()) {
	f := &flight{Outgoing: out, correlationID: uuid4.New(), reply: make(chan Outcome, 1)}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting[f.correlationID] = f
	return f, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.waiting, f.correlationID)
	}
}

func (p *publisher) send(ctx context.Context, out Outgoing, timeout time.Duration) Outcome {
	f, forget := p.expect(out)
	defer forget()
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no reply came within %s", timeout))
	defer cancel()

	// A broker that is short of memory blocks the write, which no context can end.
	taken := make(chan error, 1)
	go func() { taken <- p.publish(ctx, f) }()
	for {
		select {
		case outcome := <-f.reply:
			return outcome
		case err := <-taken:
			if err != nil {
				return Outcome{Unknown: err}
			}
		case <-ctx.Done():
			return Outcome{Unknown: p.explainWait(context.Cause(ctx))}
		case <-p.ended:
			if len(f.reply) == 0 {
				return p.outcomeOfEnd(f)
			}
		}
	}
}

// publish returns an error only for the broker's nack. A lost link is for listen to report.
func (p *publisher) publish(ctx context.Context, f *flight) error {
	var confirm *amqp.DeferredConfirmation
	err := p.call(context.WithoutCancel(ctx), func() (err error) {
		p.writing.Lock()
		defer p.writing.Unlock()
		if !p.takeOff(f) {
			return amqp.ErrClosed
		}
		const mandatory, immediate = true, false
		confirm, err = p.ch.PublishWithDeferredConfirm(sendExchange, "", mandatory, immediate, amqp.Publishing{
			Headers:       amqp.Table{TokenHeader: string(p.token.Assertion())},
			ContentType:   "application/xml",
			DeliveryMode:  amqp.Persistent,
			MessageId:     f.ID,
			CorrelationId: f.correlationID,
			ReplyTo:       replyQueue,
			Body:          f.Body,
		})
		return err
	})
	if err != nil {
		if p.isOpen() {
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

// takeOff notes that f is about to be written, unless the connection has ended.
func (p *publisher) takeOff(f *flight) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if f.written = p.isOpen(); f.written {
		f.largestAhead, p.largest = p.largest, max(p.largest, len(f.Body))
	}
	return f.written
}

// outcomeOfEnd says what became of a flight that had no reply when the channel
// closed. A broker closes it over one message, and discards those behind that one.
func (p *publisher) outcomeOfEnd(f *flight) Outcome {
	p.mu.Lock()
	defer p.mu.Unlock()
	why := p.explainWait(p.why)
	if closed, ok := errors.AsType[brokerError](p.why); ok {
		said := closed.said
		barredFromTheStart := !p.admitted.Load() && (said.Code == amqp.AccessRefused || said.Code == amqp.NotFound)
		limit, overSize := sizeLimit(said)
		if barredFromTheStart || overSize && len(f.Body) > limit {
			return Outcome{Code: said.Code, Text: redact.Text(said.Reason)}
		}
		if overSize {
			why = fmt.Errorf("the channel was closed over another message: %w", why)
			if f.largestAhead > limit {
				return Outcome{untaken: why}
			}
		}
	}
	if !f.written {
		return Outcome{untaken: why}
	}
	return Outcome{Unknown: why}
}

var tooLarge = regexp.MustCompile(`message size \d+ is larger than (?:configured )?max size (\d+)`)

// sizeLimit reads the limit from RabbitMQ's refusal of a message that is too large.
func sizeLimit(said *amqp.Error) (limit int, found bool) {
	match := tooLarge.FindStringSubmatch(said.Reason)
	if said.Code != amqp.PreconditionFailed || match == nil {
		return 0, false
	}
	limit, err := strconv.Atoi(match[1])
	return limit, err == nil
}
