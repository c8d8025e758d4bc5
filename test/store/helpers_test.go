package store

import (
	"context"
	"database/sql"
	"log/slog"
	"reflect"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/pgpool"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/kuvert"
)

const (
	// tick is an eighth of the real one.
	tick = 500 * time.Millisecond
	// pastEveryLease is longer than a transaction lasts without a sign of life.
	pastEveryLease = 18 * tick
)

type txFunc = func(context.Context, *sql.Tx) error

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func scaled(ctx context.Context) context.Context { return pgpool.With(ctx, pgpool.Options{Tick: tick}) }

func openScaled(t *testing.T, url string) *inbox.Store {
	t.Helper()
	store, err := ledger.Database{Dialect: inbox.Postgres, Location: url}.Store(scaled(t.Context()))
	must(t, err)
	t.Cleanup(func() { store.Close() })
	return store
}

func onOwnPool(t *testing.T, db *sql.DB, dialect inbox.Dialect) *inbox.Store {
	t.Helper()
	store, err := inbox.New(scaled(t.Context()), db, dialect)
	must(t, err)
	t.Cleanup(func() { store.Close() })
	return store
}

func claimOf(n byte) beskedfordeler.Claim {
	return beskedfordeler.Claim{Dueslag: "d", Key: beskedfordeler.Key{n}, Fingerprint: beskedfordeler.Key{1}, ID: beskedfordeler.Key{n}}
}

func asHandler(store *inbox.Store, f txFunc) func(context.Context) error {
	return func(ctx context.Context) error {
		return store.InTx(func(ctx context.Context, tx *sql.Tx, _ *beskedfordeler.Message) error { return f(ctx, tx) }).Handle(ctx, nil)
	}
}

// transact takes one claim through a transaction of its own.
func transact(ctx context.Context, store *inbox.Store, c beskedfordeler.Claim, f txFunc) error {
	tx, err := store.Begin(ctx, []beskedfordeler.Claim{c})
	if err != nil {
		return err
	}
	defer tx.Rollback()
	if _, err := tx.Once(ctx, c, asHandler(store, f)); err != nil {
		return err
	}
	return tx.Commit()
}

func writing(value string) txFunc {
	return func(ctx context.Context, tx *sql.Tx) error { return ledger.Write(ctx, tx, value) }
}

func running(statement string) txFunc {
	return func(ctx context.Context, tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, statement)
		return err
	}
}

// untilDone tries again as a consumer does, and returns the errors on the way.
func untilDone(t *testing.T, try func(context.Context) error) (failures []error) {
	t.Helper()
	for ctx := bounded(t); ; {
		err := try(ctx)
		if err == nil {
			return failures
		}
		if failures = append(failures, err); ctx.Err() != nil || len(failures) > 100 {
			t.Fatalf("never done: %v", err)
		}
	}
}

// consume drains messages of the given names, and quarantines one at the first failure that is held against it.
func consume(t *testing.T, store *inbox.Store, adjust func(*beskedfordeler.Config), f func(context.Context, *sql.Tx, string) error, names ...string) (quarantined []string) {
	t.Helper()
	server := bftest.New(t)
	for _, name := range names {
		server.Publish(kuvert.New("7654895c-a3f3-4c77-8afd-4c77330f963c", kuvert.WithBeskedID(name)))
	}
	cfg := server.Config()
	cfg.Store, cfg.GiveUpAfter, cfg.Logger = store, time.Nanosecond, slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	cfg.Backoff = beskedfordeler.Backoff{Min: 10 * time.Millisecond, Max: 100 * time.Millisecond}
	if adjust != nil {
		adjust(&cfg)
	}
	consumer, err := beskedfordeler.NewConsumer(cfg)
	must(t, err)
	must(t, consumer.Drain(bounded(t), store.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
		return f(ctx, tx, m.BeskedID.Value())
	})))
	entries, err := store.Quarantine().List(t.Context(), beskedfordeler.Filter{})
	must(t, err)
	for _, e := range entries {
		quarantined = append(quarantined, e.BeskedID+" "+string(e.Reason))
	}
	return quarantined
}

// lockLedger holds the handlers' table until unlock is called.
func lockLedger(t *testing.T, d ledger.Database) (unlock func()) {
	t.Helper()
	tx, err := d.DB(t).BeginTx(t.Context(), nil)
	must(t, err)
	must(t, running("LOCK TABLE ledger")(t.Context(), tx))
	return func() { _ = tx.Rollback() }
}
