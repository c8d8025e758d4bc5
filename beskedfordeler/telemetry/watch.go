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
	// consumerPaused leaves out a push endpoint, which never subscribes.
	consumerPaused bool
}

// states are in the order that the dueslag were first watched in.
func (t *Telemetry) states() []state {
	t.mu.Lock()
	watched := slices.Clone(t.watched)
	t.mu.Unlock()

	var states []state
	for _, w := range watched {
		status := w.receiver.Status()
		next := state{status, w.quarantine, status.Paused && status.Connections > 0}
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
	s.RefusedUnknown += other.RefusedUnknown
	s.RefusedAnonymous += other.RefusedAnonymous
	s.QuarantinedInARow = max(s.QuarantinedInARow, other.QuarantinedInARow)
	s.Paused = s.Paused || other.Paused
	s.consumerPaused = s.consumerPaused || other.consumerPaused
	s.InHandSince = earliest(s.InHandSince, other.InHandSince)
	s.TokenExpires = earliest(s.TokenExpires, other.TokenExpires)
	s.CertificateExpires = earliest(s.CertificateExpires, other.CertificateExpires)
	s.BrokerCertificateExpires = earliest(s.BrokerCertificateExpires, other.BrokerCertificateExpires)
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
		o.ObserveFloat64(m.inARow, float64(s.QuarantinedInARow), dueslag)
		o.ObserveFloat64(m.paused, flag(s.Paused), dueslag)
		o.ObserveFloat64(m.inHand, now.Sub(earliest(s.InHandSince, now)).Seconds(), dueslag)
		o.ObserveFloat64(m.maxAge, t.ages.highest(s.Dueslag, now).Seconds(), dueslag)
		if !s.TokenExpires.IsZero() {
			o.ObserveFloat64(m.token, float64(s.TokenExpires.Unix()), dueslag)
		}
		if !s.CertificateExpires.IsZero() {
			o.ObserveFloat64(m.certificate, float64(s.CertificateExpires.Unix()), dueslag)
		}
		if !s.BrokerCertificateExpires.IsZero() { // only an endpoint with pins refuses anyone
			o.ObserveFloat64(m.pins, float64(s.BrokerCertificateExpires.Unix()), dueslag)
			o.ObserveInt64(m.refused, s.RefusedUnknown, dueslag, metric.WithAttributes(semconv.ErrorTypeKey.String("unknown_certificate")))
			o.ObserveInt64(m.refused, s.RefusedAnonymous, dueslag, metric.WithAttributes(semconv.ErrorTypeKey.String("no_certificate")))
		}
		if s.quarantine != nil {
			o.ObserveFloat64(m.storeUp, flag(sizes[i].known), dueslag)
		}
		if sizes[i].known {
			o.ObserveFloat64(m.quarantined, float64(sizes[i].quarantined), dueslag)
			o.ObserveFloat64(m.rescued, float64(sizes[i].rescued), dueslag)
		}
	}
	return nil // a dead store is a measurement, not a failure to measure
}

type size struct {
	quarantined, rescued int
	known                bool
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
		return measure(ctx, s.quarantine, s.Dueslag)
	})
	select {
	case a := <-answer:
		measured, _ := a.Val.(size)
		return measured
	case <-time.After(countTimeout):
	case <-ctx.Done():
	}
	return size{}
}

// measure counts the rescued entries apart, since they need no operator and must not be purged.
func measure(ctx context.Context, q beskedfordeler.Quarantine, dueslag string) (size, error) {
	all, err := q.Count(ctx, beskedfordeler.Filter{Dueslag: dueslag})
	if err != nil || all == 0 {
		return size{known: err == nil}, err
	}
	rescued, err := q.Count(ctx, beskedfordeler.Filter{Dueslag: dueslag, Reason: beskedfordeler.ReasonRescued})
	// More may have been rescued between the two counts.
	return size{quarantined: max(all-rescued, 0), rescued: rescued, known: err == nil}, err
}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}
