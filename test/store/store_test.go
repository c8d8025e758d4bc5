package store

import (
	"context"
	"database/sql"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/postgres"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/sqlite"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/storetest"
	"github.com/dueslag/dueslag/internal/testing/ledger"
)

func TestConforms(t *testing.T) {
	for _, dialect := range []inbox.Dialect{inbox.SQLite, inbox.Postgres} {
		t.Run(string(dialect), func(t *testing.T) {
			storetest.Run(t, func(t *testing.T) storetest.Subject {
				db := ledger.Empty(t, dialect)
				l := db.Open(t)
				return storetest.Subject{
					Store:  l.Store,
					Reopen: func() beskedfordeler.Store { return db.Open(t).Store },
					Shared: dialect == inbox.Postgres,
					Write: func(ctx context.Context, value string) error {
						return l.InTx(func(ctx context.Context, tx *sql.Tx, _ *beskedfordeler.Message) error {
							return ledger.Write(ctx, tx, value)
						}).Handle(ctx, nil)
					},
					Written: l.Values,
				}
			})
		})
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func TestOwnDatabaseStaysOpenAndNeedsOneConnection(t *testing.T) {
	ledger.Each(t, func(t *testing.T, d ledger.Database) {
		db := d.DB(t)
		db.SetMaxOpenConns(1)
		store, err := inbox.New(t.Context(), db, d.Dialect)
		must(t, err)
		for _, want := range []beskedfordeler.Verdict{beskedfordeler.VerdictFresh, beskedfordeler.VerdictKnown} {
			got, err := store.Once(t.Context(), beskedfordeler.Claim{Tried: true}, func() error { return nil })
			if got != want || err != nil {
				t.Errorf("got %v and %v, want verdict %v", got, err, want)
			}
		}
		must(t, store.Close())
		must(t, db.PingContext(t.Context()))
	})
}

func TestDatabaseThatDoesNotSyncIsRefused(t *testing.T) {
	ledger.Each(t, func(t *testing.T, d ledger.Database) {
		db := d.DB(t)
		db.SetMaxOpenConns(1)
		_, err := db.ExecContext(t.Context(), map[inbox.Dialect]string{
			inbox.SQLite: "PRAGMA synchronous = NORMAL", inbox.Postgres: "SET synchronous_commit = off",
		}[d.Dialect])
		must(t, err)
		_, err = inbox.New(t.Context(), db, d.Dialect)
		wantError(t, err, "power cut")
	})
}

func TestSQLiteFileIsPrivateAndDurable(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "blå #1 100% &_pragma=x.db")
	store, err := sqlite.Open(t.Context(), path)
	must(t, err)
	defer store.Close()
	must(t, store.Quarantine().Put(t.Context(), beskedfordeler.Entry{}))

	for pragma, want := range map[string]string{"journal_mode": "wal", "synchronous": "2"} {
		var got string
		must(t, store.DB().QueryRowContext(t.Context(), "PRAGMA "+pragma).Scan(&got))
		if got != want {
			t.Errorf("%s is %s, want %s", pragma, got, want)
		}
	}
	for name, want := range map[string]os.FileMode{filepath.Dir(path): 0o700, path: 0o600, path + "-wal": 0o600} {
		info, err := os.Stat(name)
		must(t, err)
		if got := info.Mode().Perm(); got != want && runtime.GOOS != "windows" {
			t.Errorf("%s has mode %v, want %v", name, got, want)
		}
	}
}

func TestOpenNamesTheMistake(t *testing.T) {
	dir := t.TempDir()
	text := filepath.Join(dir, "notes.txt")
	must(t, os.WriteFile(text, []byte(strings.Repeat("not a database\n", 100)), 0o600))
	for path, want := range map[string]string{text: "not a SQLite database", dir: "folder", ":memory:": "NewMemoryStore", "": "must be a file"} {
		_, err := sqlite.Open(t.Context(), path)
		wantError(t, err, want)
	}

	_, err := postgres.Open(t.Context(), "postgres://user:hun/ter2@127.0.0.1:port/db")
	wantError(t, err, "percent-encode")
	if strings.Contains(err.Error(), "ter2") {
		t.Errorf("the error shows the password: %v", err)
	}
}
