package contract

import (
	"fmt"
	"net"
	"sync"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/internal/testing/relay"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
)

// A world is a dueslag on one of the two brokers, and a store for it.
type world struct {
	ledger.Ledger
	database ledger.Database
	cfg      beskedfordeler.Config

	publish func(bodies ...[]byte)
	// await waits for the broker to hold so many messages; any number ready, if that is negative.
	await           func(ready, unacked int)
	cut             func()
	remove, restore func()
	// silence lets nothing through the open connections, not even their end. The
	// broker gives them up within three heartbeat intervals. New ones work.
	silence func()
}

// A brokerSetup is how the broker and its queue differ from the usual.
type brokerSetup struct {
	queue testbroker.QueueKind
	// shortAckTimeout is [testbroker.ShortAckTimeout] in place of 30 minutes.
	shortAckTimeout bool
}

// strictRabbit has every limit that a test can reach, since each further
// configuration costs a start.
var strictRabbit = testbroker.Config{AckTimeout: testbroker.ShortAckTimeout, Settings: fmt.Sprint("max_message_size = ", strictMessageSize)}

const strictMessageSize = 1 << 20

func (s brokerSetup) rabbit(t *testing.T) *testbroker.Broker {
	if s.shortAckTimeout {
		return testbroker.Shared(t, strictRabbit)
	}
	return testbroker.Shared(t, testbroker.Config{})
}

// double returns a bftest that behaves as the setup's RabbitMQ does.
func (s brokerSetup) double(t *testing.T) *bftest.Server {
	server := bftest.New(t)
	server.AllowPassiveDeclare()
	if s.queue.Quorum || s.queue.DeliveryLimit > 0 {
		server.Dueslag().QuorumQueue(s.queue.DeliveryLimit)
	}
	if s.queue.SingleActiveConsumer {
		server.Dueslag().SingleActiveConsumer()
	}
	if s.shortAckTimeout {
		server.AckTimeout(testbroker.ShortAckTimeout)
		server.LimitMessageSize(strictMessageSize)
	}
	return server
}

// eachWorldWith is eachWorld with a setup. Both brokers answer passive declares.
func eachWorldWith(t *testing.T, s brokerSetup, test func(*testing.T, *world)) {
	t.Run("bftest+sqlite", func(t *testing.T) { test(t, onDouble(t, s.double(t), inbox.SQLite)) })
	t.Run("rabbitmq+postgres", func(t *testing.T) { test(t, onRabbit(t, s.rabbit(t), inbox.Postgres, s.queue)) })
}

// eachWorld runs a contract test on the double and on the real thing.
func eachWorld(t *testing.T, test func(*testing.T, *world)) {
	t.Run("bftest+sqlite", func(t *testing.T) { test(t, onDouble(t, bftest.New(t), inbox.SQLite)) })
	t.Run("rabbitmq+postgres", func(t *testing.T) { test(t, onRabbit(t, testbroker.Shared(t, testbroker.Config{}), inbox.Postgres)) })
}

// eachStore runs a test that needs the double's faults on both databases.
func eachStore(t *testing.T, test func(*testing.T, *bftest.Server, *world)) {
	for _, dialect := range []inbox.Dialect{inbox.SQLite, inbox.Postgres} {
		t.Run(string(dialect), func(t *testing.T) {
			server := bftest.New(t)
			test(t, server, onDouble(t, server, dialect))
		})
	}
}

func newWorld(t *testing.T, cfg beskedfordeler.Config, dialect inbox.Dialect) *world {
	w := &world{database: ledger.Empty(t, dialect), cfg: cfg}
	w.Ledger = w.database.Open(t)
	w.cfg.Store = w.Store
	return w
}

func onDouble(t *testing.T, server *bftest.Server, dialect inbox.Dialect) *world {
	w := newWorld(t, server.Config(), dialect)
	w.publish = func(bodies ...[]byte) { publish(server, bodies...) }
	w.await = func(ready, unacked int) {
		t.Helper()
		must(t, server.Wait(bounded(t), func(s bftest.Stats) bool { return (ready < 0 || s.Ready == ready) && s.Unacked == unacked }))
	}
	w.cut, w.remove, w.restore = server.CutLink, server.Dueslag().Remove, server.Dueslag().Restore
	w.silence = server.SilenceLink
	t.Cleanup(func() {
		equal(t, "protocol errors", len(server.Stats().ProtocolErrors), 0)
		equal(t, "rejected messages", server.Stats().Discarded+server.Dueslag().Stats().Requeued, 0)
	})
	return w
}

func publish(server *bftest.Server, bodies ...[]byte) {
	for _, body := range bodies {
		server.Dueslag().PublishRaw(bftest.Raw{Body: body})
	}
}

func rabbitConfig(t *testing.T, broker *testbroker.Broker, kind ...testbroker.QueueKind) beskedfordeler.Config {
	cert, err := oces.FromTLS(broker.Certificate)
	must(t, err)
	return beskedfordeler.Config{
		Environment: beskedfordeler.Environment{Address: broker.Address, RootCAs: broker.RootCAs},
		Certificate: cert, Tokens: sasl.File(broker.TokenFile), Dueslag: broker.NewQueue(t, kind...), Store: beskedfordeler.NewMemoryStore(),
	}
}

func onRabbit(t *testing.T, broker *testbroker.Broker, dialect inbox.Dialect, kind ...testbroker.QueueKind) *world {
	w := newWorld(t, rabbitConfig(t, broker, kind...), dialect)
	queue := w.cfg.Dueslag
	link := newRelay(t, broker.Address)
	w.cfg.Environment.Address, w.cut, w.silence = link.Address, link.Cut, link.Silence
	w.publish = func(bodies ...[]byte) { must(t, broker.Publish(bounded(t), queue, bodies...)) }
	w.await = func(ready, unacked int) {
		t.Helper()
		must(t, broker.Await(bounded(t), queue, func(c testbroker.Counts) bool { return (ready < 0 || c.Ready == ready) && c.Unacked == unacked }))
	}
	w.remove = func() { must(t, broker.DeleteQueue(bounded(t), queue)) }
	w.restore = func() { must(t, broker.CreateQueue(bounded(t), queue, kind...)) }
	return w
}

func newRelay(t *testing.T, target string) *relay.Relay {
	r, err := relay.Start(target, nil)
	must(t, err)
	t.Cleanup(r.Close)
	return r
}

// serve hands each connection to a loopback port to f, and closes it afterwards.
func serve(t *testing.T, f func(net.Conn)) (address string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	var wg sync.WaitGroup
	wg.Go(func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			wg.Go(func() {
				defer conn.Close()
				f(conn)
			})
		}
	})
	t.Cleanup(func() {
		l.Close()
		wg.Wait()
	})
	return l.Addr().String()
}
