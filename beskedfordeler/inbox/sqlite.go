package inbox

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/internal/opened"
)

type sqliteDatabase struct {
	db       *sql.DB
	inMemory bool
	// openedHere says that every connection syncs, and takes the write lock as a transaction begins.
	openedHere bool
	prepared   map[statement]*sql.Stmt
	// writer queues this process's writes, which would otherwise poll for SQLite's one lock.
	writer chan struct{}
}

func newSQLite(ctx context.Context, db *sql.DB) *sqliteDatabase {
	return &sqliteDatabase{db: db, openedHere: opened.IsHere(ctx), prepared: map[statement]*sql.Stmt{}, writer: make(chan struct{}, 1)}
}

const sqliteFullSync = 2

func (d *sqliteDatabase) inspect(ctx context.Context) error {
	var synchronous int
	var journal string
	err := d.db.QueryRowContext(ctx, `SELECT synchronous, journal_mode, file = ''
		FROM pragma_synchronous, pragma_journal_mode, pragma_database_list WHERE name = 'main'`).Scan(&synchronous, &journal, &d.inMemory)
	if err != nil {
		return fmt.Errorf("reaching the sqlite database: %w", err)
	}
	if synchronous < sqliteFullSync {
		return notDurable("open it with PRAGMA synchronous = FULL")
	}
	return d.checkJournal(journal)
}

func (d *sqliteDatabase) checkJournal(mode string) error {
	if mode == "off" || mode == "memory" && !d.inMemory {
		return fmt.Errorf("with journal_mode %s, a failure or a power cut leaves half a transaction behind: use PRAGMA journal_mode = WAL", mode)
	}
	return nil
}

// makeDurable is needed before each transaction, since the settings belong to a connection and not to the pool.
func (d *sqliteDatabase) makeDurable(ctx context.Context, conn *sql.Conn) error {
	var synchronous int
	var journal string
	if err := conn.QueryRowContext(ctx, "PRAGMA synchronous").Scan(&synchronous); err != nil {
		return err
	}
	if synchronous < sqliteFullSync {
		if _, err := conn.ExecContext(ctx, "PRAGMA synchronous = FULL"); err != nil {
			return err
		}
	}
	if err := conn.QueryRowContext(ctx, "PRAGMA journal_mode").Scan(&journal); err != nil {
		return err
	}
	err := d.checkJournal(journal)
	if err != nil && !d.inMemory {
		_ = conn.Raw(func(any) error { return driver.ErrBadConn }) // the next may be as it should
	}
	return err
}

func (*sqliteDatabase) formatSQL() (existsSQL, lockSQL string) {
	return "SELECT count(*) > 0 FROM sqlite_master WHERE name = 'dueslag_format'", "BEGIN IMMEDIATE"
}

func (d *sqliteDatabase) prepare(ctx context.Context) error {
	for _, s := range []statement{
		claimKey, judgeKey, pruneKeys, getAttempts, putAttempts, deleteAttempts, pruneAttempts,
		getEntry, putEntry, lacksArrival, markEntry, deleteEntry, savepoint, release,
	} {
		stmt, err := d.db.PrepareContext(ctx, spellForSQLite(s))
		if err != nil {
			return err
		}
		d.prepared[s] = stmt
	}
	return nil
}

// spellForSQLite numbers the parameters: to SQLite, $1 is a name.
func spellForSQLite(s statement) string { return strings.ReplaceAll(string(s), "$", "?") }

func (*sqliteDatabase) writeOrder() string { return "rowid" }

func (d *sqliteDatabase) query(ctx context.Context, query statement, args []any, scan func(*sql.Rows) error) (err error) {
	var rows *sql.Rows
	if stmt := d.prepared[query]; stmt != nil {
		rows, err = stmt.QueryContext(ctx, args...)
	} else {
		rows, err = d.db.QueryContext(ctx, spellForSQLite(query), args...)
	}
	if err != nil {
		return err
	}
	return scanAll(rows, scan)
}

// lockKey leaves that to the process's own lock: an open transaction would stop every other writer.
func (*sqliteDatabase) lockKey(context.Context, beskedfordeler.Claim) (transaction, error) {
	return nil, nil
}

func (*sqliteDatabase) batchLimit() int { return math.MaxInt }

func (d *sqliteDatabase) begin(ctx context.Context) (transaction, error) {
	t, err := d.beginTx(ctx, false)
	if err != nil {
		return nil, err
	}
	return t, nil
}

func (d *sqliteDatabase) beginBatch(ctx context.Context, _ []beskedfordeler.Claim) (batchTransaction, error) {
	t, err := d.beginTx(ctx, true)
	if err != nil {
		return nil, err
	}
	if _, err := t.tx.ExecContext(context.Background(), savepoint); err != nil {
		t.rollback()
		return nil, err
	}
	return t, nil
}

func (d *sqliteDatabase) beginTx(ctx context.Context, forHandlers bool) (_ *sqliteTx, err error) {
	select {
	case d.writer <- struct{}{}:
	case <-ctx.Done():
		return nil, fmt.Errorf("SQLite has one writer at a time, and another transaction of this process has not ended: look for a slow handler: %w", ctx.Err())
	}
	conn, err := d.db.Conn(ctx)
	if err != nil {
		<-d.writer
		return nil, err
	}
	t := &sqliteTx{database: d, ctx: ctx, bound: map[statement]*sql.Stmt{}, barred: new(atomic.Bool)}
	t.release = sync.OnceFunc(func() {
		t.barred.Store(false)
		_ = conn.Close() // it fails only if the pool has discarded the connection
		<-d.writer
	})
	if d.openedHere {
		t.ctx = context.Background()
	} else {
		err = d.makeDurable(ctx, conn)
	}
	if err == nil && forHandlers {
		t.barred.Store(true)
		err = barCommits(conn, t.barred)
	}
	if err == nil {
		t.tx, err = conn.BeginTx(ctx, nil)
	}
	if err != nil {
		t.release()
		return nil, err
	}
	return t, nil
}

// barCommits turns each commit on conn into a rollback while barred is set. SQLite
// can end a transaction by itself, and would then commit each of a handler's
// further statements without the key. The hook is modernc.org/sqlite's, and is
// found by name so that the driver is not imported.
func barCommits(conn *sql.Conn, barred *atomic.Bool) error {
	hook := reflect.ValueOf(func() int32 {
		if barred.Load() {
			return 1
		}
		return 0
	})
	return conn.Raw(func(driverConn any) error {
		register := reflect.ValueOf(driverConn).MethodByName("RegisterCommitHook")
		if register.IsValid() && register.Type().NumIn() == 1 && hook.Type().AssignableTo(register.Type().In(0)) {
			register.Call([]reflect.Value{hook})
		}
		return nil
	})
}

func (d *sqliteDatabase) close() (err error) {
	for _, stmt := range d.prepared {
		err = errors.Join(err, stmt.Close())
	}
	return err
}

type sqliteTx struct {
	database *sqliteDatabase
	tx       *sql.Tx
	ctx      context.Context
	bound    map[statement]*sql.Stmt
	barred   *atomic.Bool
	release  func()
}

func (t *sqliteTx) exec(s statement, args ...any) (sql.Result, error) {
	// Only the first write can wait for a lock, and watching a context costs more than running a statement.
	ctx := t.ctx
	t.ctx = context.Background()
	if stmt := t.stmt(s); stmt != nil {
		return stmt.ExecContext(ctx, args...)
	}
	return t.tx.ExecContext(ctx, spellForSQLite(s), args...)
}

func (t *sqliteTx) scanRow(s statement, args []any, into ...any) error {
	return t.stmt(s).QueryRowContext(t.ctx, args...).Scan(into...)
}

// stmt returns nil for a statement that is not prepared.
func (t *sqliteTx) stmt(s statement) *sql.Stmt {
	if prepared := t.database.prepared[s]; prepared != nil && t.bound[s] == nil {
		t.bound[s] = t.tx.StmtContext(context.Background(), prepared)
	}
	return t.bound[s]
}

func (*sqliteTx) asStore(f func() error) error { return f() }

func (t *sqliteTx) commit() error {
	defer t.release()
	t.barred.Store(false)
	return t.tx.Commit()
}

func (t *sqliteTx) rollback() {
	defer t.release()
	_ = t.tx.Rollback() // it fails only where the transaction is gone already
}

func (t *sqliteTx) call(ctx context.Context, _ beskedfordeler.Claim, handle func(context.Context, *sql.Tx) error) error {
	return handle(ctx, t.tx)
}

func (t *sqliteTx) keep() error {
	if _, err := t.exec(release); err != nil {
		return err
	}
	_, err := t.exec(savepoint)
	return err
}

func (t *sqliteTx) undo() error {
	_, err := t.tx.ExecContext(context.Background(), rollbackTo)
	return err
}

// The driver's errors are known by their method, so that it is not imported.
type sqliteError interface {
	error
	Code() int
}

const (
	sqliteConstraint = 19
	// sqliteCommitBarred is a constraint's code, but only says that the transaction had ended.
	sqliteCommitBarred = 531
)

var (
	// BUSY, LOCKED, NOMEM, READONLY, IOERR, CORRUPT, FULL, CANTOPEN.
	sqliteOutages = []int{5, 6, 7, 8, 10, 11, 13, 14}
	// For drivers whose errors have no Code method. SQLite never translates these.
	sqliteOutageTexts = []string{"database is locked", "readonly database", "disk I/O error", "database or disk is full"}
)

func (*sqliteTx) blame(_ beskedfordeler.Claim, err, lost error) (fault, error) {
	switch {
	case strings.Contains(err.Error(), "SQL statements in progress"): // BUSY, but with the handler's own Rows
		return faultOfMessage, err
	case isSQLiteOutage(err):
		return faultOfDatabase, err
	case lost == nil, isSQLiteRefusal(err), errors.Is(err, context.DeadlineExceeded):
		return faultOfMessage, err
	}
	return faultOfEither, fmt.Errorf("SQLite rolled the transaction back, and the handler went on: return the error of each statement: %w", err)
}

func (*sqliteTx) blameCommit(err error) fault {
	if isSQLiteRefusal(err) {
		return faultOfMessage
	}
	return faultOfDatabase
}

func isSQLiteOutage(err error) bool {
	if lite, ok := errors.AsType[sqliteError](err); ok {
		return slices.Contains(sqliteOutages, lite.Code()&0xff)
	}
	return errors.Is(err, driver.ErrBadConn) ||
		slices.ContainsFunc(sqliteOutageTexts, func(text string) bool { return strings.Contains(err.Error(), text) })
}

func isSQLiteRefusal(err error) bool {
	if lite, ok := errors.AsType[sqliteError](err); ok {
		return lite.Code()&0xff == sqliteConstraint && lite.Code() != sqliteCommitBarred
	}
	return strings.Contains(err.Error(), "constraint failed")
}
