package bftest_test

import (
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/sasl/sts"

	amqp "github.com/rabbitmq/amqp091-go"
)

// What RabbitMQ can show as well is tested on both, in test/contract.

func TestCancelOnAckTimeoutTakesMessagesBackAndIgnoresLateAcks(t *testing.T) {
	srv := bftest.New(t)
	publish(srv, "a", "b")
	ch, deliveries := subscribe(t, connect(t, srv), 2)
	cancelled := ch.NotifyCancel(make(chan string, 1))
	late := expect(t, deliveries, "a", "b")

	undo := srv.CancelOnAckTimeout(time.Millisecond)
	equal(t, "cancelled", next(t, cancelled), "test")
	undo()
	check(t, late[0].Ack(false))
	check(t, late[1].Ack(true))
	expect(t, must(ch.Consume(bftest.DefaultDueslag, "again", false, false, false, false, nil)), "a*", "b*")
	equal(t, "acked", srv.Stats().Acked, 0)
	equal(t, "protocol errors", len(srv.Stats().ProtocolErrors), 0)
}

func TestCancelOnAckTimeoutClosesAChannelWithNoConsumer(t *testing.T) {
	srv := bftest.New(t)
	srv.CancelOnAckTimeout(time.Millisecond)
	publish(srv, "a")
	ch := must(connect(t, srv).Channel())
	closed := closeOf(ch)
	_, _, _ = ch.Get(bftest.DefaultDueslag, false) // the close may overtake the answer
	closedByBroker(t, next(t, closed), 406, "timed out")
}

func TestADroppedMessageIsCountedAndReported(t *testing.T) {
	srv := bftest.New(t)
	srv.Dueslag().QuorumQueue(1)
	message := publish(srv, "a")
	conn := connect(t, srv)
	for _, want := range []string{"a", "a*"} {
		ch, deliveries := subscribe(t, conn, 1)
		expect(t, deliveries, want)
		check(t, ch.Close())
	}
	equal(t, "dropped", srv.Stats().Dropped, 1)
	errorContains(t, message.WaitAcked(bounded(t)), "delivery limit")
}

func TestCloseEndsBlockedAndSilencedConnections(t *testing.T) {
	srv := bftest.New(t)
	srv.MemoryAlarm()
	conn := must(dial(t, srv, issue(srv, bftest.TokenOptions{Audience: sts.EntityAfsend})))
	blocking := conn.NotifyBlocked(make(chan amqp.Blocking, 1))
	check(t, must(conn.Channel()).Publish("AFSEND_BESKED_EXCHANGE", "", false, false, amqp.Publishing{}))
	next(t, blocking)
	connect(t, srv)
	srv.SilenceLink()

	srv.Close()
	equal(t, "connections", srv.Stats().Connections, 0)
	equal(t, "sends", srv.Stats().Sends, 0)
}
