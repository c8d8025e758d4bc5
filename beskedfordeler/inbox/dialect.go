package inbox

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// A Dialect is a kind of database.
type Dialect string

// The dialects.
const (
	SQLite   Dialect = "sqlite"
	Postgres Dialect = "postgres"
)

func (d Dialect) check() error {
	if d != SQLite && d != Postgres {
		return fmt.Errorf("inbox: unknown dialect %q: use %q or %q", string(d), SQLite, Postgres)
	}
	return nil
}

// A database is what differs between the dialects.
type database interface {
	// inspect refuses a database that is unsafe for a store, before anything is written to it.
	inspect(ctx context.Context) error
	// formatSQL asks whether the store exists; lockSQL begins a migration that no other runs beside.
	formatSQL() (existsSQL, lockSQL string)
	// prepare fails unless the tables are as the statements expect.
	prepare(ctx context.Context) error
	// writeOrder is an expression that sorts a table's rows as they were written.
	writeOrder() string

	// query calls scan for each row, outside any transaction.
	query(ctx context.Context, query statement, args []any, scan func(*sql.Rows) error) error
	// begin starts a transaction for the store's own writes.
	begin(ctx context.Context) (transaction, error)
	// lockKey keeps other processes off a key while a plain handler runs. The
	// transaction is nil where one is not needed for that.
	lockKey(ctx context.Context, c beskedfordeler.Claim) (transaction, error)
	// batchLimit is how many messages can share a commit.
	batchLimit() int
	// beginBatch starts a transaction that has the claims' keys to itself, and sets the first savepoint.
	beginBatch(ctx context.Context, claims []beskedfordeler.Claim) (batchTransaction, error)

	close() error
}

type transaction interface {
	exec(s statement, args ...any) (sql.Result, error)
	scanRow(s statement, args []any, into ...any) error
	// asStore runs f's statements unaffected by what a handler has set.
	asStore(f func() error) error
	commit() error
	// rollback does nothing after commit.
	rollback()
}

// A batchTransaction is one that handlers write in.
type batchTransaction interface {
	transaction
	// call runs a handler.
	call(ctx context.Context, c beskedfordeler.Claim, handle func(context.Context, *sql.Tx) error) error
	// keep moves the savepoint past the message that was just handled.
	keep() error
	// undo goes back to the savepoint. If it fails, the transaction is lost.
	undo() error
	// blame says whose fault a handler's error is. lost is undo's error. The
	// error that it returns is err, or one that says more.
	blame(c beskedfordeler.Claim, err, lost error) (fault, error)
	// blameCommit says whose fault commit's error is.
	blameCommit(err error) fault
}

// A fault says who is behind an error.
type fault int

const (
	faultOfMessage fault = iota
	faultOfDatabase
	// faultOfEither is the message's if the database proves to be in good health.
	faultOfEither
)
