package beskedfordeler

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/xml"
	"errors"
	"fmt"
	"log/slog"
	"time"
	"unicode/utf8"

	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/internal/uuid4"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
	"github.com/dueslag/dueslag/sasl/sts"
)

// SenderConfig describes a [Sender]. A zero field means its default.
type SenderConfig struct {
	// Environment, Certificate, CVR and Tokens are as in [Config], except that
	// sending takes its own service agreement, and tokens for [sts.EntityAfsend].
	Environment Environment
	Certificate *oces.Certificate
	CVR         string
	Tokens      sasl.TokenSource

	// Decoder validates each message, and Checks run, before it is sent.
	Decoder kuvert.Decoder
	Checks  []func(*kuvert.Haendelsesbesked) error
	// ReplyTimeout is how long to wait for the broker's reply. Default 1 minute.
	ReplyTimeout time.Duration
	// MaxInFlight bounds the messages that await a reply. Default 256.
	MaxInFlight int

	// Logger defaults to [slog.Default].
	Logger *slog.Logger
}

// ErrOutcomeUnknown says that a message went out and no reply came, so the
// broker may or may not have accepted it. Send it again unchanged: it keeps its identity.
var ErrOutcomeUnknown = errors.New("it is unknown whether the broker accepted the message")

// A RefusedError is the broker's no to a message.
type RefusedError struct {
	// Status is the reply's StatusKode, or, from 300 up, an AMQP reply code:
	// 406 is for a message above the broker's size limit.
	Status int
	// Text is the broker's explanation, made printable and with CPR numbers masked.
	Text string
}

func (e *RefusedError) Error() string {
	text := fmt.Sprintf("the broker refused the message with status %d", e.Status)
	if e.Text != "" {
		text += ": " + e.Text
	}
	if e.Status == statusUnauthorised {
		text += ": check the agreement's role Aflever, and that ObjektAnsvarligMyndighed is the token's CVR number"
	}
	if e.Status == statusTooLarge {
		text += ": make the message smaller"
	}
	return text
}

// A Sender sends messages to Beskedfordeler. It is safe for concurrent use, and
// concurrent messages share one connection, which is made when it is needed.
type Sender struct {
	cfg          SenderConfig
	outbox       *link.Outbox
	inFlight     semaphore
	stopWatching func()
}

// ErrSenderClosed is returned after [Sender.Close].
var ErrSenderClosed = errors.New("the sender is closed")

// NewSender checks cfg. It dials nothing, but follows the certificate's files until it is closed.
func NewSender(cfg SenderConfig) (*Sender, error) {
	login := Config{Environment: cfg.Environment, Certificate: cfg.Certificate, CVR: cfg.CVR, Tokens: cfg.Tokens, Logger: cfg.Logger}.login(sts.EntityAfsend)
	if err := configError(login.Resolve(), noNilCheck(cfg.Checks), notNegative("ReplyTimeout", cfg.ReplyTimeout), notNegative("MaxInFlight", cfg.MaxInFlight)); err != nil {
		return nil, err
	}
	cfg.ReplyTimeout = cmp.Or(cfg.ReplyTimeout, time.Minute)
	return &Sender{
		cfg: cfg, outbox: link.NewOutbox(login, defaultBackoff.wait), inFlight: make(semaphore, cmp.Or(cfg.MaxInFlight, 256)),
		stopWatching: watchCertificate(cfg.Certificate, login.Logger),
	}, nil
}

// Send encodes h, and sends it as [Sender.SendXML] does.
func (s *Sender) Send(ctx context.Context, h *kuvert.Haendelsesbesked) error {
	body, err := h.Encode()
	if err != nil {
		return err
	}
	return s.SendXML(ctx, body)
}

// SendXML validates a message, sends it and waits for the reply. It returns
//
//   - nil if the broker accepted the message;
//   - a [*RefusedError] if the broker refused it;
//   - [ErrOutcomeUnknown], wrapped, if no reply came;
//   - any other error if the broker never took the message.
//
// A bare Haendelsesbesked in UTF-8 goes out as it is, so a signature holds;
// any other is encoded anew. The AMQP message-id is made from the content, so a
// retry has the same one, even from another process.
func (s *Sender) SendXML(ctx context.Context, body []byte) error {
	out, err := s.prepare(body)
	if err != nil {
		return err
	}
	if !s.inFlight.acquire(ctx) {
		return s.outbox.ExplainWait(ctx.Err())
	}
	defer s.inFlight.release()

	outcome, err := s.outbox.Send(ctx, out, s.cfg.ReplyTimeout, blamesToken)
	if err != nil {
		return exported(err)
	}
	return errorOf(outcome)
}

// Close ends the connection. Messages that await a reply get [ErrOutcomeUnknown].
func (s *Sender) Close() error {
	s.stopWatching()
	s.outbox.Close(ErrSenderClosed)
	return nil
}

func (s *Sender) prepare(body []byte) (link.Outgoing, error) {
	body = bytes.Clone(body) // a blocked write can outlast the call
	h, err := s.cfg.Decoder.Decode(body)
	if err != nil {
		return link.Outgoing{}, err
	}
	if h.BeskedID.Value() == "" {
		return link.Outgoing{}, errors.New("BeskedId is empty: give the message a new UUID, by which receivers tell it from others")
	}
	for _, check := range s.cfg.Checks {
		if err := check(h); err != nil {
			return link.Outgoing{}, redact.Error(err)
		}
	}
	if body = bytes.TrimPrefix(body, []byte("\uFEFF")); !isBareUTF8(body) {
		if body, err = h.Encode(); err != nil {
			return link.Outgoing{}, err
		}
	}
	fingerprint := h.Fingerprint()
	id := sha256.Sum256(fingerprint[:])
	return link.Outgoing{ID: uuid4.Format([16]byte(id[:16])), Body: body}, nil
}

func isBareUTF8(body []byte) bool {
	// Without a CharsetReader, the decoder fails on any other declared encoding.
	for d := xml.NewDecoder(bytes.NewReader(body)); ; {
		token, err := d.RawToken()
		if root, ok := token.(xml.StartElement); ok || err != nil {
			return root.Name.Local == "Haendelsesbesked" && utf8.Valid(body)
		}
	}
}
