package telemetry

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"go.opentelemetry.io/otel/metric"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// countTimeout is how long a collection waits for the stores, all together.
const countTimeout = 3 * time.Second

var reasons = []beskedfordeler.Reason{
	beskedfordeler.ReasonMalformed, beskedfordeler.ReasonInvalid, beskedfordeler.ReasonOversized,
	beskedfordeler.ReasonVersion, beskedfordeler.ReasonCheck, beskedfordeler.ReasonConflict,
	beskedfordeler.ReasonPermanent, beskedfordeler.ReasonExhausted, beskedfordeler.ReasonCrashed,
}

// A Receiver is a [*beskedfordeler.Consumer] or a [*beskedfordeler.PushEndpoint].
type Receiver interface {
	Status() beskedfordeler.Status
}

type watch struct {
	receiver   Receiver
	quarantine beskedfordeler.Quarantine
}

// Watch adds r to the metrics and to readiness, until stop is called. q is the
// quarantine of r's store; if it is nil, the store is not asked. Receivers of
// one dueslag are reported together, by the worst of them.
func (t *Telemetry) Watch(r Receiver, q beskedfordeler.Quarantine) (stop func()) {
	t.startAtZero(r.Status().Dueslag)
	w := &watch{r, q}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.watched = append(t.watched, w)
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.watched = slices.DeleteFunc(t.watched, func(other *watch) bool { return other == w })
	}
}

// startAtZero creates a dueslag's series, since one that appears at 1 has not increased.
func (t *Telemetry) startAtZero(dueslag string) {
	create := func(outcome beskedfordeler.Outcome, reason beskedfordeler.Reason) {
		attributes := resultAttributes(beskedfordeler.Result{Dueslag: dueslag, Outcome: outcome, Reason: reason})
		t.metrics.consumed.Add(context.Background(), 0, metric.WithAttributes(attributes...))
	}
	create(beskedfordeler.OutcomeHandled, "")
	create(beskedfordeler.OutcomeDuplicate, "")
	for _, reason := range reasons {
		create(beskedfordeler.OutcomeQuarantined, reason)
	}
}

// A state is that of all the receivers of one dueslag.
type state struct {
	beskedfordeler.Status
	quarantine beskedfordeler.Quarantine
}

// states are in the order that the dueslag were first watched in.
func (t *Telemetry) states() []state {
	t.mu.Lock()
	watched := slices.Clone(t.watched)
	t.mu.Unlock()

	var states []state
	for _, w := range watched {
		next := state{w.receiver.Status(), w.quarantine}
		if i := slices.IndexFunc(states, func(s state) bool { return s.Dueslag == next.Dueslag }); i >= 0 {
			states[i].merge(next)
		} else {
			states = append(states, next)
		}
	}
	return states
}

func (s *state) merge(other state) {
	s.Connected = s.Connected && other.Connected
	s.Outage = cmp.Or(s.Outage, other.Outage)
	s.Connections += other.Connections
	s.Failures += other.Failures
	s.InHandSince = earliest(s.InHandSince, other.InHandSince)
	s.TokenExpires = earliest(s.TokenExpires, other.TokenExpires)
	s.CertificateExpires = earliest(s.CertificateExpires, other.CertificateExpires)
	s.quarantine = cmp.Or(s.quarantine, other.quarantine)
}

// earliest disregards a zero time.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (t *Telemetry) observe(ctx context.Context, o metric.Observer) error {
	m, now, states := &t.metrics, time.Now(), t.states()
	sizes := t.countAll(ctx, states)
	for i, s := range states {
		dueslag := metric.WithAttributes(semconv.MessagingDestinationName(s.Dueslag))
		o.ObserveInt64(m.connections, s.Connections, dueslag)
		o.ObserveInt64(m.failures, s.Failures, dueslag)
		o.ObserveFloat64(m.connected, flag(s.Connected), dueslag)
		o.ObserveFloat64(m.outage, flag(s.Outage != nil), dueslag)
		o.ObserveFloat64(m.inHand, now.Sub(earliest(s.InHandSince, now)).Seconds(), dueslag)
		o.ObserveFloat64(m.maxAge, t.ages.highest(s.Dueslag, now).Seconds(), dueslag)
		if !s.TokenExpires.IsZero() {
			o.ObserveFloat64(m.token, float64(s.TokenExpires.Unix()), dueslag)
		}
		if !s.CertificateExpires.IsZero() {
			o.ObserveFloat64(m.certificate, float64(s.CertificateExpires.Unix()), dueslag)
		}
		if s.quarantine != nil {
			o.ObserveFloat64(m.storeUp, flag(sizes[i].known), dueslag)
		}
		if sizes[i].known {
			o.ObserveFloat64(m.quarantined, float64(sizes[i].entries), dueslag)
		}
	}
	return nil // a dead store is a measurement, not a failure to measure
}

type size struct {
	entries int
	known   bool
}

func (t *Telemetry) countAll(ctx context.Context, states []state) []size {
	sizes := make([]size, len(states))
	var wg sync.WaitGroup
	for i, s := range states {
		if s.quarantine != nil {
			wg.Go(func() { sizes[i] = t.count(ctx, s) })
		}
	}
	wg.Wait()
	return sizes
}

// count returns in time even if the store ignores its context. Such a store is
// not asked again until it has answered.
func (t *Telemetry) count(ctx context.Context, s state) size {
	answer := t.counts.DoChan(s.Dueslag, func() (any, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), countTimeout)
		defer cancel()
		return s.quarantine.Count(ctx, beskedfordeler.Filter{Dueslag: s.Dueslag})
	})
	select {
	case a := <-answer:
		entries, _ := a.Val.(int)
		return size{entries, a.Err == nil}
	case <-time.After(countTimeout):
	case <-ctx.Done():
	}
	return size{}
}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}
