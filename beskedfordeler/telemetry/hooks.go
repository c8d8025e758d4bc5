package telemetry

import (
	"context"
	"time"

	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/propagation"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// Hooks returns the hooks for a [beskedfordeler.Config]. They count and time
// the messages, and make a span for each call of the handler, which finds it in
// its context, and for each message that is quarantined.
func (t *Telemetry) Hooks() beskedfordeler.Hooks {
	return beskedfordeler.Hooks{Handling: t.handling, Settled: t.settled}
}

func (t *Telemetry) handling(ctx context.Context, m *beskedfordeler.Message) (context.Context, func(error)) {
	attributes := append(operation(opProcess, m.Dueslag), semconv.MessagingOperationTypeProcess)
	ctx, span := t.tracer.Start(ctx, opProcess+" "+m.Dueslag,
		trace.WithSpanKind(trace.SpanKindConsumer), trace.WithAttributes(attributes...), trace.WithLinks(senderLinks(m)...))
	if span.IsRecording() {
		span.SetAttributes(append(messageAttributes(m), attemptKey.Int(m.Attempt))...)
	}
	attributes = append(attributes, beskedtypeKey.String(t.types.label(m.Beskedtype())))
	began := time.Now()
	return ctx, func(err error) {
		if err != nil {
			attributes = append(attributes, errorType(err))
			span.SetAttributes(errorType(err))
			span.SetStatus(codes.Error, "")
		}
		t.metrics.duration.Record(ctx, time.Since(began).Seconds(), metric.WithAttributes(attributes...))
		span.End()
	}
}

// senderLinks reads only traceparent: tracestate and baggage are a sender's free text.
func senderLinks(m *beskedfordeler.Message) []trace.Link {
	parent, ok := m.Properties.Headers["traceparent"]
	if !ok {
		return nil
	}
	ctx := propagation.TraceContext{}.Extract(context.Background(), propagation.MapCarrier{"traceparent": parent})
	if link := trace.LinkFromContext(ctx); link.SpanContext.IsValid() {
		return []trace.Link{link}
	}
	return nil
}

func (t *Telemetry) settled(r beskedfordeler.Result) {
	ctx := context.Background()
	t.metrics.consumed.Add(ctx, 1, metric.WithAttributes(resultAttributes(r)...))
	switch {
	case r.Outcome == beskedfordeler.OutcomeQuarantined:
		t.traceQuarantine(ctx, r)
	case r.Outcome == beskedfordeler.OutcomeHandled && !r.Message.Replayed:
		t.recordAge(ctx, r.Message)
	}
}

func (t *Telemetry) traceQuarantine(ctx context.Context, r beskedfordeler.Result) {
	attributes := append(operation(opQuarantine, r.Dueslag), semconv.MessagingOperationTypeSettle, semconv.ErrorTypeKey.String(string(r.Reason)))
	if r.Message != nil {
		attributes = append(attributes, messageAttributes(r.Message)...)
	}
	_, span := t.tracer.Start(ctx, opQuarantine+" "+r.Dueslag, trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(attributes...))
	span.SetStatus(codes.Error, "")
	span.End()
}

func (t *Telemetry) recordAge(ctx context.Context, m *beskedfordeler.Message) {
	created, ok := m.Beskedkuvert.Leveranceinformation.Dannelsestidspunkt.Time()
	if !ok {
		return
	}
	now := time.Now()
	age := max(now.Sub(created), 0) // the sender's clock may be ahead
	t.metrics.age.Record(ctx, age.Seconds(), metric.WithAttributes(semconv.MessagingDestinationName(m.Dueslag)))
	t.ages.add(m.Dueslag, age, now)
}
