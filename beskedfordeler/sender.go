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
	"sync"
	"time"
	"unicode/utf8"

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
	// Status is the reply's StatusKode, or, from 300 up, an AMQP reply code.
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
	return text
}

// A Sender sends messages to Beskedfordeler. It is safe for concurrent use, and
// concurrent messages share one connection, which is made when it is needed.
type Sender struct {
	cfg      SenderConfig
	access   *access
	inFlight chan struct{}
	open     context.Context
	close    context.CancelFunc
	lines    sync.WaitGroup

	dialling chan struct{} // a mutex for the fields below, that a context can give up on
	line     *line
	failures int
	failure  error // of the last dial; it stands until redialAt
	redialAt time.Time
}

// ErrSenderClosed is returned after [Sender.Close].
var ErrSenderClosed = errors.New("the sender is closed")

// NewSender checks cfg. It dials nothing.
func NewSender(cfg SenderConfig) (*Sender, error) {
	a := &access{
		env: cfg.Environment, cert: cfg.Certificate, cvr: cfg.CVR, tokens: cfg.Tokens,
		entityID: sts.EntityAfsend, log: cmp.Or(cfg.Logger, slog.Default()),
	}
	if err := configError(a.resolve(), noNilCheck(cfg.Checks), notNegative("ReplyTimeout", cfg.ReplyTimeout), notNegative("MaxInFlight", cfg.MaxInFlight)); err != nil {
		return nil, err
	}
	cfg.ReplyTimeout = cmp.Or(cfg.ReplyTimeout, time.Minute)
	s := &Sender{cfg: cfg, access: a, inFlight: make(chan struct{}, cmp.Or(cfg.MaxInFlight, 256)), dialling: make(chan struct{}, 1)}
	s.open, s.close = context.WithCancel(context.Background())
	return s, nil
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
//   - any other error if the message never went out.
//
// A bare Haendelsesbesked in UTF-8 goes out as it is, so a signature holds;
// any other is encoded anew. The AMQP message-id is made from the content, so a
// retry has the same one, even from another process.
func (s *Sender) SendXML(ctx context.Context, body []byte) error {
	out, err := s.prepare(body)
	if err != nil {
		return err
	}
	select {
	case s.inFlight <- struct{}{}:
		defer func() { <-s.inFlight }()
	case <-ctx.Done():
		return ctx.Err()
	}

	token, err := s.sendOnce(ctx, out, nil)
	if refusal, ok := errors.AsType[*RefusedError](err); ok && refusal.Status == statusUnauthorised {
		s.access.refused(token)
		if _, retryErr := s.sendOnce(ctx, out, token); !errors.Is(retryErr, errSameToken) {
			err = retryErr
		}
		if err == nil {
			s.access.accepted() // a new token did help, so the next 41 may have one too
		}
	}
	return err
}

// Close ends the connection. Messages that await a reply get [ErrOutcomeUnknown].
func (s *Sender) Close() error {
	s.close()
	s.dialling <- struct{}{}
	defer func() { <-s.dialling }()
	s.lines.Wait()
	s.access.rest()
	return nil
}

// An outgoing message is valid, and ready for the wire.
type outgoing struct {
	id   string
	body []byte
}

func (s *Sender) prepare(body []byte) (outgoing, error) {
	body = bytes.Clone(body) // a blocked write can outlast the call
	h, err := s.cfg.Decoder.Decode(body)
	if err != nil {
		return outgoing{}, err
	}
	if h.BeskedID.Value() == "" {
		return outgoing{}, errors.New("BeskedId is empty: give the message a new UUID, by which receivers tell it from others")
	}
	for _, check := range s.cfg.Checks {
		if err := check(h); err != nil {
			return outgoing{}, redact.Error(err)
		}
	}
	if body = bytes.TrimPrefix(body, []byte("\uFEFF")); !isBareUTF8(body) {
		if body, err = h.Encode(); err != nil {
			return outgoing{}, err
		}
	}
	fingerprint := h.Fingerprint()
	id := sha256.Sum256(fingerprint[:])
	return outgoing{id: uuid4.Format([16]byte(id[:16])), body: body}, nil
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

var errSameToken = errors.New("there is no other token")

// sendOnce returns the token that it used, which is never refused.
func (s *Sender) sendOnce(ctx context.Context, out outgoing, refused *sasl.Token) (*sasl.Token, error) {
	l, err := s.acquire(ctx)
	if err != nil {
		return nil, err
	}
	defer l.users.Done()
	if refused != nil && sameToken(l.token, refused) {
		return nil, errSameToken
	}
	return l.token, l.send(ctx, out, s.cfg.ReplyTimeout)
}

// acquire returns a line that is logged in with the current token.
func (s *Sender) acquire(ctx context.Context) (*line, error) {
	select {
	case s.dialling <- struct{}{}:
		defer func() { <-s.dialling }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if s.open.Err() != nil {
		return nil, ErrSenderClosed
	}
	if time.Now().Before(s.redialAt) {
		return nil, s.failure
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.open, cancel)()
	err := s.refreshLine(ctx)
	if failure, ok := errors.AsType[*ConnectError](err); ok && failure.refused {
		if err = s.refreshLine(ctx); err == nil { // with a new token
			s.access.accepted()
		}
	}
	if err != nil {
		if ctx.Err() == nil {
			s.failures++
			s.failure, s.redialAt = err, time.Now().Add(defaultBackoff.wait(s.failures))
		}
		return nil, err
	}
	s.failures = 0
	s.line.users.Add(1)
	return s.line, nil
}

func (s *Sender) refreshLine(ctx context.Context) error {
	creds, err := s.access.credentials(ctx)
	if err != nil || s.line != nil && !s.line.ch.IsClosed() && sameToken(s.line.token, creds.token) {
		return err
	}
	if warning := s.cfg.Certificate.Warning(time.Now()); warning != "" {
		s.access.log.Warn("the certificate needs attention", "warning", warning)
	}
	next, err := openLine(ctx, s.access, creds)
	if err != nil {
		return err
	}
	s.lines.Go(func() { next.listen(s.open) })
	if old := s.line; old != nil {
		s.lines.Go(func() {
			old.users.Wait() // their replies come on the old line
			old.retire()
		})
	}
	s.line = next
	return nil
}

func sameToken(a, b *sasl.Token) bool { return a == b || bytes.Equal(a.Assertion(), b.Assertion()) }
