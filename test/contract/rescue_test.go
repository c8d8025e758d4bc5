package contract

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/internal/testing/ledger"
)

// drainInOutage is one run of a cron job that has to give up.
func drainInOutage(t *testing.T, cfg beskedfordeler.Config, h beskedfordeler.Handler) {
	t.Helper()
	cfg.DrainPatience = time.Millisecond
	wantError(t, newRun(t, cfg).Drain(bounded(t), h), "gave up draining")
}

func TestCronJobDuringAnOutageLosesNothing(t *testing.T) {
	eachWorldWith(t, quorum, func(t *testing.T, w *world) {
		names := numbered(5)
		w.publish(messages(names...)...)
		for run := 1; run <= 25; run++ {
			drainInOutage(t, w.cfg, unavailable)
			rescued := min(run/15, 1)
			w.await(len(names)-rescued, 0)
			equal(t, "entries", len(quarantined(t, w.Store)), rescued)
		}
		entry := onlyEntry(t, w.Store)
		equal(t, "entry", []string{entry.BeskedID, string(entry.Reason)}, []string{"m0", "rescued"})
		equal(t, "marked for replay", entry.Replay, true)

		drain(t, w.cfg, w.InTx(ledger.Record))
		equal(t, "ledger", w.Values(), names)
		equal(t, "entries afterwards", len(quarantined(t, w.Store)), 0)
		w.await(0, 0)
	})
}

func TestOrderSurvivesStopsWhileReturnedMessagesAreWorkedOff(t *testing.T) {
	for name, rescueAt := range map[string]int{"at the broker": 15, "rescued": 3} {
		t.Run(name, func(t *testing.T) {
			eachWorldWith(t, quorum, func(t *testing.T, w *world) {
				w.cfg.RescueAt = rescueAt
				widened(t, w, unavailable).stop()
				for range 3 {
					w.await(-1, 0)
					drainInOutage(t, w.cfg, unavailable)
				}
				w.await(-1, 0)
				equal(t, "calls", drain(t, w.cfg, accept).called(0), numbered(60)[40:])
			})
		})
	}
}

func TestMessageThatFailsThroughManyTimeoutsKeepsItsPlaceAndItsClock(t *testing.T) {
	server := bftest.New(t)
	server.Dueslag().QuorumQueue(4)
	server.AckTimeout(50 * time.Millisecond)
	cfg := server.Config()
	cfg.RescueAt, cfg.GiveUpAfter = 3, beskedfordeler.Forever
	publish(server, messages("a", "b")...)
	var mended atomic.Bool
	attempts := 0
	r := start(t, cfg, at("a", handle(func(_ context.Context, m *beskedfordeler.Message) error {
		if attempts = m.Attempt; !mended.Load() {
			return errFailed
		}
		return nil
	})))
	r.awaitLog("nothing is fetched until", 1)
	mended.Store(true)
	equal(t, "outcomes", r.settled(2), []string{"handled", "handled"})
	calls := r.called(0)
	equal(t, "b came last", slices.Index(calls, "b"), len(calls)-1)
	equal(t, "attempts", int64(attempts), r.Status().Failures+1)
	equal(t, "dropped", server.Stats().Dropped, 0)
}

func TestRescuedMessageThatIsHopelessBecomesAnOrdinaryEntry(t *testing.T) {
	server := bftest.New(t)
	server.Dueslag().QuorumQueue(20)
	cfg := server.Config()
	cfg.RescueAt = 2
	publish(server, message("a"))
	for range 2 {
		drainInOutage(t, cfg, unavailable)
	}
	drain(t, cfg, handle(func(context.Context, *beskedfordeler.Message) error { return beskedfordeler.Permanent(errFailed) }))
	entry := onlyEntry(t, cfg.Store)
	equal(t, "reason", entry.Reason, beskedfordeler.ReasonPermanent)
	equal(t, "marked for replay", entry.Replay, false)
}

func TestRunningConsumerHandlesWhatAnotherHasRescued(t *testing.T) {
	server := bftest.New(t)
	cfg := server.Config()
	r := start(t, cfg, accept)
	r.awaitLog("subscribed", 1)
	must(t, cfg.Store.Quarantine().Put(t.Context(), beskedfordeler.Entry{
		ID: beskedfordeler.Key{1}, Dueslag: cfg.Dueslag, Reason: beskedfordeler.ReasonRescued, Replay: true, Body: message("a"),
	}))
	r.awaitLog("replayed a message", 1)
	equal(t, "entries", len(quarantined(t, cfg.Store)), 0)
}

func TestNothingIsFetchedWhileTheStoreCannotBeWritten(t *testing.T) {
	for fault, cure := range map[string]string{"max_page_count = 1": "max_page_count = 100000", "query_only = ON": "query_only = OFF"} {
		server := bftest.New(t)
		w := onDouble(t, server, inbox.SQLite)
		w.DB().SetMaxOpenConns(1) // the settings belong to a connection
		w.Exec("PRAGMA " + fault)
		w.publish(message("a"))
		drainInOutage(t, w.cfg, accept)
		r := start(t, w.cfg, accept)
		r.awaitLog("while the store cannot be written", 3)
		if status := r.Status(); status.Connected || status.Outage == nil {
			t.Errorf("%s: %+v", fault, status)
		}
		equal(t, "logins", server.Stats().Logins, 0)
		w.Exec("PRAGMA " + cure)
		equal(t, "outcomes", r.settled(1), []string{"handled"})
	}
}

func TestStoreWithNoRoomForOneLargeMessageDoesNotUseUpItsDeliveries(t *testing.T) {
	server := quorum.double(t)
	w := onDouble(t, server, inbox.SQLite)
	w.DB().SetMaxOpenConns(1)
	w.Exec("PRAGMA max_page_count = 100")
	w.publish([]byte("broken " + strings.Repeat("x", 1<<20)))
	for range 25 {
		drainInOutage(t, w.cfg, accept)
	}
	equal(t, "deliveries", server.Stats().Delivered, 15)
	w.Exec("PRAGMA max_page_count = 100000")
	drain(t, w.cfg, accept)
	equal(t, "reason", onlyEntry(t, w.Store).Reason, beskedfordeler.ReasonMalformed)
}

func TestOrderSurvivesASilentLink(t *testing.T) {
	for name, setup := range map[string]brokerSetup{"classic": {}, "quorum": quorum} {
		t.Run(name, func(t *testing.T) {
			eachWorldWith(t, setup, func(t *testing.T, w *world) {
				w.cfg.Heartbeat, w.cfg.Prefetch = time.Second, 16
				names := numbered(100)
				w.publish(messages(names...)...)
				drain(t, w.cfg, w.recordThen(at("m50", handle(func(_ context.Context, m *beskedfordeler.Message) error {
					if !m.Redelivered {
						w.silence()
					}
					return nil
				}))))
				equal(t, "ledger", w.Values(), names)
				w.await(0, 0)
			})
		})
	}
}

func TestNextProcessWaitsOutASilentLinkToo(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		w.cfg.Heartbeat = time.Second
		r := widened(t, w, hang)
		w.silence()
		r.awaitLog("waiting for the broker to give up", 1)
		r.stop()
		equal(t, "calls", drain(t, w.cfg, accept).called(0), numbered(60)[40:])
	})
}

func TestDrainWorksWithASingleActiveConsumer(t *testing.T) {
	setup := brokerSetup{queue: testbroker.QueueKind{Quorum: true, SingleActiveConsumer: true}}
	eachWorldWith(t, setup, func(t *testing.T, w *world) {
		w.publish(messages(numbered(50)...)...)
		equal(t, "calls", drain(t, w.cfg, accept).called(0), numbered(50))

		w.cfg.StopTimeout, w.cfg.DrainPatience = time.Millisecond, 100*time.Millisecond
		w.publish(messages("a", "b")...)
		start(t, w.cfg, hang).called(1)
		wantError(t, newRun(t, w.cfg).Drain(bounded(t), accept), "1 messages wait, but the broker delivers none")
	})
	t.Run("no passive declare either", func(t *testing.T) {
		server := bftest.New(t)
		server.Dueslag().QuorumQueue(20)
		server.Dueslag().SingleActiveConsumer()
		publish(server, message("a"))
		r := drain(t, server.Config(), accept)
		equal(t, "calls", r.called(0), []string{"a"})
		r.awaitLog("will not say whether the dueslag is empty", 1)
	})
}

func TestTimeoutThatComesAsACancelIsNamedAndEndsTheWork(t *testing.T) {
	server := quorum.double(t)
	w := onDouble(t, server, inbox.SQLite)
	g := newGate()
	r := widened(t, w, g)
	undo := server.CancelOnAckTimeout(time.Millisecond)
	defer undo()
	r.awaitLog("either the dueslag was removed or moved, or a message waited too long", 1)
	undo()
	w.await(0, 0)
	equal(t, "calls", r.called(0), slices.Concat(numbered(41), numbered(60)[40:]))
}

func TestMessagesInHandAreFinishedWhenTheDueslagIsRemoved(t *testing.T) {
	eachWorldWith(t, brokerSetup{}, func(t *testing.T, w *world) {
		g := newGate()
		w.publish(message("a"))
		r := start(t, w.cfg, g)
		receive(t, g.reached)
		w.remove()
		r.awaitLog("they are finished first", 1)
		g.open()
		equal(t, "outcomes", r.settled(1), []string{"handled"})
	})
}
