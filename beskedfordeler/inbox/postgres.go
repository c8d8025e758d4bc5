package inbox

import (
	"context"
	"database/sql"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/internal/opened"
	"github.com/dueslag/dueslag/internal/pgpool"
)

// postgresBatch stays under the 64 subtransactions past which PostgreSQL slows every other session.
const postgresBatch = 60

// A postgresDatabase prepares no statement by name, which a pooler could not
// follow. pgx does that by itself unless it is told not to.
type postgresDatabase struct {
	pool *pgpool.Pool
	// resettable says that RESET ALL loses nothing that the pool's owner has set.
	resettable bool
	// passedOver says that the search path leads to a store that is not in its first schema.
	passedOver bool
	settings   sessionSettings
	suspicions suspicions
}

func newPostgres(ctx context.Context, db *sql.DB) *postgresDatabase {
	return &postgresDatabase{pool: pgpool.New(ctx, db, pgpool.OptionsOf(ctx)), resettable: opened.IsHere(ctx)}
}

func (d *postgresDatabase) inspect(ctx context.Context) error {
	var durable, share bool
	var first, elsewhere sql.NullString
	// A store further down the path is the intended one if ours could not have
	// been put first, or if the first schema is only there by the role's name.
	err := d.query(ctx, `SELECT current_setting('synchronous_commit') <> 'off' AND current_setting('fsync') <> 'off',
		coalesce(nullif(current_setting('dueslag.share_commits', true), '')::boolean, false), current_schema()::text,
		(SELECT relnamespace::regnamespace::text FROM pg_class WHERE oid = to_regclass('dueslag_format')
			AND relnamespace <> (SELECT oid FROM pg_namespace WHERE nspname = current_schema())
			AND has_schema_privilege(current_schema(), 'CREATE') AND current_setting('search_path') NOT LIKE '"$user"%')`,
		nil, func(rows *sql.Rows) error { return rows.Scan(&durable, &share, &first, &elsewhere) })
	if err == nil {
		d.settings, err = readSessionSettings(ctx, d)
	}
	switch {
	case err != nil:
		return fmt.Errorf("reaching the postgres database: %w", err)
	case !durable:
		return notDurable("set synchronous_commit and fsync to on")
	case elsewhere.Valid:
		d.passedOver = true
		slog.Warn("making a new store in the first schema of the search path, although a later schema has one: "+
			"to go on with that one's keys and quarantine, stop, and put its schema first", "first", first.String, "later", elsewhere.String)
	}
	d.resettable = d.resettable || share
	return nil
}

// formatSQL locks with the two-number form, whose locks are apart from those on
// keys. The timeout frees the lock of a process that stops while it migrates.
func (d *postgresDatabase) formatSQL() (existsSQL, lockSQL string) {
	existsSQL = "SELECT to_regclass('dueslag_format') IS NOT NULL"
	if d.passedOver {
		existsSQL = "SELECT FALSE"
	}
	return existsSQL, "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '20s'; SELECT pg_advisory_xact_lock(1685415283, 1)"
}

func (d *postgresDatabase) prepare(ctx context.Context) error {
	return d.query(ctx, `SELECT FROM
		(SELECT message_key, fingerprint, dueslag, written_ms FROM dueslag_keys) AS keys,
		(SELECT id, failures, trying_ns, last_failure_ms, unfinished, written_ms FROM dueslag_attempts) AS attempts,
		(SELECT `+entryColumns+`, properties, body FROM dueslag_quarantine) AS entries WHERE FALSE`, nil, nil)
}

// writeOrder has ctid for rows that one transaction has restored from a dump.
func (*postgresDatabase) writeOrder() string { return "xmin::text::bigint, ctid" }

func (d *postgresDatabase) query(ctx context.Context, query statement, args []any, scan func(*sql.Rows) error) error {
	return d.pool.Read(ctx, func(conn *sql.Conn) error {
		rows, err := conn.QueryContext(ctx, string(query), args...)
		if err != nil {
			return err
		}
		return scanAll(rows, scan)
	})
}

func (d *postgresDatabase) begin(ctx context.Context) (transaction, error) {
	tx, err := d.pool.Begin(ctx)
	if err != nil {
		return nil, err
	}
	return &postgresTx{database: d, tx: tx}, nil
}

func (d *postgresDatabase) lockKey(ctx context.Context, c beskedfordeler.Claim) (transaction, error) {
	t, err := d.beginLocked(ctx, []beskedfordeler.Claim{c})
	if err != nil {
		return nil, err
	}
	return t, nil
}

// batchLimit gives up sharing where one message's settings cannot be kept from
// the next: PostgreSQL does not list custom settings, so they can only be reset all at once.
func (d *postgresDatabase) batchLimit() int {
	if !d.resettable {
		return 1
	}
	return postgresBatch
}

func (d *postgresDatabase) beginBatch(ctx context.Context, claims []beskedfordeler.Claim) (batchTransaction, error) {
	t, err := d.beginLocked(ctx, claims)
	if err != nil {
		return nil, err
	}
	t.shared = len(claims) > 1
	if _, err := t.exec(savepoint); err != nil {
		t.rollback()
		return nil, err
	}
	return t, nil
}

// beginLocked takes the locks in the order that all use, so that none can deadlock.
func (d *postgresDatabase) beginLocked(ctx context.Context, claims []beskedfordeler.Claim) (*postgresTx, error) {
	locks := make([]string, len(claims))
	for i, c := range claims {
		locks[i] = strconv.FormatInt(int64(binary.BigEndian.Uint64(c.Key[:])), 10)
	}
	slices.Sort(locks)
	tx, err := d.pool.BeginSeated(ctx, locks)
	if errors.Is(err, pgpool.ErrOpening) || hasState(err, pgpool.LockTimeout, pgpool.Cancelled) {
		return nil, fmt.Errorf("waiting for the message's key, which another process may hold: %w", err)
	}
	if err != nil {
		return nil, err
	}
	return &postgresTx{database: d, tx: tx}, nil
}

func (d *postgresDatabase) close() error { return d.pool.Close() }

type postgresTx struct {
	database *postgresDatabase
	tx       *pgpool.Tx
	shared   bool
	// altered says that a handler's settings may be in force.
	altered bool
	// What is known of the last handler.
	lastID      beskedfordeler.Key
	observation pgpool.Observation
	leftBusy    bool
}

func (t *postgresTx) exec(s statement, args ...any) (sql.Result, error) {
	result, err := t.tx.SQL.ExecContext(t.tx.Context(), string(s), args...)
	return result, t.tx.Explain(err)
}

func (t *postgresTx) scanRow(s statement, args []any, into ...any) error {
	return t.tx.Explain(t.tx.SQL.QueryRowContext(t.tx.Context(), string(s), args...).Scan(into...))
}

func (t *postgresTx) commit() error { return t.tx.Commit() }

func (t *postgresTx) rollback() { _ = t.tx.Rollback() } // it fails only where the transaction is gone already

func (t *postgresTx) call(ctx context.Context, c beskedfordeler.Claim, handle func(context.Context, *sql.Tx) error) (err error) {
	// The context lasts as long as the transaction: ending it sooner would break the connection under Rows left open.
	ctx, cancel := context.WithCancelCause(ctx)
	context.AfterFunc(t.tx.Context(), func() { cancel(context.Cause(t.tx.Context())) })

	t.lastID, t.observation = c.ID, pgpool.Unobserved
	if t.tx.CanObserve() && t.database.suspicions.of(c.ID).slowness > 0 {
		t.observation = t.tx.Observe(func() { err = handle(ctx, t.tx.SQL) })
		return err
	}
	return handle(ctx, t.tx.SQL)
}

// keep takes one round trip. A message that has the transaction to itself keeps its settings for deferred triggers.
func (t *postgresTx) keep() error {
	statements := release + "; "
	if t.shared {
		statements += t.database.settings.reset
	}
	if !t.shared || t.tx.Lax {
		statements += "SELECT " + pgpool.WaitForDisk + "; "
	}
	if _, err := t.exec(statement(statements + savepoint)); err != nil {
		return err
	}
	t.altered = !t.shared
	t.database.suspicions.clear(t.lastID)
	return nil
}
