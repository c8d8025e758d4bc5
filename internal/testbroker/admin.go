package testbroker

import (
	"context"
	"crypto/tls"
	"errors"
	"iter"
	"net"
	"slices"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
)

// Dial connects as the administrator, who may declare, publish and consume
// anything: the send exchange and its responder, for one. Close the connection
// when done.
func (b *Broker) Dial(ctx context.Context) (*amqp.Connection, error) {
	conn, _, err := b.dial(ctx, b.admin, &amqp.ExternalAuth{})
	return conn, err
}

// DialClient connects as the client, with Certificate and Token.
func (b *Broker) DialClient(ctx context.Context) (*amqp.Connection, error) {
	conn, _, err := b.dial(ctx, b.Certificate, external(b.Token))
	return conn, err
}

type external string

func (external) Mechanism() string  { return "EXTERNAL" }
func (e external) Response() string { return string(e) }

func (b *Broker) dial(ctx context.Context, cert tls.Certificate, auth amqp.Authentication) (*amqp.Connection, net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	dialer := tls.Dialer{Config: &tls.Config{RootCAs: b.RootCAs, Certificates: []tls.Certificate{cert}}}
	socket, err := dialer.DialContext(ctx, "tcp", b.Address)
	if err != nil {
		return nil, nil, err
	}
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	conn, err := amqp.Open(socket, amqp.Config{SASL: []amqp.Authentication{auth}, Vhost: Vhost, Locale: "en_US", Heartbeat: time.Minute})
	if err != nil {
		socket.Close()
		return nil, nil, err
	}
	return conn, socket, nil
}

// administer runs f on a connection of its own, which ctx can cut.
func (b *Broker) administer(ctx context.Context, f func(*amqp.Channel) error) error {
	conn, socket, err := b.dial(ctx, b.admin, &amqp.ExternalAuth{})
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	defer conn.Close()
	channel, err := conn.Channel()
	if err != nil {
		return err
	}
	return f(channel)
}

func (b *Broker) ping(ctx context.Context) error {
	if _, err := b.Counts(ctx, ""); !errors.Is(err, ErrNoQueue) {
		return err
	}
	return b.administer(ctx, func(*amqp.Channel) error { return nil })
}

// Publish is PublishAll for messages that are only a body.
func (b *Broker) Publish(ctx context.Context, queue string, bodies ...[]byte) error {
	messages := make([]amqp.Publishing, len(bodies))
	for i, body := range bodies {
		messages[i].Body = body
	}
	return b.PublishAll(ctx, queue, slices.Values(messages))
}

// PublishAll puts messages in a queue, in order and persistently, and returns
// once the broker has confirmed them all. Each call connects anew, so publish
// many at a time. A body may be reused once it has been yielded.
func (b *Broker) PublishAll(ctx context.Context, queue string, messages iter.Seq[amqp.Publishing]) error {
	const window = 2000 // unconfirmed messages
	return b.administer(ctx, func(channel *amqp.Channel) error {
		// The broker would confirm a message to a missing queue, and drop it.
		if _, err := channel.QueueDeclarePassive(queue, true, false, false, false, nil); err != nil {
			return err
		}
		if err := channel.Confirm(false); err != nil {
			return err
		}
		var pending []*amqp.DeferredConfirmation
		awaitAllBut := func(n int) error {
			for ; len(pending) > n; pending = pending[1:] {
				if !pending[0].Wait() {
					return errors.Join(errors.New("the broker did not confirm a message"), ctx.Err())
				}
			}
			return nil
		}
		for message := range messages {
			message.DeliveryMode = amqp.Persistent
			confirmation, err := channel.PublishWithDeferredConfirm("", queue, false, false, message)
			if err != nil {
				return err
			}
			pending = append(pending, confirmation)
			if err := awaitAllBut(window); err != nil {
				return err
			}
		}
		return awaitAllBut(0)
	})
}
