package contract

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/internal/testing/testdb"
	"github.com/dueslag/dueslag/kuvert"
)

const holding = "holding messages"

// impatient makes any failure that is held against a message quarantine it.
func impatient(cfg beskedfordeler.Config) beskedfordeler.Config {
	cfg.GiveUpAfter = time.Nanosecond
	return cfg
}

func TestDatabaseOutageHoldsMessagesWithoutRequeueing(t *testing.T) {
	postgres := testdb.Shared(t)
	server := bftest.New(t)
	w := onDouble(t, server, inbox.Postgres)
	g := newGate()
	w.publish(messages("a", "b")...)
	r := start(t, impatient(w.cfg), w.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
		_ = g.Handle(ctx, m)
		// Not even a handler that blames the message gets it quarantined.
		return beskedfordeler.Permanent(ledger.Record(ctx, tx, m))
	}))
	receive(t, g.reached)
	must(t, postgres.Stop(t.Context()))
	resume := sync.OnceFunc(func() { must(t, postgres.Resume(t.Context())) })
	defer resume()
	g.open()

	r.awaitLog(holding, 25) // more often than a quorum queue would deliver
	equal(t, "outage is reported", r.Status().Outage != nil, true)
	w.cut()
	r.awaitLog(holding, 30)
	equal(t, "deliveries", server.Stats().Delivered, 1)

	resume()
	equal(t, "outcomes", r.settled(3), []string{"handled", "duplicate", "handled"})
	equal(t, "ledger", w.Values(), []string{"a", "b"})
	equal(t, "outage afterwards", r.Status().Outage, nil)
}

func TestSecondWriterOnSQLiteIsNeverPoison(t *testing.T) {
	server := bftest.New(t)
	w := onDouble(t, server, inbox.SQLite)
	// Without a busy timeout, each meeting with the other writer is an error.
	db, err := sql.Open("sqlite", w.database.Location)
	must(t, err)
	defer db.Close()
	store, err := inbox.New(t.Context(), db, inbox.SQLite)
	must(t, err)
	w.cfg.Store = store

	other, err := w.DB().BeginTx(t.Context(), nil)
	must(t, err)
	must(t, ledger.Write(t.Context(), other, "other"))
	w.publish(message("a"))
	r := start(t, impatient(w.cfg), store.InTx(ledger.Record))
	defer r.stop()
	r.awaitLog("database is locked", 3)
	must(t, other.Commit())
	equal(t, "outcomes", r.settled(1), []string{"handled"})
	equal(t, "ledger", w.Values(), []string{"other", "a"})
}

func TestFullOrReadOnlyStoreStopsAcksAndDropsNothing(t *testing.T) {
	large := strings.Repeat("x", 100_000)
	for fault, cure := range map[string]string{"max_page_count = 1": "max_page_count = 100000", "query_only = ON": "query_only = OFF"} {
		for _, body := range [][]byte{message("a"), []byte("broken " + large)} {
			server := bftest.New(t)
			w := onDouble(t, server, inbox.SQLite)
			w.DB().SetMaxOpenConns(1) // the settings belong to a connection
			r := start(t, impatient(w.cfg), w.InTx(func(ctx context.Context, tx *sql.Tx, _ *beskedfordeler.Message) error {
				return ledger.Write(ctx, tx, large)
			}))
			r.awaitLog("subscribed", 1)
			w.Exec("PRAGMA " + fault)
			w.publish(body)
			r.awaitLog(holding, 8)
			server.CloseChannels(406, "delivery acknowledgement timed out")
			r.awaitLog(holding, 14)
			equal(t, "delivered and acknowledged", []int{server.Stats().Delivered, server.Stats().Acked}, []int{1, 0})
			w.Exec("PRAGMA " + cure)
			must(t, server.Dueslag().WaitEmpty(bounded(t)))
			r.stop()
			equal(t, "outcome", r.settled(1)[0], map[bool]string{true: "handled", false: "quarantined malformed"}[body[0] == '<'])
			equal(t, "rows and entries", len(w.Values())+len(quarantined(t, w.Store)), 1)
		}
	}
}

// A forgetfulStore runs plain handlers, but cannot record them while it is down.
type forgetfulStore struct {
	beskedfordeler.Store
	down atomic.Bool
}

func (s *forgetfulStore) Once(ctx context.Context, c beskedfordeler.Claim, handle func() error) (beskedfordeler.Verdict, error) {
	return s.Store.Once(ctx, c, func() error {
		if err := handle(); err != nil || !s.down.Load() {
			return err
		}
		return errors.New("the disk is full")
	})
}

func TestPlainHandlerIsNotRepeatedWhileItsRecordWaits(t *testing.T) {
	server := bftest.New(t)
	store := &forgetfulStore{Store: beskedfordeler.NewMemoryStore()}
	store.down.Store(true)
	cfg := impatient(server.Config())
	cfg.Store = store
	publish(server, message("a"))
	r := start(t, cfg, accept)
	r.awaitLog(holding, 2)
	server.CutLink()
	r.awaitLog(holding, 8)
	store.down.Store(false)
	must(t, server.Dueslag().WaitEmpty(bounded(t)))
	equal(t, "calls", r.called(0), []string{"a"})
}

func TestUnavailableDestinationSpendsNoAttempt(t *testing.T) {
	server := bftest.New(t)
	publish(server, message("a"))
	calls := 0
	r := drain(t, impatient(server.Config()), handle(func(_ context.Context, m *beskedfordeler.Message) error {
		if calls++; calls < 4 {
			return fmt.Errorf("posting: %w", beskedfordeler.RetryAfter(beskedfordeler.Unavailable(errFailed), 77*time.Millisecond))
		}
		equal(t, "attempt", m.Attempt, 1)
		return nil
	}))
	equal(t, "outcomes", r.settled(0), []string{"handled"})
	equal(t, "waits as asked", strings.Count(r.logged(), "retry_in=77ms"), 3)
}

func TestRetryClockSurvivesReconnectsAndRestarts(t *testing.T) {
	eachStore(t, func(t *testing.T, _ *bftest.Server, w *world) {
		// Each run fails once and then waits for good, so only a stored clock can add up.
		w.cfg.Backoff = beskedfordeler.Backoff{Min: time.Millisecond, Max: time.Millisecond}
		w.cfg.GiveUpAfter = time.Hour
		var attempts []int
		failing := handle(func(_ context.Context, m *beskedfordeler.Message) error {
			attempts = append(attempts, m.Attempt)
			return beskedfordeler.RetryAfter(errFailed, time.Hour)
		})
		w.publish(message("a"))
		r := start(t, w.cfg, failing)
		r.awaitLog("the handler failed", 1)
		w.cut()
		r.awaitLog("the handler failed", 2)
		r.stop()

		// A day of standing still is not a day of trying.
		w.Exec("UPDATE dueslag_attempts SET last_failure_ms = last_failure_ms - 86400000")
		r = start(t, w.cfg, failing)
		r.awaitLog("the handler failed", 1)
		r.stop()

		w.Exec(fmt.Sprintf("UPDATE dueslag_attempts SET trying_ns = %d", time.Hour-1))
		equal(t, "outcomes", drain(t, w.cfg, failing).settled(0), []string{"quarantined exhausted"})
		equal(t, "attempts", attempts, []int{1, 2, 3, 4})
	})
}

func TestHaltLeavesTheMessageWithTheBroker(t *testing.T) {
	server := bftest.New(t)
	publish(server, message("a"))
	r := newRun(t, server.Config())
	err := r.Run(bounded(t), handle(func(context.Context, *beskedfordeler.Message) error {
		return errors.Join(beskedfordeler.Permanent(io.EOF), beskedfordeler.Halt(errFailed))
	}))
	equal(t, "Run returns the error", errors.Is(err, errFailed), true)
	equal(t, "calls", r.called(0), []string{"a"})
	equal(t, "acknowledged", server.Stats().Acked, 0)
}

func TestCheckThatCannotBeMadeQuarantinesNothing(t *testing.T) {
	server := bftest.New(t)
	publish(server, messages("a", "b")...)
	cfg, checks := server.Config(), 0
	cfg.Checks = append(cfg.Checks, func(*kuvert.Haendelsesbesked) error {
		checks++
		return beskedfordeler.Unavailable(map[bool]error{true: errFailed}[checks%3 > 0])
	})
	equal(t, "outcomes", drain(t, cfg, beskedfordeler.Transactional(accept)).settled(0), []string{"handled", "handled"})
}

func TestDrainGivesUpOnAReplayThatCannotBeRecorded(t *testing.T) {
	server := bftest.New(t)
	store := &forgetfulStore{Store: beskedfordeler.NewMemoryStore()}
	store.down.Store(true)
	cfg := server.Config()
	cfg.Store, cfg.DrainPatience = store, 10*time.Millisecond
	must(t, store.Quarantine().Put(t.Context(), beskedfordeler.Entry{ID: beskedfordeler.Key{1}, Dueslag: cfg.Dueslag, Body: message("a"), Replay: true}))
	wantError(t, newRun(t, cfg).Drain(bounded(t), accept), "gave up draining")
}
