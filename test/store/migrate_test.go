package store

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/internal/testing/testenv"
)

func TestReplicasMigrateTogether(t *testing.T) {
	ledger.Each(t, func(t *testing.T, d ledger.Database) {
		var wg sync.WaitGroup
		for range 8 {
			wg.Go(func() {
				if store, err := d.Store(t.Context()); err != nil {
					t.Error(err)
				} else {
					store.Close()
				}
			})
		}
		wg.Wait()
		var steps int
		must(t, d.DB(t).QueryRowContext(t.Context(), "SELECT count(*) FROM dueslag_format").Scan(&steps))
		if steps != inbox.Format {
			t.Errorf("%d steps were made, want %d", steps, inbox.Format)
		}
	})
}

func TestPrintedMigrationIsAllThatAnAdministratorMustRun(t *testing.T) {
	ledger.Each(t, func(t *testing.T, d ledger.Database) {
		script, err := inbox.MigrationSQL(d.Dialect, 0)
		must(t, err)
		db := d.DB(t)
		db.SetMaxOpenConns(1)
		if d.Dialect == inbox.Postgres {
			role := "receiver_" + strings.ToLower(rand.Text())
			script += fmt.Sprintf("CREATE ROLE %[1]s; GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO %[1]s; SET ROLE %[1]s;", role)
		}
		_, err = db.ExecContext(t.Context(), script)
		must(t, err)

		store, err := inbox.New(t.Context(), db, d.Dialect)
		must(t, err)
		defer store.Close()
		_, err = store.Once(t.Context(), beskedfordeler.Claim{}, func() error { return nil })
		must(t, err)
	})
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	ledger.Each(t, func(t *testing.T, d ledger.Database) {
		db := d.DB(t)
		_, err := db.ExecContext(t.Context(), fmt.Sprintf("CREATE TABLE dueslag_format (version integer); INSERT INTO dueslag_format VALUES (%d)", inbox.Format+1))
		must(t, err)
		state := func() (b []byte) {
			if d.Dialect == inbox.SQLite {
				b, err = os.ReadFile(d.Location)
			} else {
				err = db.QueryRowContext(t.Context(), "SELECT string_agg(tablename || (SELECT count(*) FROM dueslag_format), ',') FROM pg_tables WHERE schemaname = 'public'").Scan(&b)
			}
			must(t, err)
			return b
		}
		before := state()
		if _, err := d.Store(t.Context()); !errors.Is(err, inbox.ErrNewerFormat) {
			t.Errorf("got %v", err)
		}
		if !bytes.Equal(before, state()) {
			t.Error("the database was changed")
		}
	})
}

// The files in inbox/testdata/format1 are what format 1 looked like to users. They never change.
func TestFormat1OpensWhole(t *testing.T) {
	fixture := func(name string) []byte {
		b, err := os.ReadFile(filepath.Join(testenv.Root(t), "beskedfordeler/inbox/testdata/format1", name))
		must(t, err)
		return b
	}
	ledger.Each(t, func(t *testing.T, d ledger.Database) {
		if d.Dialect == inbox.SQLite {
			must(t, os.WriteFile(d.Location, fixture("sqlite.db"), 0o600))
		} else {
			_, err := d.DB(t).ExecContext(t.Context(), string(fixture("postgres.sql")))
			must(t, err)
		}
		quarantine := d.Open(t).Quarantine()
		entries, err := quarantine.List(t.Context(), beskedfordeler.Filter{Reason: beskedfordeler.ReasonMalformed})
		if err != nil || len(entries) != 1 {
			t.Fatalf("%d malformed entries, %v", len(entries), err)
		}
		e, err := quarantine.Get(t.Context(), entries[0].ID)
		if err != nil || string(e.Body) != "broken\x00\xff" || e.Properties.Headers["origin"] != "fixture" || e.Received.Year() != 2026 {
			t.Errorf("got %+v, %v", e, err)
		}

		server := bftest.New(t)
		for _, name := range []string{"handled", "without-ids", "refused", "failing"} {
			server.Dueslag().PublishRaw(bftest.Raw{Body: fixture(name + ".xml")})
		}
		cfg := server.Config()
		cfg.Store, cfg.KeepKeys, cfg.Logger = d.Open(t).Store, beskedfordeler.Forever, slog.New(slog.DiscardHandler)
		consumer, err := beskedfordeler.NewConsumer(cfg)
		must(t, err)
		var calls []string
		must(t, consumer.Drain(t.Context(), beskedfordeler.HandlerFunc(func(_ context.Context, m *beskedfordeler.Message) error {
			if calls = append(calls, fmt.Sprint(m.BeskedID, " ", m.Attempt)); m.Attempt == 1 && !m.Replayed {
				return errors.New("once more, to read the stored attempts")
			}
			return nil
		})))
		if got, want := strings.Join(calls, ", "), "marked 1, failing 1, failing 3"; got != want {
			t.Errorf("calls: got %s, want %s", got, want)
		}
	})
}
