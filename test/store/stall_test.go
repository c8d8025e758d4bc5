package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/postgres"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/internal/testing/testdb"
)

// behindRelay runs test on a store from Open, and on one in the program's own pool. Both have many idle connections.
func behindRelay(t *testing.T, test func(*testing.T, *testdb.Relay, *inbox.Store, ledger.Ledger)) {
	t.Parallel()
	for _, pool := range []string{"Open", "New"} {
		t.Run(pool, func(t *testing.T) {
			d, relay := ledger.Empty(t, inbox.Postgres), testdb.Shared(t).NewRelay(t)
			l := d.Open(t)
			d.Location = relay.URL(d.Location)
			store := openScaled(t, d.Location)
			if pool == "New" {
				db := d.DB(t)
				db.SetMaxIdleConns(20)
				store = onOwnPool(t, db, inbox.Postgres)
			}
			fillPool(t, store.DB())
			test(t, relay, store, l)
		})
	}
}

func fillPool(t *testing.T, db *sql.DB) {
	for range 12 {
		conn, err := db.Conn(t.Context())
		for err == nil && conn.PingContext(t.Context()) != nil {
			conn, err = db.Conn(t.Context())
		}
		must(t, err)
		defer conn.Close()
	}
}

func TestHandlersStatementOnSilentConnectionIsAnOutage(t *testing.T) {
	behindRelay(t, func(t *testing.T, relay *testdb.Relay, store *inbox.Store, l ledger.Ledger) {
		calls := 0
		quarantined := consume(t, store, nil, func(_ context.Context, tx *sql.Tx, name string) error {
			if calls++; calls == 1 {
				relay.Silence()
				defer func(since time.Time) { t.Logf("noticed after %d ticks", time.Since(since)/tick) }(time.Now())
			}
			// Neither a statement without a context nor a handler that blames the message gets in the way.
			_, err := tx.Exec("INSERT INTO ledger VALUES (0, $1)", name)
			return beskedfordeler.Permanent(err)
		}, "a")
		equal(t, "quarantined", quarantined, nil)
		equal(t, "ledger", l.Values(), []string{"a"})
		equal(t, "calls", calls, 2)
	})
}

func TestSilentIdleConnectionsAreDroppedTogether(t *testing.T) {
	behindRelay(t, func(t *testing.T, relay *testdb.Relay, store *inbox.Store, _ ledger.Ledger) {
		relay.Silence()
		failures := untilDone(t, func(ctx context.Context) error {
			ctx, cancel := context.WithTimeout(ctx, 8*tick)
			defer cancel()
			return transact(ctx, store, claimOf(1), writing("a"))
		})
		if len(failures) > 2 {
			t.Errorf("it took %d failures: %v", len(failures), failures)
		}
	})
}

func TestServerThatAnswersNobodyIsAnOutage(t *testing.T) {
	behindRelay(t, func(t *testing.T, relay *testdb.Relay, store *inbox.Store, l ledger.Ledger) {
		var restore func()
		wantError(t, transact(bounded(t), store, claimOf(1), func(ctx context.Context, tx *sql.Tx) error {
			restore = relay.BlackOut()
			return ledger.Write(ctx, tx, "lost")
		}), "does not answer")
		restore()
		untilDone(t, func(ctx context.Context) error { return transact(ctx, store, claimOf(1), writing("a")) })
		equal(t, "ledger", l.Values(), []string{"a"})
	})
}

func TestEveryCallReturnsWhenItsContextEnds(t *testing.T) {
	t.Parallel()
	d, relay := ledger.Empty(t, inbox.Postgres), testdb.Shared(t).NewRelay(t)
	d.Location = relay.URL(d.Location)
	store := d.Open(t).Store // at the real pace, so that only the context can end a call soon
	ctx, cancel := context.WithCancel(bounded(t))
	begin := func(n byte) beskedfordeler.Tx {
		tx, err := store.Begin(ctx, []beskedfordeler.Claim{claimOf(n)})
		must(t, err)
		t.Cleanup(tx.Rollback)
		return tx
	}
	toCommit, toRollBack, toClaim := begin(1), begin(2), begin(3)
	fillPool(t, store.DB())
	relay.BlackOut()

	calls := map[string]func() error{
		"Commit":   toCommit.Commit,
		"Rollback": func() error { toRollBack.Rollback(); return ctx.Err() },
		"Tx.Once":  func() error { _, err := toClaim.Once(ctx, claimOf(3), nil); return err },
		"Once":     func() error { _, err := store.Once(ctx, claimOf(4), nil); return err },
		"Attempts": func() error { _, err := store.Attempts(ctx, []beskedfordeler.Key{{}}); return err },
		"Put":      func() error { return store.Quarantine().Put(ctx, beskedfordeler.Entry{}) },
		"List":     func() error { _, err := store.Quarantine().List(ctx, beskedfordeler.Filter{}); return err },
	}
	defer time.AfterFunc(tick, cancel).Stop()
	begun := time.Now()
	var wg sync.WaitGroup
	for name, call := range calls {
		wg.Go(func() {
			if err := call(); !errors.Is(err, context.Canceled) || time.Since(begun) > 10*time.Second {
				t.Errorf("%s returned %v after %v", name, err, time.Since(begun))
			}
		})
	}
	wg.Wait()
}

func TestWaitForSQLitesLockEndsWithTheContext(t *testing.T) {
	t.Parallel()
	d := ledger.Empty(t, inbox.SQLite)
	l := d.Open(t)
	own := onOwnPool(t, d.DB(t), inbox.SQLite)
	other, err := l.DB().BeginTx(t.Context(), nil)
	must(t, err)
	defer other.Rollback() //nolint:errcheck // it only holds the lock
	for _, store := range []*inbox.Store{l.Store, own} {
		ctx, cancel := context.WithTimeout(t.Context(), tick)
		begun := time.Now()
		if err := transact(ctx, store, claimOf(1), writing("a")); err == nil || time.Since(begun) > 8*time.Second {
			t.Errorf("got %v after %v", err, time.Since(begun))
		}
		cancel()
	}
}

func TestOpenGivesUpOnALockedTable(t *testing.T) {
	t.Parallel()
	d := ledger.Empty(t, inbox.Postgres)
	tx, err := d.Open(t).DB().BeginTx(t.Context(), nil)
	must(t, err)
	must(t, running("LOCK TABLE dueslag_format")(t.Context(), tx))
	_, err = d.Store(bounded(t))
	wantError(t, err, "did not answer in 30s")
	equal(t, "it is a timeout", errors.Is(err, context.DeadlineExceeded), true)
}

func TestLockedTableIsAnOutageAndALongQueryIsNot(t *testing.T) {
	t.Parallel()
	d := ledger.Empty(t, inbox.Postgres)
	l, store := d.Open(t), openScaled(t, d.Location)
	unlock := lockLedger(t, d)
	wantError(t, transact(bounded(t), store, claimOf(1), writing("a")), "another session has locked")
	calls := 0
	equal(t, "quarantined", consume(t, store, nil, func(ctx context.Context, tx *sql.Tx, name string) error {
		if calls++; calls == 2 {
			unlock()
			must(t, running(fmt.Sprintf("SELECT pg_sleep(%f)", pastEveryLease.Seconds()))(ctx, tx))
		}
		return ledger.Write(ctx, tx, name)
	}, "a"), nil)
	unlock()
	equal(t, "ledger", l.Values(), []string{"a"})
}

func TestConnectionsToADemotedServerLeaveThePool(t *testing.T) {
	behindRelay(t, func(t *testing.T, relay *testdb.Relay, store *inbox.Store, _ ledger.Ledger) {
		relay.Switchover(time.Hour)
		fillPool(t, store.DB())
		relay.EndSwitchover()
		calls := 0
		failures := untilDone(t, func(ctx context.Context) error {
			_, err := store.Once(ctx, claimOf(1), func() error { calls++; return nil })
			return err
		})
		if len(failures) != 1 {
			t.Fatalf("failures: %v", failures)
		}
		wantError(t, failures[0], "read-only")
		equal(t, "calls", calls, 1)
	})
}

func TestPoolIsBoundedAndManyWorkersDoNotDeadlock(t *testing.T) {
	t.Parallel()
	for parameter, limit := range map[string]int32{"": 20, "&pool_max_conns=3": 3} {
		d := ledger.Empty(t, inbox.Postgres)
		store := openScaled(t, d.Location+parameter)
		var wg sync.WaitGroup
		for n := range byte(128) {
			wg.Go(func() {
				_, err := store.Once(bounded(t), claimOf(n), func() error {
					var sessions int32
					err := store.DB().QueryRowContext(bounded(t), "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND state <> 'idle' AND backend_type = 'client backend'").Scan(&sessions)
					if sessions > limit {
						t.Errorf("%d sessions at once, want at most %d", sessions, limit)
					}
					return err
				})
				if err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
	}
	_, err := postgres.Open(t.Context(), "postgres://127.0.0.1:1/db?pool_max_conns=2")
	wantError(t, err, "at least 3")
}
