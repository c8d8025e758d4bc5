// Package ledger gives tests a store on each database, with a table for a
// handler's effects. The table has no unique constraint, so a repeat shows.
package ledger

import (
	"context"
	"database/sql"
	"path/filepath"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/postgres"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/sqlite"
	"github.com/dueslag/dueslag/internal/testing/testdb"
)

// A Database is where a store lives: a SQLite file or a PostgreSQL URL.
type Database struct {
	Dialect  inbox.Dialect
	Location string
}

// Empty returns a database with nothing in it.
func Empty(tb testing.TB, dialect inbox.Dialect) Database {
	tb.Helper()
	if dialect == inbox.SQLite {
		return Database{dialect, filepath.Join(tb.TempDir(), "inbox.db")}
	}
	return Database{dialect, testdb.Shared(tb).NewDatabase(tb)}
}

// Each runs test on an empty database of each kind.
func Each(t *testing.T, test func(*testing.T, Database)) {
	for _, dialect := range []inbox.Dialect{inbox.SQLite, inbox.Postgres} {
		t.Run(string(dialect), func(t *testing.T) { test(t, Empty(t, dialect)) })
	}
}

// Store opens the store as a user would.
func (d Database) Store(ctx context.Context) (*inbox.Store, error) {
	if d.Dialect == inbox.SQLite {
		return sqlite.Open(ctx, d.Location)
	}
	return postgres.Open(ctx, d.Location)
}

// DB opens the database without a store.
func (d Database) DB(tb testing.TB) *sql.DB {
	tb.Helper()
	driver, source := "pgx", d.Location
	if d.Dialect == inbox.SQLite {
		driver, source = "sqlite", d.Location+"?_pragma=busy_timeout(30000)"
	}
	db, err := sql.Open(driver, source)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { db.Close() })
	return db
}

// A Ledger is an open store with the table.
type Ledger struct {
	*inbox.Store
	tb testing.TB
}

// Open opens the store until the test ends.
func (d Database) Open(tb testing.TB) Ledger {
	tb.Helper()
	store, err := d.Store(tb.Context())
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { store.Close() })
	l := Ledger{store, tb}
	l.Exec("CREATE TABLE IF NOT EXISTS ledger (n integer NOT NULL, value text NOT NULL)")
	return l
}

// Exec runs a statement that must succeed.
func (l Ledger) Exec(statement string) {
	l.tb.Helper()
	if _, err := l.DB().ExecContext(l.tb.Context(), statement); err != nil {
		l.tb.Fatal(err)
	}
}

// Write adds a value.
func Write(ctx context.Context, tx *sql.Tx, value string) error {
	_, err := tx.ExecContext(ctx, "INSERT INTO ledger (n, value) SELECT count(*), $1 FROM ledger", value)
	return err
}

// Record is a transactional handler that adds the message's BeskedId.
func Record(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
	return Write(ctx, tx, m.BeskedID.Value())
}

// Values returns what is committed, in the order of writing.
func (l Ledger) Values() (values []string) {
	l.tb.Helper()
	rows, err := l.DB().QueryContext(l.tb.Context(), "SELECT value FROM ledger ORDER BY n")
	if err != nil {
		l.tb.Fatal(err)
	}
	defer rows.Close()
	for rows.Next() {
		var value string
		if err := rows.Scan(&value); err != nil {
			l.tb.Fatal(err)
		}
		values = append(values, value)
	}
	if err := rows.Err(); err != nil {
		l.tb.Fatal(err)
	}
	return values
}
