package contract

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/sasl/sts"
)

// A bareWorld is a queue on one of the two brokers, for amqp091 alone. It holds
// bftest to what RabbitMQ does, with none of dueslag's code in between.
type bareWorld struct {
	t                *testing.T
	address, queue   string
	tls              *tls.Config
	reading, sending saslToken

	publish     func(bodies ...string)
	counts      func(until func(testbroker.Counts) bool) error
	silence     func()
	memoryAlarm func() (undo func())
}

type saslToken string

func (saslToken) Mechanism() string  { return "EXTERNAL" }
func (s saslToken) Response() string { return string(s) }

func eachBareWorld(t *testing.T, s brokerSetup, test func(*testing.T, *bareWorld)) {
	t.Run("bftest", func(t *testing.T) { test(t, bareDouble(t, s.double(t))) })
	t.Run("rabbitmq", func(t *testing.T) { test(t, bareRabbit(t, s.rabbit(t), s.queue)) })
}

func bareDouble(t *testing.T, server *bftest.Server) *bareWorld {
	token := func(audience string) saslToken {
		issued, err := server.IssueToken(bftest.TokenOptions{Audience: audience})
		must(t, err)
		return saslToken(issued.Assertion())
	}
	t.Cleanup(func() { equal(t, "protocol errors", server.Stats().ProtocolErrors, nil) })
	return &bareWorld{
		t: t, address: server.Address(), queue: bftest.DefaultDueslag,
		tls:     server.Certificate().ClientTLS(server.RootCAs()),
		reading: token(sts.EntityModtag), sending: token(sts.EntityAfsend),
		publish: func(bodies ...string) { publish(server, asBytes(bodies)...) },
		counts: func(until func(testbroker.Counts) bool) error {
			return server.Wait(bounded(t), func(s bftest.Stats) bool {
				return until(testbroker.Counts{Ready: s.Ready, Unacked: s.Unacked, Consumers: s.Consumers})
			})
		},
		silence: server.SilenceLink, memoryAlarm: server.MemoryAlarm,
	}
}

func bareRabbit(t *testing.T, broker *testbroker.Broker, kind testbroker.QueueKind) *bareWorld {
	queue, link := broker.NewQueue(t, kind), newRelay(t, broker.Address)
	admin, err := broker.Dial(bounded(t))
	must(t, err)
	defer admin.Close()
	ch, err := admin.Channel()
	must(t, err)
	must(t, ch.ExchangeDeclare(testbroker.SendExchange, "fanout", false, false, false, false, nil))
	return &bareWorld{
		t: t, address: link.Address, queue: queue,
		tls:     &tls.Config{RootCAs: broker.RootCAs, Certificates: []tls.Certificate{broker.Certificate}},
		reading: saslToken(broker.Token), sending: saslToken(broker.Token),
		publish: func(bodies ...string) { must(t, broker.Publish(bounded(t), queue, asBytes(bodies)...)) },
		counts:  func(until func(testbroker.Counts) bool) error { return broker.Await(bounded(t), queue, until) },
		silence: link.Silence,
		memoryAlarm: func() (undo func()) {
			must(t, broker.SetMemoryAlarm(bounded(t), true))
			return func() { must(t, broker.SetMemoryAlarm(context.WithoutCancel(t.Context()), false)) }
		},
	}
}

func asBytes(texts []string) (bodies [][]byte) {
	for _, text := range texts {
		bodies = append(bodies, []byte(text))
	}
	return bodies
}

func (w *bareWorld) await(want testbroker.Counts) {
	w.t.Helper()
	must(w.t, w.counts(func(got testbroker.Counts) bool { return got == want }))
}

func (w *bareWorld) dial(token saslToken, heartbeat time.Duration) *amqp.Connection {
	w.t.Helper()
	conn, err := amqp.DialConfig("amqps://"+w.address, amqp.Config{
		Vhost: testbroker.Vhost, SASL: []amqp.Authentication{token}, TLSClientConfig: w.tls.Clone(), Heartbeat: heartbeat,
	})
	must(w.t, err)
	w.t.Cleanup(func() { _ = conn.CloseDeadline(time.Now().Add(time.Second)) })
	return conn
}

func (w *bareWorld) connect() *amqp.Connection { return w.dial(w.reading, time.Minute) }

func (w *bareWorld) open(conn *amqp.Connection) *amqp.Channel {
	w.t.Helper()
	ch, err := conn.Channel()
	must(w.t, err)
	return ch
}

func (w *bareWorld) subscribe(ch *amqp.Channel, tag string, prefetch int) <-chan amqp.Delivery {
	w.t.Helper()
	must(w.t, ch.Qos(prefetch, 0, false))
	deliveries, err := ch.Consume(w.queue, tag, false, false, false, false, nil)
	must(w.t, err)
	return deliveries
}

// expect receives these bodies in order. A redelivered one is written "a*", or
// "a*2" if it has an x-delivery-count of 2.
func (w *bareWorld) expect(deliveries <-chan amqp.Delivery, want ...string) (last amqp.Delivery) {
	w.t.Helper()
	var got []string
	for range want {
		last = receive(w.t, deliveries)
		got = append(got, describeDelivery(last))
	}
	equal(w.t, "deliveries", got, want)
	return last
}

func describeDelivery(d amqp.Delivery) string {
	text := string(d.Body)
	if d.Redelivered {
		text += "*"
	}
	if count, ok := d.Headers["x-delivery-count"].(int64); ok {
		text += fmt.Sprint(count)
	}
	return text
}

// takeAndClose subscribes for just these deliveries, and acknowledges none.
func (w *bareWorld) takeAndClose(want ...string) {
	w.t.Helper()
	ch := w.open(w.connect())
	w.expect(w.subscribe(ch, "taker", len(want)), want...)
	must(w.t, ch.Close())
	must(w.t, w.counts(func(c testbroker.Counts) bool { return c.Unacked == 0 }))
}

func wantException(t *testing.T, err error, code int, text string) {
	t.Helper()
	if e, _ := errors.AsType[*amqp.Error](err); e == nil || !e.Server || e.Code != code || !strings.Contains(e.Reason, text) {
		t.Errorf("got %v, want %d %q from the broker", err, code, text)
	}
}
