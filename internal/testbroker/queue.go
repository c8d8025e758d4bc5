package testbroker

import (
	"context"
	"errors"
	"testing"

	"github.com/google/uuid"
	amqp "github.com/rabbitmq/amqp091-go"
)

// QueueKind says how a queue is declared. The zero value is a classic queue.
type QueueKind struct {
	Quorum bool
	// DeliveryLimit is how often a message may be returned: the next return
	// drops it. It implies Quorum. Zero leaves it to RabbitMQ, which has no
	// limit before version 4, and 20 from then on.
	DeliveryLimit int
	// SingleActiveConsumer has all but the first consumer stand by.
	SingleActiveConsumer bool
}

func (k QueueKind) arguments() amqp.Table {
	arguments := amqp.Table{}
	if k.Quorum || k.DeliveryLimit > 0 {
		arguments["x-queue-type"] = "quorum"
	}
	if k.DeliveryLimit > 0 {
		arguments["x-delivery-limit"] = k.DeliveryLimit
	}
	if k.SingleActiveConsumer {
		arguments["x-single-active-consumer"] = true
	}
	return arguments
}

// CreateQueue declares a durable queue: a classic one, unless a kind is given.
func (b *Broker) CreateQueue(ctx context.Context, name string, kind ...QueueKind) error {
	if len(kind) > 1 {
		return errors.New("a queue is of one kind")
	}
	var arguments amqp.Table
	if len(kind) == 1 {
		arguments = kind[0].arguments()
	}
	return b.administer(ctx, func(channel *amqp.Channel) error {
		_, err := channel.QueueDeclare(name, true, false, false, false, arguments)
		return err
	})
}

// DeleteQueue deletes a queue, if it exists, and cancels its consumers.
func (b *Broker) DeleteQueue(ctx context.Context, name string) error {
	return b.administer(ctx, func(channel *amqp.Channel) error {
		_, err := channel.QueueDelete(name, false, false, false)
		return err
	})
}

// NewQueue creates a queue for this test, named by a UUID as a dueslag is.
func (b *Broker) NewQueue(tb testing.TB, kind ...QueueKind) string {
	tb.Helper()
	name := uuid.NewString()
	if err := b.CreateQueue(tb.Context(), name, kind...); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		if err := b.DeleteQueue(context.WithoutCancel(tb.Context()), name); err != nil {
			tb.Log("the queue was not deleted:", err)
		}
	})
	return name
}
