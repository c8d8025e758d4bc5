package bftest_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
	"go.uber.org/goleak"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/sasl"
)

const (
	deadline = time.Minute
	testType = "7654895c-a3f3-4c77-8afd-4c77330f963c"
	otherCVR = "11111111"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// must is for set-up that is not expected to fail: the panic fails the test.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func equal[T comparable](tb testing.TB, what string, got, want T) {
	tb.Helper()
	if got != want {
		tb.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func contains(tb testing.TB, got, want string) {
	tb.Helper()
	if !strings.Contains(got, want) {
		tb.Fatalf("got %q, want it to contain %q", got, want)
	}
}

func errorContains(tb testing.TB, err error, want string) {
	tb.Helper()
	if err == nil {
		tb.Fatalf("got no error, want %q", want)
	}
	contains(tb, err.Error(), want)
}

func closedByBroker(tb testing.TB, err error, code int, text string) {
	tb.Helper()
	e, _ := errors.AsType[*amqp.Error](err)
	if e == nil || !e.Server || e.Code != code || !strings.Contains(e.Reason, text) {
		tb.Fatalf("got %v, want %d %q from the broker", err, code, text)
	}
}

func bounded(tb testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(tb.Context(), deadline)
	tb.Cleanup(cancel)
	return ctx
}

func next[T any](tb testing.TB, c <-chan T) (v T) {
	tb.Helper()
	select {
	case v = <-c:
	case <-time.After(deadline):
		tb.Fatal("nothing arrived")
	}
	return v
}

func await(tb testing.TB, srv *bftest.Server, until func(bftest.Stats) bool) {
	tb.Helper()
	check(tb, srv.Wait(bounded(tb), until))
}

// external presents any text as the token.
type external string

func (external) Mechanism() string  { return "EXTERNAL" }
func (e external) Response() string { return string(e) }

func issue(srv *bftest.Server, options bftest.TokenOptions) external {
	return presented(must(srv.IssueToken(options)))
}

func presented(token *sasl.Token) external { return external(token.Assertion()) }

// dial logs in with bare amqp091-go.
func dial(tb testing.TB, srv *bftest.Server, token external, adjust ...func(*amqp.Config)) (*amqp.Connection, error) {
	config := amqp.Config{
		Vhost:           "BF",
		SASL:            []amqp.Authentication{token},
		TLSClientConfig: srv.Certificate().ClientTLS(srv.RootCAs()),
		Heartbeat:       deadline,
	}
	for _, f := range adjust {
		f(&config)
	}
	conn, err := amqp.DialConfig("amqps://"+srv.Address(), config)
	if conn != nil {
		tb.Cleanup(func() { _ = conn.CloseDeadline(time.Now()) })
	}
	return conn, err
}

func connect(tb testing.TB, srv *bftest.Server, adjust ...func(*amqp.Config)) *amqp.Connection {
	return must(dial(tb, srv, issue(srv, bftest.TokenOptions{}), adjust...))
}

func subscribe(tb testing.TB, conn *amqp.Connection, prefetch int) (*amqp.Channel, <-chan amqp.Delivery) {
	ch := must(conn.Channel())
	check(tb, ch.Qos(prefetch, 0, false))
	return ch, must(ch.Consume(bftest.DefaultDueslag, "test", false, false, false, false, nil))
}

func closeOf(c interface {
	NotifyClose(chan *amqp.Error) chan *amqp.Error
},
) <-chan *amqp.Error {
	return c.NotifyClose(make(chan *amqp.Error, 1))
}

func publish(srv *bftest.Server, bodies ...string) (last *bftest.Message) {
	for _, body := range bodies {
		last = srv.Dueslag().PublishRaw(bftest.Raw{Body: []byte(body)})
	}
	return last
}

// expect receives these bodies in order. A redelivered one is written "a*".
func expect(tb testing.TB, deliveries <-chan amqp.Delivery, bodies ...string) (got []amqp.Delivery) {
	tb.Helper()
	for _, want := range bodies {
		d := next(tb, deliveries)
		body := string(d.Body)
		if d.Redelivered {
			body += "*"
		}
		equal(tb, "delivery", body, want)
		got = append(got, d)
	}
	return got
}
