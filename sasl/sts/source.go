package sts

import (
	"context"
	"crypto/x509"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/dueslag/dueslag/sasl"
)

const (
	maxPatience     = 2 * time.Second
	refusedPatience = 10 * time.Second
	maxTimeout      = 30 * time.Second
)

// A source is the cache for one CVR number and entity ID.
type source struct {
	client  *Client
	subject subject

	mu        sync.Mutex
	holder    *x509.Certificate // whom all below belongs to
	token     *sasl.Token
	refused   bool
	renewAt   time.Time
	expiresAt time.Time
	lifetime  time.Duration // of the last token; it sets the pace
	flight    *flight
	nextFetch time.Time // no request goes out before
	failures  int
	failure   error
}

// A flight is one fetch, shared by those who wait for it.
type flight struct {
	cancel    context.CancelFunc
	done      chan struct{}
	patientTo time.Time // when callers settle for the old token
	waiting   int
	wanted    bool // someone settled, and will be back for the result

	// The outcome, set before done is closed. Both are nil if it was abandoned.
	token *sasl.Token
	err   error
}

func (s *source) Token(ctx context.Context) (*sasl.Token, error) {
	if err := s.subject.check(); err != nil {
		return nil, err
	}
	for {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		token, f, err := s.lookUp()
		if f == nil {
			return token, err
		}
		if token, err = s.wait(ctx, f, token != nil); token != nil || err != nil {
			return token, err
		}
	}
}

// lookUp returns the answer, or else a flight to wait for and the token to fall back on.
func (s *source) lookUp() (*sasl.Token, *flight, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	pair := s.client.config.Certificate.Current()
	if !pair.Leaf.Equal(s.holder) {
		s.abandon()
		s.holder, s.token, s.failures, s.failure, s.nextFetch = pair.Leaf, nil, 0, nil, time.Time{}
	}
	now := time.Now()
	if !now.Before(s.expiresAt) {
		s.token = nil
	}

	switch backingOff := s.failure != nil && s.flight == nil && now.Before(s.nextFetch); {
	case s.token != nil && (backingOff || !s.refused && now.Before(s.renewAt)):
		return s.token, nil, nil
	case backingOff:
		return nil, nil, s.failure
	case s.flight == nil:
		s.takeOff(request{s.subject, pair}, now)
	}
	if s.token != nil && !now.Before(s.flight.patientTo) {
		s.flight.wanted = true
		return s.token, nil, nil
	}
	s.flight.waiting++
	return s.token, s.flight, nil
}

// wait returns the flight's outcome, or neither token nor error if the caller must look again.
func (s *source) wait(ctx context.Context, f *flight, hasFallback bool) (*sasl.Token, error) {
	var impatient <-chan time.Time
	if hasFallback {
		impatient = time.After(time.Until(f.patientTo))
	}
	select {
	case <-f.done:
	case <-impatient:
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if f.waiting--; f.waiting == 0 && ctx.Err() != nil && !f.wanted && s.flight == f {
		s.abandon()
	}
	switch {
	case f.token != nil && f.token == s.token:
		return f.token, nil
	case f.err != nil && s.token != nil && time.Now().Before(s.expiresAt):
		return s.token, nil
	}
	return nil, f.err
}

// takeOff starts a fetch under a context of its own, so that one caller's
// cancellation does not fail the others.
func (s *source) takeOff(r request, now time.Time) {
	ctx, cancel := context.WithCancel(context.Background())
	patience := min(maxPatience, s.expiresAt.Sub(now)/3)
	if s.refused {
		patience = refusedPatience
	}
	f := &flight{cancel: cancel, done: make(chan struct{}), patientTo: now.Add(patience)}
	s.flight = f

	// Fetches are spaced even when they succeed, since each token may be refused at once.
	delay := max(0, s.nextFetch.Sub(now))
	if delay == 0 {
		s.nextFetch = now.Add(s.pace())
	}
	timeout := s.timeout()
	go func() {
		defer close(f.done)
		defer cancel()
		select {
		case <-ctx.Done():
			return
		case <-time.After(delay):
		}
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		token, err := s.client.fetch(ctx, r)
		s.land(f, token, err)
	}()
}

func (s *source) land(f *flight, token *sasl.Token, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.flight != f {
		return
	}
	s.flight = nil
	now := time.Now()
	if err == nil {
		err = s.store(token, now)
	}
	log := s.client.config.Logger.With("cvr", s.subject.cvr, "entity_id", s.subject.entityID)
	if err == nil {
		f.token = token
		s.failures, s.failure, s.nextFetch = 0, nil, now.Add(s.pace())
		log.Debug("fetched a token", "expires", token.NotOnOrAfter)
		return
	}
	f.err = err
	s.failures++
	s.failure, s.nextFetch = err, now.Add(s.backoff())
	// With no token to fall back on, the caller gets the error and decides what to log.
	if s.token != nil && now.Before(s.expiresAt) {
		log.Warn("cannot renew the token; using the old one", "expires", s.token.NotOnOrAfter, "error", err)
	}
}

func (s *source) store(token *sasl.Token, now time.Time) error {
	start := token.NotBefore
	if start.IsZero() {
		start = now
	}
	s.lifetime = token.NotOnOrAfter.Sub(start)
	if err := token.Check(s.holder, now); err != nil {
		return fmt.Errorf("sts: the token is of no use as it arrives: %w", err)
	}
	// If this machine's clock is behind, the token has less time than it seems.
	left := token.NotOnOrAfter.Sub(now)
	if s.lifetime > 0 {
		left = min(left, s.lifetime)
	}
	// Wall time, as the monotonic clock stands still while the machine sleeps.
	now = now.Round(0)
	s.token, s.refused, s.expiresAt = token, false, now.Add(left)
	s.renewAt = now.Add(time.Duration(float64(left) * (0.60 + 0.15*rand.Float64())))
	return nil
}

// pace is the least time between two fetches.
func (s *source) pace() time.Duration {
	if s.lifetime <= 0 {
		return 250 * time.Millisecond
	}
	return clamp(s.lifetime/20, 25*time.Millisecond, time.Second)
}

func (s *source) backoff() time.Duration {
	limit := time.Minute
	if s.lifetime > 0 {
		limit = clamp(s.lifetime/2, 250*time.Millisecond, limit)
	}
	pause := min(s.pace()<<min(s.failures, 16), limit)
	return pause/2 + rand.N(pause/2)
}

func (s *source) timeout() time.Duration {
	if s.lifetime <= 0 {
		return maxTimeout
	}
	return clamp(s.lifetime, 5*time.Second, maxTimeout)
}

func clamp(d, low, high time.Duration) time.Duration { return min(max(d, low), high) }

// Invalidate keeps the token as a last resort: on the wire a refused login
// looks like a broker that was restarting, and the STS may be down as well.
func (s *source) Invalidate(refused *sasl.Token) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.token == refused {
		s.refused = true
	}
}

func (s *source) abandon() {
	if s.flight != nil {
		s.flight.cancel()
		s.flight = nil
	}
}

func (s *source) stop() {
	s.mu.Lock()
	f := s.flight
	s.abandon()
	s.mu.Unlock()
	if f != nil {
		<-f.done
	}
}
