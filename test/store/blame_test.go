package store

import (
	"context"
	"database/sql"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/testing/ledger"
)

const raiseInternal = "CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'broken' USING ERRCODE = 'XX000'; END $$"

// expectBlamedAlone has every message write, and the one named bad go on to spoil.
func expectBlamedAlone(t *testing.T, l ledger.Ledger, spoil txFunc, reason beskedfordeler.Reason) {
	t.Helper()
	equal(t, "quarantined", consume(t, l.Store, nil, func(ctx context.Context, tx *sql.Tx, name string) error {
		if err := ledger.Write(ctx, tx, name); err != nil || name != "bad" {
			return err
		}
		return spoil(ctx, tx)
	}, "a", "bad", "c"), []string{"bad " + string(reason)})
	equal(t, "ledger", l.Values(), []string{"a", "c"})
}

func within(limit time.Duration, f txFunc) txFunc {
	return func(ctx context.Context, tx *sql.Tx) error {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		return f(ctx, tx)
	}
}

func leaveRowsOpen(ctx context.Context, tx *sql.Tx) error {
	_, err := tx.QueryContext(ctx, "SELECT * FROM ledger, ledger AS again") //nolint:rowserrcheck // the mistake under test
	return err
}

func TestOneMessagesFaultOnPostgresIsNoOutage(t *testing.T) {
	t.Parallel()
	for name, spoil := range map[string]txFunc{
		"Rows left open": leaveRowsOpen,
		"a statement beside open Rows": func(ctx context.Context, tx *sql.Tx) error {
			return errors.Join(leaveRowsOpen(ctx, tx), ledger.Write(ctx, tx, "more"))
		},
		"internal error":               running("INSERT INTO at_once VALUES (1)"),
		"internal error at the commit": running("INSERT INTO deferred VALUES (1)"),
		"always too slow":              running("SET LOCAL statement_timeout = 100; SELECT pg_sleep(30)"),
		"too slow for its context":     within(100*time.Millisecond, running("SELECT pg_sleep(30)")),
		"ends its connection":          running("SELECT pg_terminate_backend(pg_backend_pid())"),
	} {
		t.Run(name, func(t *testing.T) {
			open := func() ledger.Ledger {
				l := ledger.Empty(t, inbox.Postgres).Open(t)
				l.Exec(raiseInternal + `; CREATE TABLE at_once (n integer); CREATE TABLE deferred (n integer);
					CREATE TRIGGER fail AFTER INSERT ON at_once FOR EACH ROW EXECUTE FUNCTION fail();
					CREATE CONSTRAINT TRIGGER fail AFTER INSERT ON deferred INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION fail()`)
				return l
			}
			expectBlamedAlone(t, open(), spoil, beskedfordeler.ReasonExhausted)
			if name == "Rows left open" || name == "internal error" {
				expectBlamedAlone(t, open(), func(ctx context.Context, tx *sql.Tx) error {
					return beskedfordeler.Permanent(errors.Join(spoil(ctx, tx), errors.New("no such case")))
				}, beskedfordeler.ReasonPermanent)
			}
		})
	}
}

func TestInternalErrorOfAFailingDatabaseIsAnOutage(t *testing.T) {
	t.Parallel()
	l := ledger.Empty(t, inbox.Postgres).Open(t)
	l.Exec(raiseInternal)
	calls := 0
	equal(t, "quarantined", consume(t, l.Store, nil, func(ctx context.Context, tx *sql.Tx, name string) error {
		switch calls++; calls {
		case 1:
			l.Exec("CREATE TRIGGER fail BEFORE INSERT ON ledger EXECUTE FUNCTION fail(); CREATE TRIGGER fail BEFORE INSERT ON dueslag_quarantine EXECUTE FUNCTION fail()")
		case 4:
			l.Exec("DROP TRIGGER fail ON ledger; CREATE OR REPLACE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$")
		}
		return beskedfordeler.Permanent(ledger.Write(ctx, tx, name))
	}, "a"), nil)
	equal(t, "ledger", l.Values(), []string{"a"})
}

func TestTimeoutOnALockedTableSpendsNoAttempt(t *testing.T) {
	t.Parallel()
	for _, limit := range []string{"statement_timeout=500", "lock_timeout=100", "context"} {
		t.Run(limit, func(t *testing.T) {
			d := ledger.Empty(t, inbox.Postgres)
			l, write, url := d.Open(t), writing("a"), d.Location
			if strings.Contains(limit, "=") {
				url += "&" + limit
			} else {
				write = within(500*time.Millisecond, write)
			}
			unlock, calls := lockLedger(t, d), 0
			equal(t, "quarantined", consume(t, openScaled(t, url), nil, func(ctx context.Context, tx *sql.Tx, _ string) error {
				if calls++; calls == 5 {
					unlock()
				}
				return write(ctx, tx)
			}, "a"), nil)
			unlock()
			equal(t, "ledger", l.Values(), []string{"a"})
		})
	}
}

func TestWritesAfterSQLiteHasRolledBackAreNotCommitted(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]txFunc{
		"RAISE":       running("INSERT INTO guarded VALUES (1)"),
		"OR ROLLBACK": running("INSERT OR ROLLBACK INTO ledger VALUES (NULL, NULL)"),
		"interrupted": within(20*time.Millisecond, running(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 500000000)
			INSERT INTO ledger SELECT max(i), 'slow' FROM n`)),
	} {
		t.Run(name, func(t *testing.T) {
			for _, returnsError := range []bool{false, true} {
				d := ledger.Empty(t, inbox.SQLite)
				l := d.Open(t)
				l.Exec("CREATE TABLE guarded (n integer); CREATE TRIGGER guard BEFORE INSERT ON guarded BEGIN SELECT RAISE(ROLLBACK, 'no'); END")
				if returnsError {
					l.Store = onOwnPool(t, d.DB(t), inbox.SQLite)
				}
				expectBlamedAlone(t, l, func(ctx context.Context, tx *sql.Tx) error {
					_ = end(ctx, tx)
					if err := ledger.Write(ctx, tx, "stray"); returnsError {
						return err
					}
					return nil
				}, beskedfordeler.ReasonExhausted)
			}
		})
	}
}

func TestFullSQLiteIsAnOutageEvenIfTheHandlerIgnoresIt(t *testing.T) {
	t.Parallel()
	l := ledger.Empty(t, inbox.SQLite).Open(t)
	l.DB().SetMaxOpenConns(1) // the limit belongs to a connection
	l.Exec("PRAGMA max_page_count = 100")
	calls := 0
	equal(t, "quarantined", consume(t, l.Store, nil, func(ctx context.Context, tx *sql.Tx, name string) error {
		if calls++; calls == 4 {
			must(t, running("PRAGMA max_page_count = 100000")(ctx, tx))
		}
		_ = running("INSERT INTO ledger VALUES (0, zeroblob(600000))")(ctx, tx)
		return ledger.Write(ctx, tx, name)
	}, "a"), nil)
	equal(t, "rows", len(l.Values()), 2)
}

func TestRowsLeftOpenOnSQLiteAreNoOutage(t *testing.T) {
	t.Parallel()
	expectBlamedAlone(t, ledger.Empty(t, inbox.SQLite).Open(t), func(ctx context.Context, tx *sql.Tx) error {
		_, err := tx.QueryContext(ctx, "INSERT INTO ledger VALUES (8, 'x'), (9, 'y') RETURNING n") //nolint:rowserrcheck // the mistake under test
		return err
	}, beskedfordeler.ReasonExhausted)
}
