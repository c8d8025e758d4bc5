package link

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/internal/redact"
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
	log       *slog.Logger
	blocks    <-chan amqp.Blocking
	replies   <-chan amqp.Delivery
	returned  <-chan amqp.Return
	users     sync.WaitGroup
	retire    func()
	retired   chan struct{}
	admitted  atomic.Bool            // the broker has taken a message on this connection
	blockedBy atomic.Pointer[string] // the broker's reason, while it has stopped reading

	writing sync.Mutex // makes the order in which flights take off the order on the wire

	mu      sync.Mutex
	waiting map[string]*flight // by correlation ID
	largest int                // of the bodies written

	ended chan struct{}
	why   error // set before ended is closed
}

func openPublisher(ctx context.Context, login *Login, creds credentials) (*publisher, error) {
	c, err := login.connect(ctx, creds, nil)
	if err != nil {
		return nil, err
	}
	p := &publisher{conn: c, log: login.Logger, waiting: map[string]*flight{}, retired: make(chan struct{}), ended: make(chan struct{})}
	p.retire = sync.OnceFunc(func() { close(p.retired) })
	p.blocks = p.amqp.NotifyBlocked(make(chan amqp.Blocking, 16))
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
		case b, open := <-p.blocks:
			if open {
				p.noteBlocking(b)
			} else {
				p.blocks = nil
			}
		case reason := <-p.closed:
			if p.why = p.explainLoss(reason); reason != nil && reason.Server {
				p.why = brokerError{reason} // without the advice for receivers
			}
		case <-p.retired:
			p.why = errors.New("changing to a new token")
		case <-ctx.Done():
			p.why = context.Cause(ctx)
		}
	}
}

// isOpen reports whether a message that is sent now can get its reply.
func (p *publisher) isOpen() bool {
	select {
	case <-p.ended:
		return false
	default:
		return !p.ch.IsClosed()
	}
}

func (p *publisher) noteBlocking(b amqp.Blocking) {
	if !b.Active {
		p.blockedBy.Store(nil)
		p.log.Info("the broker takes messages again")
		return
	}
	reason := redact.Text(b.Reason)
	p.blockedBy.Store(&reason)
	p.log.Warn("the broker has blocked sending; messages wait until it has room", "reason", reason)
}

// explainWait adds to the end of a wait that the broker had blocked sending, if it had.
func (p *publisher) explainWait(err error) error {
	if reason := p.blockedBy.Load(); reason != nil {
		return fmt.Errorf("%w: the broker has blocked sending (%s): wait until it has room, and tell its operator if this lasts", err, *reason)
	}
	return err
}

func (p *publisher) resolve(correlationID string, outcome Outcome) {
	p.admitted.Store(true)
	p.mu.Lock()
	defer p.mu.Unlock()
	if f := p.waiting[correlationID]; f != nil {
		delete(p.waiting, correlationID)
		f.reply <- outcome
	}
}
