package telemetry

import (
	"context"
	"errors"
	"strings"
	"sync"

	"go.opentelemetry.io/otel/attribute"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/kuvert"
)

const (
	outcomeKey     = attribute.Key("dueslag.outcome")
	beskedtypeKey  = attribute.Key("dueslag.beskedtype")
	messageKey     = attribute.Key("dueslag.message.key")
	attemptKey     = attribute.Key("dueslag.message.attempt")
	redeliveredKey = attribute.Key("dueslag.message.redelivered")
	replayedKey    = attribute.Key("dueslag.message.replayed")
)

const (
	opProcess    = "process"
	opQuarantine = "quarantine"
)

// operation has what the conventions require of every metric and span.
func operation(name, dueslag string) []attribute.KeyValue {
	return []attribute.KeyValue{
		semconv.MessagingSystemNameKey.String("beskedfordeler"),
		semconv.MessagingOperationName(name),
		semconv.MessagingDestinationName(dueslag),
	}
}

func resultAttributes(r beskedfordeler.Result) []attribute.KeyValue {
	attributes := append(operation(opProcess, r.Dueslag), outcomeKey.String(string(r.Outcome)))
	if r.Outcome == beskedfordeler.OutcomeQuarantined {
		attributes = append(attributes, semconv.ErrorTypeKey.String(string(r.Reason)))
	}
	return attributes
}

// messageAttributes are for spans: they differ for each message.
func messageAttributes(m *beskedfordeler.Message) []attribute.KeyValue {
	return []attribute.KeyValue{
		semconv.MessagingMessageID(m.BeskedID.String()),
		semconv.MessagingMessageBodySize(len(m.Raw())),
		beskedtypeKey.String(m.Beskedtype().String()),
		messageKey.String(m.Key.String()),
		redeliveredKey.Bool(m.Redelivered),
		replayedKey.Bool(m.Replayed),
	}
}

// errorType classifies a handler's error, whose text may quote the message.
func errorType(err error) attribute.KeyValue {
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return semconv.ErrorTypeKey.String("timeout")
	case errors.Is(err, context.Canceled):
		return semconv.ErrorTypeKey.String("canceled")
	}
	return semconv.ErrorTypeOther
}

const (
	maxTypes  = 32
	otherType = "_OTHER"
)

// typeLabels bounds the values of a label that senders choose: the first
// maxTypes UUIDs keep their names, and all else shares one.
type typeLabels struct {
	mu    sync.Mutex
	known map[string]string
}

func (l *typeLabels) label(beskedtype kuvert.ID) string {
	uuid, ok := beskedtype.UUID()
	if !ok {
		return otherType
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if label, known := l.known[uuid]; known {
		return label
	}
	if len(l.known) == maxTypes {
		return otherType
	}
	if l.known == nil {
		l.known = map[string]string{}
	}
	uuid = strings.Clone(uuid) // or the label may keep its whole message in memory
	l.known[uuid] = uuid
	return uuid
}
