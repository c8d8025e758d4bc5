package contract

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/kuvert"
)

// The tests here run on bftest and on RabbitMQ, so that the double cannot drift.

func TestMessagesAreHandledInOrderAndOnce(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		names := numbered(300)
		w.publish(messages(slices.Concat(names, names[:50])...)...)
		r := drain(t, w.cfg, w.InTx(ledger.Record))
		equal(t, "ledger", w.Values(), names)
		equal(t, "duplicates", r.Status().Duplicates, 50)
		w.await(0, 0)

		w.publish(messages("m7", "new")...)
		equal(t, "calls after a restart", drain(t, w.cfg, accept).called(0), []string{"new"})
	})
}

func TestPublicMessagesAreHandledOnceEach(t *testing.T) {
	files, err := filepath.Glob(filepath.Join(testenv.Reference(t, "messages"), "*.xml"))
	must(t, err)
	eachWorld(t, func(t *testing.T, w *world) {
		var bodies [][]byte
		for _, file := range files {
			body, err := os.ReadFile(file)
			must(t, err)
			bodies = append(bodies, body)
		}
		w.publish(slices.Concat(bodies, [][]byte{bodies[0][:len(bodies[0])/2]}, bodies)...)
		var got [][]byte
		status := drain(t, w.cfg, handle(func(_ context.Context, m *beskedfordeler.Message) error {
			got = append(got, m.Raw())
			return nil
		})).Status()
		equal(t, "handled, duplicates, quarantined", []int64{status.Handled, status.Duplicates, status.Quarantined}, []int64{6, 6, 1})
		equal(t, "bodies are unchanged", slices.EqualFunc(got, bodies, bytes.Equal), true)
		w.await(0, 0)
	})
}

func TestWhatCannotBeHandledIsQuarantinedAndTheNextFlows(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		w.cfg.Decoder.MaxBytes = 200_000
		w.cfg.GiveUpAfter = 20 * time.Millisecond
		w.cfg.Checks = append(w.cfg.Checks, func(h *kuvert.Haendelsesbesked) error {
			if h.BeskedID.Value() == "unwanted" {
				panic("out of scope")
			}
			return nil
		})
		bad := map[beskedfordeler.Reason][]byte{
			beskedfordeler.ReasonMalformed: message("cut")[:200],
			beskedfordeler.ReasonInvalid:   bytes.ReplaceAll(message("renamed"), []byte("BeskedVersion"), []byte("Version")),
			beskedfordeler.ReasonOversized: append(message("large"), bytes.Repeat([]byte(" "), 300_000)...),
			beskedfordeler.ReasonVersion:   bytes.Replace(message("future"), []byte(">1.0<"), []byte(">2.0<"), 1),
			beskedfordeler.ReasonCheck:     message("unwanted"),
			beskedfordeler.ReasonConflict:  message("first", kuvert.WithXML("<other/>")),
			beskedfordeler.ReasonPermanent: message("hopeless"),
			beskedfordeler.ReasonExhausted: message("failing"),
		}
		bodies := slices.Collect(maps.Values(bad))
		w.publish(slices.Concat(messages("first"), bodies, bodies, messages("last"))...)

		r := drain(t, w.cfg, w.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
			failure := map[string]error{"hopeless": beskedfordeler.Permanent(errFailed), "failing": errFailed}[m.BeskedID.Value()]
			return errors.Join(ledger.Record(ctx, tx, m), failure)
		}))

		equal(t, "ledger", w.Values(), []string{"first", "last"})
		entries := quarantined(t, w.Store)
		equal(t, "entries", len(entries), len(bad))
		for _, e := range entries {
			if !bytes.Equal(e.Body, bad[e.Reason]) || e.Detail == "" || e.Received.IsZero() {
				t.Errorf("the entry for %s has another body, or no detail or time: %s", e.Reason, e.Detail)
			}
		}
		equal(t, "calls for a quarantined message sent twice", count(r.called(0), "hopeless"), 1)
		w.await(0, 0)
	})
}

func count(list []string, value string) int {
	return len(slices.DeleteFunc(slices.Clone(list), func(s string) bool { return s != value }))
}

func TestFailureAndPanicAfterTheClaimAreRetriedInPlace(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		w.publish(messages("a", "b", "c")...)
		r := drain(t, w.cfg, w.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
			err := ledger.Record(ctx, tx, m)
			switch fmt.Sprint(m.BeskedID.Value(), m.Attempt) {
			case "b1":
				return errFailed
			case "b2":
				panic("boom")
			case "b3":
				_, err = tx.ExecContext(ctx, "INSERT INTO ledger (n, value) VALUES (NULL, NULL)")
			}
			return err
		}))
		equal(t, "calls", r.called(0), []string{"a", "b", "b", "b", "b", "c"})
		equal(t, "ledger", w.Values(), []string{"a", "b", "c"})
		equal(t, "failures", r.Status().Failures, 3)
	})
}

func TestCutLinkLowersReadinessAndThenTheBacklogDrains(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		w.cfg.Backoff.Min = time.Millisecond
		inHand, lost, resume := make(chan struct{}), make(chan struct{}), make(chan struct{})
		var once sync.Once
		w.publish(messages("a", "b", "c")...)
		r := start(t, w.cfg, handle(func(ctx context.Context, _ *beskedfordeler.Message) error {
			once.Do(func() {
				close(inHand)
				<-ctx.Done()
				close(lost)
				<-resume
			})
			return nil
		}))
		receive(t, inHand)
		if status := r.Status(); !status.Connected || status.InHandSince.IsZero() {
			t.Errorf("before the cut: %+v", status)
		}
		w.cut()
		receive(t, lost)
		if status := r.Status(); status.Connected || status.LinkError == nil {
			t.Errorf("after the cut, with the handler still busy: %+v", status)
		}
		close(resume)

		// The success came after the cut, so its tag must not reach the new channel.
		equal(t, "outcomes", r.settled(4), []string{"handled", "duplicate", "handled", "handled"})
		w.await(0, 0)
		status := r.Status()
		equal(t, "connections", status.Connections, 2)
		equal(t, "connected with nothing in hand", status.Connected && status.InHandSince.IsZero(), true)
	})
}

func TestReconnectMidTransactionHasOneEffect(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		w.cfg.GiveUpAfter = time.Nanosecond
		g := newGate()
		w.publish(messages("a", "b")...)
		r := start(t, w.cfg, w.recordThen(g))
		receive(t, g.reached)
		w.cut()
		equal(t, "outcomes", r.settled(2), []string{"handled", "handled"})
		equal(t, "ledger", w.Values(), []string{"a", "b"})
		w.await(0, 0)
	})
}

// recordThen writes to the ledger, and then calls h in the same transaction.
func (w *world) recordThen(h beskedfordeler.Handler) beskedfordeler.Handler {
	return w.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
		if err := ledger.Record(ctx, tx, m); err != nil {
			return err
		}
		return h.Handle(ctx, m)
	})
}

func TestRemovedDueslagIsAwaitedWithoutPhantomCalls(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		r := start(t, w.cfg, accept)
		r.awaitLog("subscribed", 1)
		w.remove()
		r.awaitLog("cancelled the subscription", 1)
		r.awaitLog("no such dueslag", 2)
		w.restore()
		w.publish(message("a"))
		equal(t, "outcomes", r.settled(1), []string{"handled"})
		assertBacksOff(t, r)
	})
}

func TestMoreBadBodiesThanPrefetchDoNotFillTheWindow(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		w.cfg.Prefetch = 3
		var bodies [][]byte
		for _, name := range numbered(5) {
			bodies = append(bodies, nil, []byte(name))
		}
		w.publish(append(bodies, message("good"))...)
		equal(t, "calls", drain(t, w.cfg, accept).called(0), []string{"good"})
		equal(t, "entries, the empty bodies being one", len(quarantined(t, w.Store)), 6)
	})
}

func TestMessageWithoutIDIsQuarantinedOnceAndEmptyIDsDoNotCollide(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		noID := regexp.MustCompile(`(?s)<(\w+:)?BeskedId>.*BeskedId>`).ReplaceAll(message("a"), nil)
		one, two := message("", kuvert.WithXML("<one/>")), message("", kuvert.WithXML("<two/>"))
		w.publish(noID, one, two, one)
		equal(t, "outcomes", drain(t, w.cfg, accept).settled(0), []string{"quarantined invalid", "handled", "handled", "duplicate"})
	})
}

func TestStopLetsTheHandlerFinishAndAcknowledges(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		w.cfg.StopTimeout = patience
		g := newGate()
		w.publish(messages("a", "b")...)
		r := start(t, w.cfg, w.recordThen(g))
		receive(t, g.reached)
		r.cancel()
		g.open()
		r.stop()
		equal(t, "ledger", w.Values(), []string{"a"})
		w.await(1, 0)
	})
}

func TestStopMidHandlerRollsBackAndSpendsNoAttempt(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		w.cfg.StopTimeout, w.cfg.GiveUpAfter = time.Millisecond, time.Nanosecond
		w.publish(message("a"))
		for range 7 { // more often than a message may kill the process
			g := newGate()
			r := start(t, w.cfg, w.recordThen(handle(func(ctx context.Context, m *beskedfordeler.Message) error {
				equal(t, "attempt", m.Attempt, 1)
				return beskedfordeler.Permanent(g.Handle(ctx, m))
			})))
			receive(t, g.reached)
			r.stop()
			w.await(1, 0)
		}
		equal(t, "ledger", w.Values(), nil)
		equal(t, "outcomes", drain(t, w.cfg, accept).settled(0), []string{"handled"})
	})
}

func TestCompetingConsumersHandleEachMessageOnce(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		w.cfg.Prefetch = 4
		names := numbered(100)
		var runs []*run
		for _, kind := range []string{"transactional", "transactional", "plain"} {
			l := w.Ledger
			if l.Dialect() == "postgres" {
				l = w.database.Open(t) // shares nothing but the database, as another process
			}
			h := l.InTx(ledger.Record)
			if kind == "plain" {
				h = handle(func(ctx context.Context, m *beskedfordeler.Message) error {
					_, err := l.DB().ExecContext(ctx, "INSERT INTO ledger (n, value) VALUES (0, $1)", m.BeskedID.Value())
					return err
				})
			}
			w.cfg.Store = l.Store
			runs = append(runs, start(t, w.cfg, h))
			runs[len(runs)-1].awaitLog("subscribed", 1)
		}
		var twice []string
		for _, name := range names {
			twice = append(twice, name, name) // side by side, so that two consumers race for each
		}
		w.publish(messages(twice...)...)
		w.await(0, 0)

		equal(t, "ledger", slices.Sorted(slices.Values(w.Values())), slices.Sorted(slices.Values(names)))
		for _, r := range runs {
			equal(t, "took part", len(r.settled(0)) > 0, true)
			equal(t, "errors logged", strings.Contains(r.logged(), "level=ERROR"), false)
		}
	})
}

func TestWorkersKeepOrderWithinAPartition(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		w.cfg.Workers = 3
		want := map[string][]string{}
		var bodies [][]byte
		for i, name := range numbered(100) {
			object := fmt.Sprint("object", i%10)
			want[object] = append(want[object], name)
			bodies = append(bodies, message(name, kuvert.WithObjekt(object)))
		}
		w.publish(bodies...)

		var mu sync.Mutex
		got := map[string][]string{}
		g := newGate()
		r := start(t, w.cfg, handle(func(ctx context.Context, m *beskedfordeler.Message) error {
			name := m.BeskedID.Value()
			if name == "m0" {
				must(t, g.Handle(ctx, m))
			}
			if len(name) == 2 && name != "m0" && m.Attempt == 1 {
				return errFailed
			}
			mu.Lock()
			defer mu.Unlock()
			object := m.Beskedkuvert.Filtreringsdata.ObjektRegistrering[0].ObjektID.Value()
			got[object] = append(got[object], name)
			return nil
		}))
		r.settled(90)
		w.await(0, 10) // only the partition that is held is unacknowledged
		g.open()
		w.await(0, 0)
		r.stop()
		equal(t, "order", got, want)
	})
}

func TestDrainNamesAMissingDueslag(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		w.remove()
		err := newRun(t, w.cfg).Drain(bounded(t), accept)
		wantError(t, err, "no such dueslag")
		if failure, ok := errors.AsType[*beskedfordeler.ConnectError](err); !ok || failure.Step != beskedfordeler.StepDueslag {
			t.Errorf("got %#v", err)
		}
	})
}
