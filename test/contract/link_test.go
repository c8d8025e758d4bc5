package contract

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/sasl"
)

var retryLine = regexp.MustCompile(`failures=(\d+) retry_in=(\S+)`)

// assertBacksOff checks that the logged failures count up, and that the third wait is longer than the first.
func assertBacksOff(t *testing.T, r *run) {
	t.Helper()
	var waits []time.Duration
	for i, line := range retryLine.FindAllStringSubmatch(r.logged(), 3) {
		equal(t, "failures", line[1], fmt.Sprint(i+1))
		wait, err := time.ParseDuration(line[2])
		must(t, err)
		waits = append(waits, wait)
	}
	if len(waits) < 3 || waits[2] <= waits[0] {
		t.Errorf("the waits do not grow: %v", waits)
	}
}

func TestBrokerThatSendsOneMessageAtATime(t *testing.T) {
	server := bftest.New(t)
	server.OneAtATime()
	w := onDouble(t, server, inbox.SQLite)
	w.publish(messages(numbered(20)...)...)
	drain(t, w.cfg, w.InTx(ledger.Record))
	equal(t, "ledger", w.Values(), numbered(20))
	equal(t, "most unacknowledged", server.Stats().MaxUnacked, 1)
}

func TestEveryConsumerResumesOnceAfterABrokerRestart(t *testing.T) {
	server := bftest.New(t)
	var runs []*run
	for i := range 3 {
		cfg := server.Config()
		cfg.CVR = fmt.Sprint("1000000", i)
		dueslag, err := server.AddDueslag(bftest.DueslagOptions{CVR: cfg.CVR})
		must(t, err)
		cfg.Dueslag = dueslag.ID()
		runs = append(runs, start(t, cfg, accept))
		runs[i].awaitLog("subscribed", 1)
	}
	server.RefuseConnections(4, "still starting")
	server.CloseConnections(320, "shutdown")
	for _, r := range runs {
		r.awaitLog("the broker said 320", 1)
		r.awaitLog("subscribed", 2)
	}
	equal(t, "consumers", server.Stats().Consumers, 3)
	equal(t, "subscriptions made", server.Stats().ConsumeRequests, 6)
}

func TestConsumerResumesAfterRabbitMQRestarts(t *testing.T) {
	broker := testbroker.Shared(t, testbroker.Config{})
	w := onRabbit(t, broker, inbox.SQLite)
	g := newGate()
	w.publish(messages("a", "b")...)
	r := start(t, w.cfg, w.recordThen(g))
	receive(t, g.reached)
	must(t, broker.Restart(t.Context()))
	r.settled(2)
	w.await(0, 0)
	equal(t, "ledger", w.Values(), []string{"a", "b"})
}

func TestAckLostAfterCommitIsRepeatedWithoutHandling(t *testing.T) {
	server := bftest.New(t)
	server.CutLinkOnAck(6) // more often than a message may kill the process
	publish(server, message("a"))
	r := drain(t, server.Config(), accept)
	equal(t, "calls", r.called(0), []string{"a"})
	equal(t, "duplicates", r.Status().Duplicates, 6)
}

func TestChannelClosedMidHandlerIsReportedCancelledAndResumed(t *testing.T) {
	server := bftest.New(t)
	g := newGate()
	publish(server, message("a"))
	r := start(t, server.Config(), g)
	receive(t, g.reached)
	server.CloseChannels(406, "delivery acknowledgement timed out")
	r.awaitLog("406 delivery acknowledgement timed out", 1)
	equal(t, "outcomes", r.settled(1), []string{"handled"})
	equal(t, "failures", r.Status().Failures, 0)
	must(t, server.Wait(bounded(t), func(s bftest.Stats) bool { return s.Connections == 1 && s.Acked == 1 }))
}

func TestSilentLinkIsGivenUp(t *testing.T) {
	server := bftest.New(t)
	cfg := server.Config()
	cfg.Heartbeat = time.Second
	r := start(t, cfg, accept)
	r.awaitLog("subscribed", 1)
	server.StallLink()
	publish(server, message("a"))
	r.awaitLog("heartbeats stopped", 1)
	equal(t, "calls", r.called(1), []string{"a"})
}

func TestStopIsBoundedWhateverTheBrokerDoes(t *testing.T) {
	for name, fault := range map[string]func(*bftest.Server){
		"racing close":     func(s *bftest.Server) { s.CloseConnections(320, "shutdown") },
		"withheld closeok": func(s *bftest.Server) { s.WithholdCloseOK() },
		"silence":          (*bftest.Server).StallLink,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := bftest.New(t, bftest.Options{Heartbeat: time.Hour})
			cfg := server.Config()
			cfg.Heartbeat = time.Hour // or the heartbeat would end the wait
			r := start(t, cfg, accept)
			r.awaitLog("subscribed", 1)
			fault(server)
			r.stop()
			equal(t, "connected", r.Status().Connected, false)
		})
	}
}

func TestUnreadableHeaderGivesGrowingBackoffAndAClearError(t *testing.T) {
	server := bftest.New(t)
	server.Dueslag().PublishRaw(bftest.Raw{Body: message("a"), UnknownFieldType: true})
	r := start(t, server.Config(), accept)
	r.awaitLog("AMQP headers that cannot be parsed", 3)
	assertBacksOff(t, r)
}

func TestConnectionLimitKeepsItsTextAndIsRetried(t *testing.T) {
	server := bftest.New(t)
	server.RefuseConnections(2, "connection limit (5) is reached")
	publish(server, message("a"))
	r := start(t, server.Config(), accept)
	r.settled(1)
	equal(t, "refusals logged", strings.Count(r.logged(), "connection limit (5) is reached"), 2)
}

func TestLargeTokenAgainstLoginFrameLimits(t *testing.T) {
	server := bftest.New(t)
	for _, size := range []int{6500, 12_000} {
		token, err := server.IssueToken(bftest.TokenOptions{Size: size})
		must(t, err)
		cfg := server.Config()
		cfg.CVR, cfg.Tokens = "", sasl.Static(token)
		for _, limit := range []int{4096, 8192, 131072} {
			server.LimitLoginFrame(limit)
			if _, err := diagnose(t, cfg); size < limit {
				must(t, err)
			} else {
				wantError(t, err, fmt.Sprintf("a token of %d bytes", len(token.Assertion())))
			}
		}
	}
}

func TestStockRabbitMQRefusesARealTokenAndTheErrorSaysWhy(t *testing.T) {
	_, err := diagnose(t, rabbitConfig(t, testbroker.New(t, testbroker.Config{InitialFrameMax: 4096})))
	wantError(t, err, "initial_frame_max")
}

func TestFailingOrSlowDueslagHoldsUpNoOther(t *testing.T) {
	eachStore(t, func(t *testing.T, server *bftest.Server, w *world) {
		w.cfg.StopTimeout = time.Millisecond
		g := newGate()
		var runs []*run
		for _, h := range []beskedfordeler.Handler{
			g,
			w.recordThen(handle(func(context.Context, *beskedfordeler.Message) error { return errFailed })),
			w.InTx(ledger.Record),
		} {
			dueslag, err := server.AddDueslag(bftest.DueslagOptions{})
			must(t, err)
			if len(runs) == 2 {
				receive(t, g.reached)
				runs[1].awaitLog("the handler failed", 1)
			}
			dueslag.PublishRaw(bftest.Raw{Body: message("same in each")})
			w.cfg.Dueslag = dueslag.ID()
			runs = append(runs, start(t, w.cfg, h))
		}
		equal(t, "outcomes", runs[2].settled(1), []string{"handled"})
		g.open()
		equal(t, "outcomes of the slow one", runs[0].settled(1), []string{"handled"})
	})
}

func TestDrainSaysWhenItDidNotFinish(t *testing.T) {
	server := bftest.New(t)
	publish(server, message("a"))
	cfg := server.Config()
	cfg.DrainPatience = 20 * time.Millisecond

	ctx, cancel := context.WithCancel(bounded(t))
	err := newRun(t, cfg).Drain(ctx, handle(func(context.Context, *beskedfordeler.Message) error {
		cancel()
		return errFailed
	}))
	equal(t, "is the context's error", errors.Is(err, context.Canceled), true)

	err = newRun(t, cfg).Drain(bounded(t), handle(func(context.Context, *beskedfordeler.Message) error {
		return beskedfordeler.Unavailable(errFailed)
	}))
	wantError(t, err, "gave up draining")

	err = newRun(t, cfg).Drain(bounded(t), handle(func(ctx context.Context, _ *beskedfordeler.Message) error {
		server.RefuseLogins(1_000_000)
		server.CutLink()
		<-ctx.Done()
		return errFailed
	}))
	wantError(t, err, "hung up on the token")
	equal(t, "acknowledged", server.Stats().Acked, 0)
}
