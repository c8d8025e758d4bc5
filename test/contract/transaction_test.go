package contract

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/kuvert"
)

// runBatch has the messages wait in the consumer before f sees the first, and
// returns when all are settled.
func runBatch(t *testing.T, w *world, names []string, f func(context.Context, *sql.Tx, *beskedfordeler.Message) error) *run {
	const holdType = "00000000-0000-4000-8000-0000000000aa"
	hold, err := kuvert.New(holdType).Encode()
	must(t, err)
	// Partition is called as each message is taken in, so it sees the last arrive.
	g := newGate()
	w.cfg.Workers = 2
	w.cfg.Partition = func(m *beskedfordeler.Message) string {
		if m.BeskedID.Value() == "end" {
			g.open()
		}
		return "all"
	}
	mux := &beskedfordeler.Mux{Default: w.InTx(f)}
	mux.Route(holdType, g)
	end, err := kuvert.New(holdType, kuvert.WithBeskedID("end")).Encode()
	must(t, err)
	w.publish(slices.Concat([][]byte{hold}, messages(names...), [][]byte{end})...)
	return drain(t, impatient(w.cfg), mux)
}

func TestWaitingMessagesShareACommitAndOneFailsAlone(t *testing.T) {
	eachStore(t, func(t *testing.T, _ *bftest.Server, w *world) {
		names := numbered(40)
		transactions := map[*sql.Tx]bool{}
		r := runBatch(t, w, names, func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
			transactions[tx] = true
			if err := ledger.Record(ctx, tx, m); err != nil || m.BeskedID.Value() != "m3" {
				return err
			}
			return errFailed
		})
		equal(t, "ledger", w.Values(), slices.Delete(slices.Clone(names), 3, 4))
		equal(t, "each was called once", r.called(0)[1:41], names)
		equal(t, "quarantined", onlyEntry(t, w.Store).BeskedID, "m3")
		if len(transactions) >= len(names) {
			t.Errorf("%d transactions for %d messages", len(transactions), len(names))
		}
	})
}

func TestHandlerThatSpoilsItsTransactionIsBlamedAlone(t *testing.T) {
	type spoiler func(ctx context.Context, tx *sql.Tx, dialect inbox.Dialect) error
	for name, spoil := range map[string]spoiler{
		"deferred constraint": func(ctx context.Context, tx *sql.Tx, _ inbox.Dialect) error {
			_, err := tx.ExecContext(ctx, "INSERT INTO child VALUES (1)")
			return err
		},
		"statement that ends it": func(ctx context.Context, tx *sql.Tx, dialect inbox.Dialect) error {
			if dialect == inbox.SQLite {
				_, err := tx.ExecContext(ctx, "INSERT OR ROLLBACK INTO ledger VALUES (NULL, NULL)")
				return err
			}
			_, _ = tx.ExecContext(ctx, "SELECT 1/0") // and the error is swallowed
			return nil
		},
		"own timeout": func(ctx context.Context, tx *sql.Tx, _ inbox.Dialect) error {
			ctx, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
			defer cancel()
			_, err := tx.ExecContext(ctx, `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 50000000)
				INSERT INTO parent SELECT max(i) FROM n`)
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachStore(t, func(t *testing.T, _ *bftest.Server, w *world) {
				w.Exec("CREATE TABLE parent (id integer PRIMARY KEY)")
				w.Exec("CREATE TABLE child (id integer REFERENCES parent DEFERRABLE INITIALLY DEFERRED)")
				runBatch(t, w, []string{"a", "spoiler", "c", "d", "e", "f"}, func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
					if err := ledger.Record(ctx, tx, m); err != nil || m.BeskedID.Value() != "spoiler" {
						return err
					}
					return spoil(ctx, tx, w.Dialect())
				})
				equal(t, "ledger", w.Values(), []string{"a", "c", "d", "e", "f"})
				equal(t, "quarantined", onlyEntry(t, w.Store).BeskedID, "spoiler")
			})
		})
	}
}

func TestHandlerThatEndsTheTransactionHaltsWithoutHarm(t *testing.T) {
	for name, end := range map[string]func(*sql.Tx) error{"commit": (*sql.Tx).Commit, "rollback": (*sql.Tx).Rollback} {
		t.Run(name, func(t *testing.T) {
			eachStore(t, func(t *testing.T, _ *bftest.Server, w *world) {
				w.publish(messages("a", "b", "c")...)
				err := newRun(t, w.cfg).Run(bounded(t), w.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
					return errors.Join(ledger.Record(ctx, tx, m), end(tx))
				}))
				wantError(t, err, "committed or rolled back")
				drain(t, w.cfg, w.InTx(ledger.Record))
				equal(t, "ledger", w.Values(), []string{"a", "b", "c"})
			})
		})
	}
}

func TestWrappedTransactionalHandlerMustBeMarked(t *testing.T) {
	w := onDouble(t, bftest.New(t), inbox.SQLite)
	w.publish(message("a"))
	wrapped := handle(w.InTx(ledger.Record).Handle)
	wantError(t, newRun(t, w.cfg).Run(bounded(t), wrapped), "beskedfordeler.Transactional")
	drain(t, w.cfg, beskedfordeler.Transactional(wrapped))
	equal(t, "ledger", w.Values(), []string{"a"})
}
