package telemetry_test

import (
	"context"
	"fmt"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.opentelemetry.io/otel/codes"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

func TestSpansFollowTheConventions(t *testing.T) {
	const sendersTrace = "4bf92f3577b34da6a3ce929d0e0e4736"
	type call struct {
		span trace.SpanID
		key  string
	}
	r, broker, calls := newRig(t), bftest.New(t), make(chan call, 2)
	r.consume(broker.Config(), beskedfordeler.HandlerFunc(func(ctx context.Context, m *beskedfordeler.Message) error {
		calls <- call{trace.SpanContextFromContext(ctx).SpanID(), m.Key.String()}
		if m.Attempt == 1 {
			return fmt.Errorf("words that are not for a span: %w", context.DeadlineExceeded)
		}
		return nil
	}))
	h := kuvert.New(beskedtype)
	body := r.encode(h)
	broker.Dueslag().PublishRaw(bftest.Raw{Body: []byte(body), Headers: map[string]string{"traceparent": "00-" + sendersTrace + "-00f067aa0ba902b7-01"}})
	r.deliver(broker.Dueslag(), body, "<broken")

	spans := r.spans.Ended()
	if len(spans) != 3 {
		t.Fatalf("%d spans, want one for each of two attempts and one for the quarantine", len(spans))
	}
	for i, span := range spans[:2] {
		call := <-calls
		want := map[string]string{
			"name": "process " + bftest.DefaultDueslag, "kind": "consumer", "status": codes.Unset.String(),
			"messaging.system.name": "beskedfordeler", "messaging.destination.name": bftest.DefaultDueslag,
			"messaging.operation.name": "process", "messaging.operation.type": "process",
			"messaging.message.id": h.BeskedID.Value(), "messaging.message.body.size": strconv.Itoa(len(body)),
			"dueslag.beskedtype": beskedtype, "dueslag.message.key": call.key, "dueslag.message.attempt": strconv.Itoa(i + 1),
			"dueslag.message.redelivered": "false", "dueslag.message.replayed": "false", "link": sendersTrace,
		}
		if i == 0 {
			want["status"], want["error.type"] = codes.Error.String(), "timeout"
		}
		if diff := cmp.Diff(want, describe(span)); diff != "" {
			t.Errorf("attempt %d (-want +got):\n%s", i+1, diff)
		}
		if call.span != span.SpanContext().SpanID() {
			t.Errorf("attempt %d: the span was not in the handler's context", i+1)
		}
	}
	want := map[string]string{
		"name": "quarantine " + bftest.DefaultDueslag, "kind": "client", "status": codes.Error.String(),
		"messaging.system.name": "beskedfordeler", "messaging.destination.name": bftest.DefaultDueslag,
		"messaging.operation.name": "quarantine", "messaging.operation.type": "settle", "error.type": "malformed",
	}
	if diff := cmp.Diff(want, describe(spans[2])); diff != "" {
		t.Errorf("the quarantine (-want +got):\n%s", diff)
	}
}

// describe returns all the text that a span carries.
func describe(span sdktrace.ReadOnlySpan) map[string]string {
	all := map[string]string{"name": span.Name(), "kind": span.SpanKind().String(), "status": span.Status().Code.String() + span.Status().Description}
	for _, a := range span.Attributes() {
		all[string(a.Key)] = fmt.Sprint(a.Value.AsInterface())
	}
	for _, link := range span.Links() {
		all["link"] += link.SpanContext.TraceID().String() + link.SpanContext.TraceState().String()
	}
	for _, event := range span.Events() {
		all["event"] += fmt.Sprint(event)
	}
	return all
}
