package beskedfordeler

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
	"github.com/dueslag/dueslag/sasl/sts"
)

// refetchInterval is the least time between two tokens fetched because of
// refusals, when nothing was accepted in between.
const refetchInterval = 5 * time.Minute

// access is what it takes to log in, for receiving or for sending.
type access struct {
	env       Environment
	cert      *oces.Certificate
	cvr       string
	tokens    sasl.TokenSource
	entityID  string
	heartbeat time.Duration
	log       *slog.Logger

	sts *sts.Client // nil if the tokens are supplied

	mu        sync.Mutex
	refetched time.Time
}

// resolve fills in the defaults, and returns all that is wrong.
func (a *access) resolve() error {
	problems := []error{checkAddress(a.env.Address)}
	if a.cert == nil {
		problems = append(problems, errors.New("no Certificate is set: load the system's OCES certificate with oces.Load"))
	}
	if a.heartbeat = cmp.Or(a.heartbeat, 10*time.Second); a.heartbeat < time.Second {
		problems = append(problems, errors.New("a Heartbeat under a second cannot be asked for in AMQP: use a second or more"))
	}
	switch {
	case a.tokens != nil && a.cvr != "":
		problems = append(problems, errors.New("both CVR and Tokens are set: keep CVR to fetch tokens from the STS, or Tokens to supply them"))
	case a.tokens != nil:
	case a.cvr == "":
		problems = append(problems, errors.New("neither CVR nor Tokens is set: give the CVR number of the authority that the service agreement is with"))
	case len(a.cvr) != 8 || strings.Trim(a.cvr, "0123456789") != "":
		problems = append(problems, errors.New("the CVR number must be eight digits, with nothing before or between them"))
	case a.env.STS == "" && a.env.Address != "":
		problems = append(problems, errors.New("the Environment has no STS to fetch tokens from: set its URL, or supply Tokens"))
	}
	if err := errors.Join(problems...); err != nil || a.tokens != nil {
		return err
	}
	client, err := sts.NewClient(sts.Config{URL: a.env.STS, Certificate: a.cert, RootCAs: a.env.RootCAs, Logger: a.log})
	if err != nil {
		return err
	}
	a.sts, a.tokens = client, client.Source(a.cvr, a.entityID)
	return nil
}

// rest ends a fetch that a slow STS has left running.
func (a *access) rest() {
	if a.sts != nil {
		a.sts.Close()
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

func (a *access) credentials(ctx context.Context) (credentials, error) {
	if err := a.checkCertificate(); err != nil {
		return credentials{}, err
	}
	token, err := a.fetchToken(ctx)
	if err != nil {
		return credentials{}, err
	}
	return a.checkToken(token)
}

func (a *access) checkCertificate() error {
	if err := a.cert.Check(time.Now()); err != nil {
		return &ConnectError{Step: StepCertificate, Err: err, misconfigured: true}
	}
	return nil
}

// fetchesTokens reports whether tokens come from an STS, rather than lie ready.
func (a *access) fetchesTokens() bool {
	_, ok := a.tokens.(sasl.Invalidator)
	return ok
}

func (a *access) fetchToken(ctx context.Context) (*sasl.Token, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*callTimeout)
	defer cancel()
	token, err := a.tokens.Token(ctx)
	if err == nil && token == nil {
		err = fmt.Errorf("%T returned neither a token nor an error", a.tokens)
	}
	if err == nil {
		return token, nil
	}
	failure := &ConnectError{Step: StepToken, Err: err, misconfigured: errors.Is(err, sasl.ErrExpired)}
	if a.fetchesTokens() {
		refusal, refused := errors.AsType[*sts.Error](err)
		failure.Step, failure.misconfigured = StepSTS, refused && refusal.Permanent() || isUnverified(err)
	}
	return nil, failure
}

func (a *access) checkToken(token *sasl.Token) (credentials, error) {
	cert := a.cert.Current()
	if err := token.Check(cert.Leaf, time.Now()); err != nil {
		return credentials{}, &ConnectError{Step: StepToken, Err: err, misconfigured: !a.fetchesTokens()}
	}
	return credentials{token, cert}, nil
}

// refused asks for a new token, but only once in a row: if that one is refused
// too the cause lies elsewhere, and the STS is left in peace.
func (a *access) refused(token *sasl.Token) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if source, ok := a.tokens.(sasl.Invalidator); ok && time.Since(a.refetched) > refetchInterval {
		a.refetched = time.Now()
		source.Invalidate(token)
	}
}

func (a *access) accepted() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.refetched = time.Time{}
}

// renew sends credentials whose token outlives current, late in its life.
func (a *access) renew(ctx context.Context, current *sasl.Token, renewed chan<- credentials) {
	if current.NotOnOrAfter.IsZero() {
		return
	}
	life := current.NotOnOrAfter.Sub(cmp.Or(current.NotBefore, time.Now()))
	wait := max(time.Until(current.NotOnOrAfter.Add(-life/10*3)), time.Until(current.NotOnOrAfter)/4)
	for warned := false; sleep(ctx, wait); {
		wait = min(max(life/50, 10*time.Millisecond), time.Minute)
		creds, err := a.credentials(ctx)
		if err == nil && creds.token.NotOnOrAfter.After(current.NotOnOrAfter) {
			renewed <- creds
			return
		}
		if err != nil && !warned && ctx.Err() == nil {
			warned = true
			a.log.Warn("could not get the next token", "expires", current.NotOnOrAfter, "error", err)
		}
		if time.Now().After(current.NotOnOrAfter) {
			wait = max(wait, time.Second) // a broker that lets the link live on
		}
	}
}
