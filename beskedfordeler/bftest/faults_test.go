package bftest_test

import (
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
)

func lostLink(t *testing.T, reason *amqp.Error) {
	t.Helper()
	if reason == nil || reason.Server {
		t.Fatalf("got %v, want a link lost without a word", reason)
	}
}

func TestCutLink(t *testing.T) {
	srv := bftest.New(t)
	publish(srv, "a", "b")
	conn := connect(t, srv)
	closed := closeOf(conn)
	_, deliveries := subscribe(t, conn, 1)
	expect(t, deliveries, "a")
	srv.CutLink()
	lostLink(t, next(t, closed))

	_, deliveries = subscribe(t, connect(t, srv), 0)
	expect(t, deliveries, "a*", "b")
}

func TestStallLink(t *testing.T) {
	t.Parallel()
	srv := bftest.New(t)
	conn := connect(t, srv, func(c *amqp.Config) { c.Heartbeat = 2 * time.Second })
	closed := closeOf(conn)
	_, deliveries := subscribe(t, conn, 0)
	srv.StallLink()
	publish(srv, "a")
	reason := next(t, closed)
	lostLink(t, reason)
	contains(t, reason.Reason, "timeout")
	equal(t, "body through a stalled link", string(next(t, deliveries).Body), "")

	_, deliveries = subscribe(t, connect(t, srv), 0)
	expect(t, deliveries, "a*")
}

func TestCloseConnectionsAndChannels(t *testing.T) {
	srv := bftest.New(t)
	publish(srv, "a")
	conn := connect(t, srv)
	connClosed := closeOf(conn)
	ch, deliveries := subscribe(t, conn, 0)
	chClosed := closeOf(ch)
	expect(t, deliveries, "a")

	srv.CloseChannels(406, "ack overdue")
	closedByBroker(t, next(t, chClosed), 406, "ack overdue")
	_, deliveries = subscribe(t, conn, 0)
	expect(t, deliveries, "a*")

	srv.CloseConnections(320, "shutdown")
	closedByBroker(t, next(t, connClosed), 320, "shutdown")
	await(t, srv, func(s bftest.Stats) bool { return s.Connections == 0 && s.Ready == 1 })
	equal(t, "protocol errors", len(srv.Stats().ProtocolErrors), 0)
}

func TestExpireTokens(t *testing.T) {
	srv := bftest.New(t)
	token := issue(srv, bftest.TokenOptions{})
	closed := closeOf(must(dial(t, srv, token)))
	srv.ExpireTokens()
	closedByBroker(t, next(t, closed), 320, "token has expired")
	refusedSilently(t, srv, token, "expired")
	connect(t, srv)
}

func TestRemoveAndRestore(t *testing.T) {
	srv := bftest.New(t)
	held, waiting := publish(srv, "a"), publish(srv, "b")
	conn := connect(t, srv)
	ch, deliveries := subscribe(t, conn, 1)
	cancelled := ch.NotifyCancel(make(chan string, 1))
	expect(t, deliveries, "a")

	srv.Dueslag().Remove()
	equal(t, "cancelled consumer", next(t, cancelled), "test")
	errorContains(t, waiting.Err(), "removed")
	errorContains(t, publish(srv, "c").Err(), "removed")
	_, err := must(conn.Channel()).Consume(bftest.DefaultDueslag, "", false, false, false, false, nil)
	closedByBroker(t, err, 404, "no queue")

	srv.Dueslag().Restore()
	check(t, ch.Close())
	errorContains(t, held.Err(), "removed")
	publish(srv, "d")
	_, deliveries = subscribe(t, conn, 0)
	expect(t, deliveries, "d")
}

func TestRefusalsCountDown(t *testing.T) {
	srv := bftest.New(t)
	token := issue(srv, bftest.TokenOptions{})
	srv.RefuseLogins(2)
	srv.RefuseConnections(1, "connection limit reached")
	refusedSilently(t, srv, token, "RefuseLogins")
	refusedSilently(t, srv, token, "RefuseLogins")
	_, err := dial(t, srv, token)
	closedByBroker(t, err, 530, "connection limit reached")
	must(dial(t, srv, token))
	equal(t, "logins", srv.Stats().Logins, 1)
}

func TestCutLinkOnAck(t *testing.T) {
	srv := bftest.New(t)
	m := publish(srv, "a")
	srv.CutLinkOnAck(1)
	conn := connect(t, srv)
	closed := closeOf(conn)
	_, deliveries := subscribe(t, conn, 0)
	check(t, next(t, deliveries).Ack(false))
	lostLink(t, next(t, closed))

	_, deliveries = subscribe(t, connect(t, srv), 0)
	check(t, expect(t, deliveries, "a*")[0].Ack(false))
	check(t, m.WaitAcked(bounded(t)))
	equal(t, "acked", srv.Stats().Acked, 1)
}

func TestDeliverTwice(t *testing.T) {
	srv := bftest.New(t)
	m := publish(srv, "a", "b")
	undo := srv.DeliverTwice()
	_, deliveries := subscribe(t, connect(t, srv), 1)
	for _, body := range []string{"a", "a*", "b", "b*"} {
		check(t, expect(t, deliveries, body)[0].Ack(false))
	}
	check(t, m.WaitAcked(bounded(t)))
	equal(t, "acked", srv.Stats().Acked, 4)

	undo()
	publish(srv, "c")
	equal(t, "ready", srv.Stats().Ready, 0)
}

func TestOneAtATime(t *testing.T) {
	srv := bftest.New(t)
	publish(srv, "a", "b", "c", "d")
	undo := srv.OneAtATime()
	_, deliveries := subscribe(t, connect(t, srv), 100)
	check(t, expect(t, deliveries, "a")[0].Ack(false))
	expect(t, deliveries, "b")
	equal(t, "most unacked", srv.Stats().MaxUnacked, 1)
	undo()
	expect(t, deliveries, "c", "d")
}

func TestUnknownFieldTypeBreaksTheClientAndStays(t *testing.T) {
	srv := bftest.New(t)
	conn := connect(t, srv)
	closed := closeOf(conn)
	subscribe(t, conn, 0)
	srv.Dueslag().PublishRaw(bftest.Raw{UnknownFieldType: true})
	lostLink(t, next(t, closed))
	await(t, srv, func(s bftest.Stats) bool { return s.Ready == 1 && s.Delivered == 1 })
}
