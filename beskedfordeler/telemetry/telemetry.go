// Package telemetry gives consumers and push endpoints OpenTelemetry metrics
// and spans, by the messaging semantic conventions, and health endpoints.
//
// One [Telemetry] serves a process. Put its hooks in each receiver's Config,
// and then have it watch the receiver:
//
//	cfg.Hooks = t.Hooks()
//	consumer, err := beskedfordeler.NewConsumer(cfg)
//	t.Watch(consumer, cfg.Store.Quarantine())
//
// It uses only the OpenTelemetry API: the SDK and the exporters are yours to
// choose. It records no payload, no ObjektId and no error's text.
//
// docs/operations.md lists the metrics, and deploy/alerts.yml has alert rules.
package telemetry

import (
	"fmt"
	"sync"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/metric"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"go.opentelemetry.io/otel/trace"
	"golang.org/x/sync/singleflight"
)

const scope = "github.com/dueslag/dueslag/beskedfordeler/telemetry"

// Config says where telemetry goes. A nil provider means the global one.
type Config struct {
	MeterProvider  metric.MeterProvider
	TracerProvider trace.TracerProvider
}

// A Telemetry observes any number of receivers. It is safe for concurrent use.
type Telemetry struct {
	tracer       trace.Tracer
	metrics      instruments
	registration metric.Registration

	types  typeLabels
	ages   recentAges
	counts singleflight.Group // by dueslag

	mu      sync.Mutex
	watched []*watch
}

// New creates the instruments.
func New(cfg Config) (*Telemetry, error) {
	if cfg.MeterProvider == nil {
		cfg.MeterProvider = otel.GetMeterProvider()
	}
	if cfg.TracerProvider == nil {
		cfg.TracerProvider = otel.GetTracerProvider()
	}
	t := &Telemetry{tracer: cfg.TracerProvider.Tracer(scope, trace.WithSchemaURL(semconv.SchemaURL))}
	meter := cfg.MeterProvider.Meter(scope, metric.WithSchemaURL(semconv.SchemaURL))
	observed, err := t.metrics.create(meter)
	if err != nil {
		return nil, fmt.Errorf("telemetry: creating the instruments: %w", err)
	}
	if t.registration, err = meter.RegisterCallback(t.observe, observed...); err != nil {
		return nil, fmt.Errorf("telemetry: registering the instruments: %w", err)
	}
	return t, nil
}

// Close stops the reading of receivers and quarantines, so that their stores
// can be closed. It leaves the providers running.
func (t *Telemetry) Close() error { return t.registration.Unregister() }
