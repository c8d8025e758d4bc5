package bftest_test

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl/sts"
)

func TestPublishedMessageIsDeliveredAndAcked(t *testing.T) {
	srv := bftest.New(t)
	_, deliveries := subscribe(t, connect(t, srv), 10)
	check(t, srv.Dueslag().WaitSubscribed(bounded(t)))
	h := kuvert.New(testType)
	m := srv.Publish(h)

	d := next(t, deliveries)
	equal(t, "BeskedId", must(kuvert.Decode(d.Body)).BeskedID, h.BeskedID)
	equal(t, "length of message-id", len(d.MessageId), 36)
	check(t, d.Ack(false))
	check(t, m.WaitAcked(bounded(t)))
	equal(t, "counters", srv.Stats().DueslagStats, bftest.DueslagStats{Consumers: 1, MaxUnacked: 1, Delivered: 1, Acked: 1, ConsumeRequests: 1})
}

func TestRawMessagesArriveByteForByte(t *testing.T) {
	srv := bftest.New(t)
	_, deliveries := subscribe(t, connect(t, srv, func(c *amqp.Config) { c.FrameSize = 4096 }), 0)
	for _, size := range []int{0, 1, 4088, 4089, 1 << 20} {
		body := bytes.Repeat([]byte{0xCE}, size)
		srv.Dueslag().PublishRaw(bftest.Raw{Body: body, MessageID: "\x00\xff", Headers: map[string]string{"k": "\xff\x00"}})
		d := next(t, deliveries)
		if !bytes.Equal(d.Body, body) || d.MessageId != "\x00\xff" || d.Headers["k"] != "\xff\x00" {
			t.Errorf("size %d: got %d bytes, %q, %q", size, len(d.Body), d.MessageId, d.Headers)
		}
	}
}

func TestUnpublishableMessagesSayWhy(t *testing.T) {
	srv := bftest.New(t)
	for want, m := range map[string]*bftest.Message{
		"PublishRaw takes invalid": srv.Publish(&kuvert.Haendelsesbesked{}),
		"at most 255 bytes":        srv.Dueslag().PublishRaw(bftest.Raw{MessageID: strings.Repeat("x", 256)}),
		"do not fit in a frame":    srv.Dueslag().PublishRaw(bftest.Raw{Headers: map[string]string{"k": strings.Repeat("x", 1<<17)}}),
	} {
		errorContains(t, m.WaitAcked(bounded(t)), want)
	}
	equal(t, "ready", srv.Stats().Ready, 0)
}

func TestPrefetchAndMultipleAck(t *testing.T) {
	srv := bftest.New(t)
	publish(srv, "a", "b", "c", "d", "e")
	_, deliveries := subscribe(t, connect(t, srv), 3)
	got := expect(t, deliveries, "a", "b", "c")
	equal(t, "ready", srv.Stats().Ready, 2)

	check(t, got[1].Ack(true))
	check(t, expect(t, deliveries, "d", "e")[1].Ack(true))
	check(t, srv.Dueslag().WaitEmpty(bounded(t)))
	equal(t, "most unacked", srv.Stats().MaxUnacked, 3)
	equal(t, "acked", srv.Stats().Acked, 5)
}

func TestGlobalPrefetchIsSharedByAChannelsConsumers(t *testing.T) {
	srv := bftest.New(t)
	publish(srv, "a", "b", "c")
	ch := must(connect(t, srv).Channel())
	check(t, ch.Qos(2, 0, true))
	must(ch.Consume(bftest.DefaultDueslag, "", false, false, false, false, nil))
	must(ch.Consume(bftest.DefaultDueslag, "", false, false, false, false, nil))
	equal(t, "unacked", srv.Stats().Unacked, 2)
}

func TestRequeuedMessagesKeepTheirPlace(t *testing.T) {
	srv := bftest.New(t)
	publish(srv, "a", "b", "c", "d", "e")
	conn := connect(t, srv)
	ch, deliveries := subscribe(t, conn, 4)
	got := expect(t, deliveries, "a", "b", "c", "d")
	check(t, ch.Cancel("test", false))
	check(t, got[2].Reject(true))
	check(t, got[1].Nack(true, true))
	check(t, ch.Close())

	_, deliveries = subscribe(t, conn, 0)
	expect(t, deliveries, "a*", "b*", "c*", "d*", "e")
	equal(t, "requeued", srv.Stats().Requeued, 3)
	equal(t, "redelivered", srv.Stats().Redelivered, 4)
}

func TestRejectWithoutRequeueLosesTheMessage(t *testing.T) {
	srv := bftest.New(t)
	m := publish(srv, "a")
	_, deliveries := subscribe(t, connect(t, srv), 1)
	check(t, next(t, deliveries).Nack(false, false))
	errorContains(t, m.WaitAcked(bounded(t)), "rejected without requeue")
	equal(t, "discarded", srv.Stats().Discarded, 1)
}

func TestSecondAckIs406(t *testing.T) {
	srv := bftest.New(t)
	publish(srv, "a", "b")
	ch, deliveries := subscribe(t, connect(t, srv), 2)
	closed := closeOf(ch)
	second := expect(t, deliveries, "a", "b")[1]
	check(t, second.Ack(false))
	check(t, second.Ack(true))
	closedByBroker(t, next(t, closed), 406, "unknown delivery tag 2")
	equal(t, "protocol errors", len(srv.Stats().ProtocolErrors), 1)
	equal(t, "ready", srv.Stats().Ready, 1)
}

func TestGet(t *testing.T) {
	srv := bftest.New(t)
	publish(srv, "a", "b")
	ch := must(connect(t, srv).Channel())
	for i, want := range []string{"a", "b", ""} {
		d, ok, err := ch.Get(bftest.DefaultDueslag, want == "b")
		if err != nil || ok != (want != "") || string(d.Body) != want || ok && int(d.MessageCount) != 1-i {
			t.Fatalf("got %q, %d left, %v, %v; want %q", d.Body, d.MessageCount, ok, err, want)
		}
	}
	equal(t, "unacked", srv.Stats().Unacked, 1)
	check(t, ch.Ack(0, true))
	check(t, srv.Dueslag().WaitEmpty(bounded(t)))
}

func TestConsumersTakeTurns(t *testing.T) {
	srv := bftest.New(t)
	_, first := subscribe(t, connect(t, srv), 0)
	_, second := subscribe(t, connect(t, srv), 0)
	publish(srv, "a", "b", "c", "d")
	expect(t, first, "a", "c")
	expect(t, second, "b", "d")

	_, err := must(connect(t, srv).Channel()).Consume(bftest.DefaultDueslag, "", false, true, false, false, nil)
	closedByBroker(t, err, 403, "exclusive use")
}

func TestRightToADueslag(t *testing.T) {
	srv := bftest.New(t)
	other := must(srv.AddDueslag(bftest.DueslagOptions{CVR: otherCVR}))
	for _, test := range []struct {
		token   bftest.TokenOptions
		dueslag string
		code    int
	}{
		{bftest.TokenOptions{}, other.ID(), 403},
		{bftest.TokenOptions{Audience: sts.EntityAfsend}, bftest.DefaultDueslag, 403},
		{bftest.TokenOptions{}, testType, 404},
		{bftest.TokenOptions{}, strings.ToUpper(bftest.DefaultDueslag), 404},
	} {
		conn := must(dial(t, srv, issue(srv, test.token)))
		_, err := must(conn.Channel()).Consume(test.dueslag, "", false, false, false, false, nil)
		closedByBroker(t, err, test.code, test.dueslag)
		_, _, err = must(conn.Channel()).Get(test.dueslag, false)
		closedByBroker(t, err, test.code, test.dueslag)
	}
	equal(t, "consume requests", srv.Stats().ConsumeRequests, 4)

	srv.Publish(kuvert.New(testType))
	conn := must(dial(t, srv, issue(srv, bftest.TokenOptions{CVR: otherCVR})))
	if _, ok, err := must(conn.Channel()).Get(other.ID(), true); !ok {
		t.Errorf("the owner got no message: %v", err)
	}
}

func TestConfiguringIsRefused(t *testing.T) {
	srv := bftest.New(t)
	conn := connect(t, srv)
	_, err := must(conn.Channel()).QueueDeclarePassive(bftest.DefaultDueslag, true, false, false, false, nil)
	closedByBroker(t, err, 403, "cannot be declared")
	closedByBroker(t, must(conn.Channel()).QueueBind(bftest.DefaultDueslag, "", "x", false, nil), 403, "cannot be declared")
	closedByBroker(t, must(conn.Channel()).ExchangeDeclare("x", "direct", true, false, false, false, nil), 403, "cannot be declared")
	equal(t, "protocol errors", len(srv.Stats().ProtocolErrors), 2) // a passive declare is none
}

func TestBadOptionsSayWhy(t *testing.T) {
	srv := bftest.New(t)
	for want, options := range map[string]bftest.DueslagOptions{
		"not a UUID":    {ID: "inbox"},
		"added before":  {ID: bftest.DefaultDueslag},
		"eight digits":  {CVR: "DK123456"},
		"https address": {Push: bftest.Push{URL: "http://127.0.0.1/"}},
	} {
		_, err := srv.AddDueslag(options)
		errorContains(t, err, want)
	}
	for want, options := range map[string]bftest.Options{
		"cannot be negative":  {TokenLifetime: -1},
		"starting the broker": {Address: srv.Address()},
		"starting the STS":    {STSAddress: srv.Address()},
	} {
		_, err := bftest.Start(options)
		errorContains(t, err, want)
	}
}

func TestWaitsEndWithTheContextOrTheServer(t *testing.T) {
	srv := bftest.New(t)
	m := publish(srv, "a")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	err := m.WaitAcked(ctx)
	equal(t, "is Canceled", errors.Is(err, context.Canceled), true)
	errorContains(t, err, "Ready:1")

	go srv.Close()
	errorContains(t, srv.Dueslag().WaitEmpty(bounded(t)), "the server is closed")
}

func BenchmarkStart(b *testing.B) {
	for b.Loop() {
		must(bftest.Start(bftest.Options{})).Close()
	}
}

func BenchmarkDeliverAndAck(b *testing.B) {
	srv := bftest.New(b)
	raw := bftest.Raw{Body: make([]byte, 4096)}
	for range b.N {
		srv.Dueslag().PublishRaw(raw)
	}
	conn := connect(b, srv)
	b.ResetTimer()
	_, deliveries := subscribe(b, conn, 256)
	for range b.N {
		check(b, (<-deliveries).Ack(false))
	}
	check(b, srv.Dueslag().WaitEmpty(b.Context()))
}
