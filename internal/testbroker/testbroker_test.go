package testbroker

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
	"go.uber.org/goleak"

	"github.com/dueslag/dueslag/internal/testing/testproc"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dial func(context.Context) (*amqp.Connection, error)) *amqp.Channel {
	t.Helper()
	conn, err := dial(t.Context())
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	channel, err := conn.Channel()
	must(t, err)
	return channel
}

func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case v := <-from:
		return v
	case <-time.After(time.Minute):
		t.Fatal("nothing arrived")
		panic("unreachable")
	}
}

func await(t *testing.T, b *Broker, queue string, want Counts) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must(t, b.Await(ctx, queue, func(c Counts) bool { return c == want }))
}

func TestBroker(t *testing.T) {
	for _, runtime := range []Runtime{Local, Container} {
		t.Run(string(runtime), func(t *testing.T) {
			b := New(t, Config{Runtime: runtime})
			defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
			for _, kind := range []QueueKind{{}, {Quorum: true}, {DeliveryLimit: 3, SingleActiveConsumer: true}} {
				t.Run(fmt.Sprintf("counts follow a consumer of %+v", kind), func(t *testing.T) { testCounts(t, b, kind) })
			}
			t.Run("the client may not declare or fill a queue", func(t *testing.T) { testPermissions(t, b) })
			t.Run("the client may send and get a reply", func(t *testing.T) { testSend(t, b) })
			t.Run("messages survive a restart and a crash", func(t *testing.T) { testRestarts(t, b) })

			must(t, b.Close())
			if conn, err := net.Dial("tcp", b.Address); err == nil {
				conn.Close()
				t.Error("the broker still listens")
			}
			if _, err := os.Stat(b.KeyFile); !errors.Is(err, os.ErrNotExist) {
				t.Errorf("the key file is still there: %v", err)
			}
		})
	}
}

func testCounts(t *testing.T, b *Broker, kind QueueKind) {
	queue := b.NewQueue(t, kind)
	must(t, b.Publish(t.Context(), queue, []byte("a"), []byte("b"), []byte("c")))
	if got, err := b.Counts(t.Context(), queue); err != nil || got != (Counts{Ready: 3}) {
		t.Fatalf("right after a publish: %+v, %v", got, err)
	}

	channel := open(t, b.DialClient)
	must(t, channel.Qos(2, 0, false))
	deliveries, err := channel.Consume(queue, "", false, false, false, false, nil)
	must(t, err)
	await(t, b, queue, Counts{Ready: 1, Unacked: 2, Consumers: 1})
	for _, want := range []string{"a", "b", "c"} {
		delivery := receive(t, deliveries)
		if string(delivery.Body) != want {
			t.Fatalf("got %q, want %q", delivery.Body, want)
		}
		must(t, delivery.Ack(false))
	}
	await(t, b, queue, Counts{Consumers: 1})

	must(t, b.Publish(t.Context(), queue, []byte("d")))
	must(t, channel.Cancel(receive(t, deliveries).ConsumerTag, false))
	await(t, b, queue, Counts{Unacked: 1})

	must(t, b.DeleteQueue(t.Context(), queue))
	if _, err := b.Counts(t.Context(), queue); !errors.Is(err, ErrNoQueue) {
		t.Errorf("Counts of a deleted queue: %v", err)
	}
	if b.Publish(t.Context(), queue, []byte("lost")) == nil {
		t.Error("Publish to a deleted queue succeeded")
	}
}

func testPermissions(t *testing.T, b *Broker) {
	_, err := open(t, b.DialClient).QueueDeclare("mine", true, false, false, false, nil)
	if refusal, ok := errors.AsType[*amqp.Error](err); !ok || refusal.Code != amqp.AccessRefused {
		t.Errorf("declare: %v", err)
	}
	channel := open(t, b.DialClient)
	closed := channel.NotifyClose(make(chan *amqp.Error, 1))
	must(t, channel.Publish("", b.NewQueue(t), false, false, amqp.Publishing{}))
	if refusal := receive(t, closed); refusal.Code != amqp.AccessRefused {
		t.Errorf("publish: %v", refusal)
	}
}

func testSend(t *testing.T, b *Broker) {
	const replyTo = "amq.rabbitmq.reply-to"
	queue, responder := b.NewQueue(t), open(t, b.Dial)
	must(t, responder.ExchangeDeclare(SendExchange, amqp.ExchangeFanout, true, false, false, false, nil))
	must(t, responder.QueueBind(queue, "", SendExchange, false, nil))
	requests, err := responder.Consume(queue, "", true, false, false, false, nil)
	must(t, err)

	client := open(t, b.DialClient)
	replies, err := client.Consume(replyTo, "", true, false, false, false, nil)
	must(t, err)
	must(t, client.Publish(SendExchange, "", true, false, amqp.Publishing{ReplyTo: replyTo}))
	must(t, responder.Publish("", receive(t, requests).ReplyTo, false, false, amqp.Publishing{Body: []byte("20")}))
	if reply := receive(t, replies); string(reply.Body) != "20" {
		t.Errorf("reply %q", reply.Body)
	}
}

func testRestarts(t *testing.T, b *Broker) {
	queue := b.NewQueue(t)
	must(t, b.Publish(t.Context(), queue, []byte("a")))
	for i, restart := range []struct {
		do   func(context.Context) error
		code int
	}{{b.Restart, amqp.ConnectionForced}, {b.Crash, amqp.FrameError}} {
		closed := open(t, b.DialClient).NotifyClose(make(chan *amqp.Error, 1))
		must(t, restart.do(t.Context()))
		if reason := receive(t, closed); reason.Code != restart.code {
			t.Errorf("closed with %v, want code %d", reason, restart.code)
		}
		must(t, b.Publish(t.Context(), queue, []byte("b")))
		await(t, b, queue, Counts{Ready: i + 2})
	}
}

func TestStockFrameLimitRefusesTheToken(t *testing.T) {
	b := New(t, Config{InitialFrameMax: 8192})
	if _, err := b.DialClient(t.Context()); !errors.Is(err, amqp.ErrCredentials) {
		t.Fatalf("a token of %d bytes: %v", len(b.Token), err)
	}
}

func TestAnAbsentImageIsNotPulled(t *testing.T) {
	registry := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		t.Errorf("the registry was asked for %s", r.URL)
	}))
	defer registry.Close()
	t.Setenv(imageVariable, registry.Listener.Addr().String()+"/absent")
	_, err := Start(t.Context(), Config{})
	if _, ok := errors.AsType[*testproc.MissingError](err); !ok {
		t.Fatalf("Start: %v", err)
	}
}

func TestAFailedStartShowsTheLog(t *testing.T) {
	_, err := Start(t.Context(), Config{Runtime: Local, Settings: "no_such_setting = 1"})
	if _, missing := errors.AsType[*testproc.MissingError](err); missing {
		testproc.Check(t, err)
	}
	if err == nil || !strings.Contains(err.Error(), "failed_to_prepare_configuration") {
		t.Fatalf("Start: %v", err)
	}
}
