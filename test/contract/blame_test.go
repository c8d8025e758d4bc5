package contract

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/kuvert"
)

func TestHandlerThatHangsUntilTheAckTimeoutIsQuarantined(t *testing.T) {
	eachWorldWith(t, hastyClassic, func(t *testing.T, w *world) {
		w.cfg.GiveUpAfter = testbroker.ShortAckTimeout / 2
		w.publish(messages("hangs", "next")...)
		r := drain(t, w.cfg, at("hangs", hang))
		equal(t, "outcomes", r.settled(0), []string{"quarantined exhausted", "duplicate", "handled"})
		equal(t, "the detail names the cause", strings.Contains(onlyEntry(t, w.Store).Detail, "406"), true)
	})
}

func TestMessageThatIsSlowOrHeldAtAChangeoverHoldsUpNoOtherPartition(t *testing.T) {
	for name, slow := range map[string]bool{"slow": true, "unavailable": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := bftest.New(t)
			cfg := server.Config()
			cfg.CVR, cfg.Tokens, cfg.Workers = "", ageingTokens{server}, 4
			g := newGate()
			publish(server, message("stuck", kuvert.WithObjekt("o")), message("follower", kuvert.WithObjekt("o")))
			var effects atomic.Int64
			r := start(t, cfg, at("stuck", handle(func(ctx context.Context, m *beskedfordeler.Message) error {
				select {
				case <-g.opened:
				default:
					if !slow {
						return beskedfordeler.Unavailable(errFailed)
					}
				}
				defer effects.Add(1)
				return g.Handle(ctx, m)
			})))
			r.awaitLog("msg=subscribed", 2)
			publish(server, message("other"))
			equal(t, "outcomes", r.settled(1), []string{"handled"})
			g.open()
			must(t, server.Dueslag().WaitEmpty(bounded(t)))
			calls := r.called(0)
			equal(t, "the last call", calls[len(calls)-1], "follower")
			equal(t, "effects", effects.Load(), 1)
		})
	}
}

func TestRunOfQuarantinesIsLoud(t *testing.T) {
	server := bftest.New(t)
	publish(server, messages(numbered(120)...)...)
	r := drain(t, server.Config(), handle(func(context.Context, *beskedfordeler.Message) error { return beskedfordeler.Permanent(errFailed) }))
	equal(t, "errors, at 10 and at 100", strings.Count(r.logged(), `level=ERROR msg="every message is being quarantined`), 2)
	equal(t, "in a row", r.Status().QuarantinedInARow, 120)
}

func TestBreakerPausesABadDeployAndResumesByItself(t *testing.T) {
	server := bftest.New(t)
	cfg := server.Config()
	cfg.PauseAfter = 5
	publish(server, messages(numbered(500)...)...)
	var calls atomic.Int64
	h := handle(func(context.Context, *beskedfordeler.Message) error {
		if calls.Add(1) <= 14 {
			return beskedfordeler.Permanent(errFailed)
		}
		return nil
	})

	stopped := cfg
	stopped.Backoff, stopped.DrainPatience = beskedfordeler.Backoff{Min: time.Minute}, time.Millisecond
	first := newRun(t, stopped)
	wantError(t, first.Drain(bounded(t), h), "the handling is paused")
	equal(t, "paused after five", first.Status().Paused && calls.Load() == 5, true)

	r := drain(t, cfg, h)
	equal(t, "status", fmt.Sprint(r.Status().Handled, r.Status().Quarantined, r.Status().Paused), "486 9 false")
	equal(t, "logged", strings.Count(r.logged(), "paused the handling")+strings.Count(r.logged(), "resumed the handling"), 2)
}

func TestRedeliveryAfterALongStopIsKnownBeforeItsKeyIsPruned(t *testing.T) {
	server := bftest.New(t)
	w := onDouble(t, server, inbox.SQLite)
	server.CutLinkOnAck(1)
	w.publish(message("a"))
	ctx, stop := context.WithCancel(bounded(t))
	must(t, newRun(t, w.cfg).Run(ctx, w.recordThen(handle(func(context.Context, *beskedfordeler.Message) error {
		stop()
		return nil
	}))))
	w.Exec("UPDATE dueslag_keys SET written_ms = 0")

	pruned := &pruneWatcher{w.Store, make(chan int, 100)}
	w.cfg.Store, w.cfg.Backoff = pruned, beskedfordeler.Backoff{Min: time.Second, Max: time.Second}
	server.RefuseLogins(3) // for longer than the first prune waits
	r := start(t, w.cfg, w.InTx(ledger.Record))
	equal(t, "pruned", receive(t, pruned.deleted), 1)
	equal(t, "outcomes", r.settled(1), []string{"duplicate"})
	equal(t, "ledger", w.Values(), []string{"a"})
}

func TestDrainThatRunsOutOfTimeNamesWhatHeldItUp(t *testing.T) {
	server := bftest.New(t)
	publish(server, message("a"))
	ctx, cancel := context.WithCancel(bounded(t))
	defer cancel()
	expired := expiring{ctx}
	err := newRun(t, server.Config()).Drain(expired, handle(func(_ context.Context, m *beskedfordeler.Message) error {
		if m.Attempt == 2 {
			cancel()
		}
		return errFailed
	}))
	wantError(t, err, "context deadline exceeded, with a message held back by: it went wrong")
}

// An expiring context runs out when it is cancelled, so that no test waits for a clock.
type expiring struct{ context.Context }

func (c expiring) Err() error {
	if c.Context.Err() != nil {
		return context.DeadlineExceeded
	}
	return nil
}
