package beskedfordeler

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"
)

// Status is a snapshot of a [Consumer] or [PushEndpoint].
type Status struct {
	Dueslag string
	// Connected says that messages can arrive: a consumer is subscribed, or
	// changing to a new token; a push endpoint is running.
	Connected bool
	// Connections counts the subscriptions made, the first one too.
	Connections int64
	// LinkError is why a consumer is not connected, if it is known.
	LinkError error
	// Outage is why the store, or a handler's destination, is unavailable
	// or has not answered for 10 seconds. It is nil again once a message has been settled, or none has met it for a minute or so.
	Outage error

	Handled     int64
	Duplicates  int64
	Quarantined int64
	// Failures counts the handler's errors and panics that were held against a message.
	Failures int64
	// QuarantinedInARow counts the messages that were quarantined since one was last handled.
	QuarantinedInARow int64
	// Paused says that [Config.PauseAfter] has paused the handling.
	Paused bool
	// InHandSince is when work began on the oldest message that is not yet
	// settled, or zero.
	InHandSince time.Time

	// RefusedUnknown counts the posts to a push endpoint with a certificate that
	// is not the broker's, and RefusedAnonymous those with none.
	RefusedUnknown   int64
	RefusedAnonymous int64

	// The expiry times are zero where they are unknown.
	TokenExpires       time.Time
	CertificateExpires time.Time
	// BrokerCertificateExpires is when the last of those that may post expires.
	BrokerCertificateExpires time.Time
}

// Hooks observe messages. They run on the workers' goroutines, so they must be
// quick and safe for concurrent use. Either may be nil.
type Hooks struct {
	// Handling is called before each call of the handler, which gets the
	// context that it returns. The function is called with the handler's error.
	Handling func(ctx context.Context, m *Message) (context.Context, func(error))
	// Settled is called when an outcome is on disk, just before the acknowledgement.
	Settled func(Result)
}

// A Result is what became of one delivery.
type Result struct {
	Dueslag string
	Outcome Outcome
	// Reason is set if the outcome is [OutcomeQuarantined].
	Reason Reason
	// Message is nil if the delivery could not be decoded.
	Message *Message
}

// An Outcome is one of the three ways in which a delivery ends.
type Outcome string

// The outcomes.
const (
	OutcomeHandled     Outcome = "handled"
	OutcomeDuplicate   Outcome = "duplicate"
	OutcomeQuarantined Outcome = "quarantined"
)

// A monitor keeps the Status, across runs.
type monitor struct {
	mu         sync.Mutex
	status     Status
	inHand     map[Key]time.Time
	outageEnds time.Time
	troubles   map[*error]bool
}

func newMonitor(dueslag string) *monitor {
	return &monitor{status: Status{Dueslag: dueslag}, inHand: map[Key]time.Time{}, troubles: map[*error]bool{}}
}

func (m *monitor) update(change func(*Status)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.status)
}

func (m *monitor) connected(tokenExpires time.Time) {
	m.update(func(s *Status) {
		s.Connected, s.LinkError, s.TokenExpires = true, nil, tokenExpires
		s.Connections++
	})
}

func (m *monitor) disconnected(why error) {
	m.update(func(s *Status) { s.Connected, s.LinkError = false, why })
}

func (m *monitor) stopped() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.status.Connected = false
	clear(m.inHand)
}

func (m *monitor) snapshot() Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	status := m.status
	if time.Now().After(m.outageEnds) {
		status.Outage = nil
	}
	for err := range m.troubles {
		status.Outage = cmp.Or(status.Outage, *err)
	}
	for _, since := range m.inHand {
		if status.InHandSince.IsZero() || since.Before(status.InHandSince) {
			status.InHandSince = since
		}
	}
	return status
}

// outage lapses unless the retry meets it again. Otherwise a push endpoint
// that is taken out of service for it would never get the post that ends it.
func (m *monitor) outage(err error, retryIn time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.status.Outage, m.outageEnds = err, time.Now().Add(retryIn+time.Minute)
}

// recovered ends an outage, if err is what it was last met as.
func (m *monitor) recovered(err error) {
	m.update(func(s *Status) {
		if errors.Is(s.Outage, err) {
			s.Outage = nil
		}
	})
}

// trouble is an outage that lasts until over is called, whatever is settled meanwhile.
func (m *monitor) trouble(err error) (over func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.troubles[&err] = true
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.troubles, &err)
	}
}

func (m *monitor) began(id Key) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, retry := m.inHand[id]; !retry {
		m.inHand[id] = time.Now()
	}
}

func (m *monitor) dropped(id Key) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.inHand, id)
}

func (m *monitor) settled(id Key, outcome Outcome) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.inHand, id)
	m.status.Outage = nil
	switch outcome {
	case OutcomeHandled:
		m.status.Handled++
	case OutcomeDuplicate:
		m.status.Duplicates++
	case OutcomeQuarantined:
		m.status.Quarantined++
	}
}
