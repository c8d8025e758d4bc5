package link

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
	"github.com/dueslag/dueslag/sasl/sts"
)

// refetchInterval is the least time between two tokens fetched because of
// refusals, when nothing was accepted in between.
const refetchInterval = 5 * time.Minute

// DefaultHeartbeat is asked of the broker unless another is given.
const DefaultHeartbeat = 10 * time.Second

// A Login is what it takes to be let in, for receiving or for sending: where
// the broker is, a certificate, and a source of tokens. Call Resolve first.
type Login struct {
	Address     string
	STS         string
	RootCAs     *x509.CertPool
	Certificate *oces.Certificate
	CVR         string
	Tokens      sasl.TokenSource
	EntityID    string
	Heartbeat   time.Duration
	Logger      *slog.Logger

	sts *sts.Client // nil if the tokens are supplied

	mu        sync.Mutex
	refetched time.Time
}

// Resolve fills in the defaults, and returns all that is wrong.
func (l *Login) Resolve() error {
	problems := []error{checkAddress(l.Address)}
	if l.Certificate == nil {
		problems = append(problems, errors.New("no Certificate is set: load the system's OCES certificate with oces.Load"))
	}
	if l.Heartbeat = cmp.Or(l.Heartbeat, DefaultHeartbeat); l.Heartbeat < time.Second {
		problems = append(problems, errors.New("a Heartbeat under a second cannot be asked for in AMQP: use a second or more"))
	}
	switch {
	case l.Tokens != nil && l.CVR != "":
		problems = append(problems, errors.New("both CVR and Tokens are set: keep CVR to fetch tokens from the STS, or Tokens to supply them"))
	case l.Tokens != nil:
	case l.CVR == "":
		problems = append(problems, errors.New("neither CVR nor Tokens is set: give the CVR number of the authority that the service agreement is with"))
	case len(l.CVR) != 8 || strings.Trim(l.CVR, "0123456789") != "":
		problems = append(problems, errors.New("the CVR number must be eight digits, with nothing before or between them"))
	case l.STS == "" && l.Address != "":
		problems = append(problems, errors.New("the Environment has no STS to fetch tokens from: set its URL, or supply Tokens"))
	}
	if err := errors.Join(problems...); err != nil || l.Tokens != nil {
		return err
	}
	client, err := sts.NewClient(sts.Config{URL: l.STS, Certificate: l.Certificate, RootCAs: l.RootCAs, Logger: l.Logger})
	if err != nil {
		return err
	}
	l.sts, l.Tokens = client, client.Source(l.CVR, l.EntityID)
	return nil
}

// Rest ends a fetch that a slow STS has left running.
func (l *Login) Rest() {
	if l.sts != nil {
		l.sts.Close()
	}
}

// checkAddress never quotes the address, which may be a URL with a password.
func checkAddress(address string) error {
	if address == "" {
		return errors.New("no Environment is set: name ExtTest or Prod, or give an Address")
	}
	host, port, err := net.SplitHostPort(address)
	number, _ := strconv.Atoi(port)
	if err != nil || host == "" || strings.ContainsAny(host, "/@ ") || number < 1 || number > 65535 {
		return errors.New("the broker's address must be host:port, such as localhost:5671, with no scheme, user or path")
	}
	return nil
}

// credentials are a token and the certificate that it was checked against.
type credentials struct {
	token *sasl.Token
	cert  *tls.Certificate
}

func (l *Login) credentials(ctx context.Context) (credentials, error) {
	if err := l.checkCertificate(); err != nil {
		return credentials{}, err
	}
	token, err := l.fetchToken(ctx)
	if err != nil {
		return credentials{}, err
	}
	return l.checkToken(token)
}

func (l *Login) checkCertificate() error {
	if err := l.Certificate.Check(time.Now()); err != nil {
		return &Error{Step: StepCertificate, Err: err, Misconfigured: true}
	}
	return nil
}

// fetchesTokens reports whether tokens come from an STS, rather than lie ready.
func (l *Login) fetchesTokens() bool {
	_, ok := l.Tokens.(sasl.Invalidator)
	return ok
}

func (l *Login) fetchToken(ctx context.Context) (*sasl.Token, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*callTimeout)
	defer cancel()
	token, err := l.Tokens.Token(ctx)
	if err == nil && token == nil {
		err = fmt.Errorf("%T returned neither a token nor an error", l.Tokens)
	}
	if err == nil {
		return token, nil
	}
	failure := &Error{Step: StepToken, Err: err, Misconfigured: errors.Is(err, sasl.ErrExpired)}
	if l.fetchesTokens() {
		refusal, refused := errors.AsType[*sts.Error](err)
		failure.Step, failure.Misconfigured = StepSTS, refused && refusal.Permanent() || isUnverified(err)
	}
	return nil, failure
}

func (l *Login) checkToken(token *sasl.Token) (credentials, error) {
	cert := l.Certificate.Current()
	if err := token.Check(cert.Leaf, time.Now()); err != nil {
		return credentials{}, &Error{Step: StepToken, Err: err, Misconfigured: !l.fetchesTokens()}
	}
	return credentials{token, cert}, nil
}

// refused asks for a new token, but only once in a row: if that one is refused
// too the cause lies elsewhere, and the STS is left in peace.
func (l *Login) refused(token *sasl.Token) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if source, ok := l.Tokens.(sasl.Invalidator); ok && time.Since(l.refetched) > refetchInterval {
		l.refetched = time.Now()
		source.Invalidate(token)
	}
}

func (l *Login) accepted() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.refetched = time.Time{}
}

// awaitRenewal returns credentials whose token outlives current, late in its life.
func (l *Login) awaitRenewal(ctx context.Context, current *sasl.Token) (_ credentials, renewed bool) {
	if current.NotOnOrAfter.IsZero() {
		return credentials{}, false
	}
	life := current.NotOnOrAfter.Sub(cmp.Or(current.NotBefore, time.Now()))
	wait := max(time.Until(current.NotOnOrAfter.Add(-life/10*3)), time.Until(current.NotOnOrAfter)/4)
	for warned := false; pause.For(ctx, wait); {
		wait = min(max(life/50, 10*time.Millisecond), time.Minute)
		creds, err := l.credentials(ctx)
		if err == nil && creds.token.NotOnOrAfter.After(current.NotOnOrAfter) {
			return creds, true
		}
		if err != nil && !warned && ctx.Err() == nil {
			warned = true
			l.Logger.Warn("could not get the next token", "expires", current.NotOnOrAfter, "error", err)
		}
		if time.Now().After(current.NotOnOrAfter) {
			wait = max(wait, time.Second) // a broker that lets the link live on
		}
	}
	return credentials{}, false
}
