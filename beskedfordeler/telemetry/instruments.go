package telemetry

import (
	"errors"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/semconv/v1.45.0/messagingconv"
)

var (
	// The conventions' advice, and on to the minutes that a handler can hang for.
	durationBuckets = []float64{0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10, 60, 300}
	// From a second to a week.
	ageBuckets = []float64{1, 5, 15, 60, 300, 900, 3600, 4 * 3600, 24 * 3600, 7 * 24 * 3600}
)

// Users' dashboards and alert rules hold these instruments' names and units.
type instruments struct {
	// Recorded by the hooks.
	consumed      metric.Int64Counter
	duration, age metric.Float64Histogram

	// Read at each collection.
	connections, failures, refused          metric.Int64ObservableCounter
	connected, outage, storeUp, quarantined metric.Float64ObservableGauge
	inHand, maxAge, token, certificate      metric.Float64ObservableGauge
	rescued, inARow, paused, pins           metric.Float64ObservableGauge
}

// create returns the instruments that are read at each collection.
func (m *instruments) create(meter metric.Meter) (observed []metric.Observable, _ error) {
	var errs []error
	histogram := func(name, description string, buckets []float64) metric.Float64Histogram {
		h, err := meter.Float64Histogram(name, metric.WithUnit("s"), metric.WithDescription(description), metric.WithExplicitBucketBoundaries(buckets...))
		errs = append(errs, err)
		return h
	}
	counter := func(name, unit, description string) metric.Int64ObservableCounter {
		c, err := meter.Int64ObservableCounter(name, metric.WithUnit(unit), metric.WithDescription(description))
		observed, errs = append(observed, c), append(errs, err)
		return c
	}
	gauge := func(name, unit, description string) metric.Float64ObservableGauge {
		g, err := meter.Float64ObservableGauge(name, metric.WithUnit(unit), metric.WithDescription(description))
		observed, errs = append(observed, g), append(errs, err)
		return g
	}

	consumed, err := messagingconv.NewClientConsumedMessages(meter)
	errs = append(errs, err)
	var process messagingconv.ProcessDuration
	*m = instruments{
		consumed: consumed.Inst(),
		duration: histogram(process.Name(), process.Description(), durationBuckets),
		age:      histogram("dueslag.message.age", "Time from a message's Dannelsestidspunkt until it was handled.", ageBuckets),

		connections: counter("dueslag.connections", "{connection}", "Subscriptions made, also for a new token."),
		failures:    counter("dueslag.handler.failures", "{failure}", "Handler errors and panics that were held against a message."),
		refused:     counter("dueslag.push.refused", "{request}", "Posts refused because the caller had no certificate, or not the broker's."),
		connected:   gauge("dueslag.connected", "", "1 if messages can arrive, else 0."),
		outage:      gauge("dueslag.outage", "", "1 while messages are held because the store or the handler's destination is unavailable, else 0."),
		storeUp:     gauge("dueslag.store.up", "", "1 if the store answered in time when its quarantine was counted, else 0."),
		quarantined: gauge("dueslag.quarantine.size", "{message}", "Messages in the quarantine, less the rescued ones."),
		rescued:     gauge("dueslag.rescued", "{message}", "Messages that were saved before the broker could drop them, and wait to be handled."),
		inARow:      gauge("dueslag.quarantined_in_a_row", "{message}", "Messages quarantined since one was last handled."),
		paused:      gauge("dueslag.paused", "", "1 while a run of quarantines has paused the handling, else 0."),
		inHand:      gauge("dueslag.message.in_hand", "s", "Time spent so far on the oldest message that is not yet settled, or 0."),
		maxAge:      gauge("dueslag.message.max_age", "s", "Highest age of a message handled in the last five to ten minutes, or 0."),
		token:       gauge("dueslag.token.expiry", "s", "When the token in use expires, in Unix time."),
		certificate: gauge("dueslag.certificate.expiry", "s", "When the certificate expires, in Unix time."),
		pins:        gauge("dueslag.push.broker_certificate.expiry", "s", "When the last of the certificates that may post expires, in Unix time."),
	}
	return observed, errors.Join(errs...)
}
