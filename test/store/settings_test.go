package store

import (
	"context"
	"crypto/rand"
	"database/sql"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/testing/ledger"
)

// share runs the handlers in as few transactions as the store allows, each for a message that has been tried before.
func share(t *testing.T, store *inbox.Store, handlers ...txFunc) (commits int) {
	t.Helper()
	var claims []beskedfordeler.Claim
	var ids []beskedfordeler.Key
	for range handlers {
		c := beskedfordeler.Claim{Tried: true}
		rand.Read(c.Key[:])
		c.ID = c.Key
		claims, ids = append(claims, c), append(ids, c.ID)
		must(t, store.SaveAttempts(t.Context(), map[beskedfordeler.Key]beskedfordeler.Attempts{c.ID: {Failures: 1}}))
	}
	for ; len(claims) > 0; commits++ {
		tx, err := store.Begin(bounded(t), claims)
		must(t, err)
		defer tx.Rollback()
		for range tx.Capacity() {
			_, err := tx.Once(bounded(t), claims[0], asHandler(store, handlers[0]))
			must(t, err)
			claims, handlers = claims[1:], handlers[1:]
		}
		must(t, tx.Commit())
	}
	left, err := store.Attempts(t.Context(), ids)
	must(t, err)
	equal(t, "records of attempts left", len(left), 0)
	return commits
}

const settingsNow = `SELECT concat_ws(' ', session_user, current_user, current_setting('search_path'), current_setting('statement_timeout'),
	current_setting('transaction_read_only'), nullif(current_setting('app.tenant', true), ''))`

func TestSettingsDoNotCarryOver(t *testing.T) {
	for name, c := range map[string]struct {
		open    func(*testing.T, ledger.Database) *inbox.Store
		commits int
	}{
		"Open": {func(t *testing.T, d ledger.Database) *inbox.Store {
			return openScaled(t, d.Location+"&statement_timeout=50s&app.tenant=default")
		}, 1},
		"own pool with settings of its own": {func(t *testing.T, d ledger.Database) *inbox.Store {
			db := d.DB(t)
			db.SetMaxOpenConns(1)
			_, err := db.ExecContext(t.Context(), "SET app.tenant = 'default'")
			must(t, err)
			return onOwnPool(t, db, inbox.Postgres)
		}, 4},
		"own pool that allows sharing": {func(t *testing.T, d ledger.Database) *inbox.Store {
			d.Location += "&dueslag.share_commits=on"
			db := d.DB(t)
			db.SetMaxOpenConns(1)
			_, err := db.ExecContext(t.Context(), "SET statement_timeout = '50s'; SET search_path = public, pg_temp")
			must(t, err)
			return onOwnPool(t, db, inbox.Postgres)
		}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			store := c.open(t, ledger.Empty(t, inbox.Postgres))
			role := "tenant_" + strings.ToLower(rand.Text())
			_, err := store.DB().ExecContext(t.Context(), "CREATE ROLE "+role)
			must(t, err)
			var want string
			must(t, store.DB().QueryRowContext(t.Context(), settingsNow).Scan(&want))
			alter := func(statements string) txFunc {
				return func(ctx context.Context, tx *sql.Tx) error {
					var got string
					must(t, tx.QueryRowContext(ctx, settingsNow).Scan(&got))
					equal(t, "settings at the start", got, want)
					return running(statements)(ctx, tx)
				}
			}
			equal(t, "commits", share(t, store,
				alter("SELECT set_config('app.tenant', 'a', true); SET LOCAL statement_timeout = '1h'; SET TRANSACTION READ ONLY"),
				alter("SET LOCAL SESSION AUTHORIZATION "+role),
				alter("SET LOCAL search_path = nowhere"),
				alter("SET LOCAL ROLE "+role),
			), c.commits)
			share(t, store, alter("SET LOCAL ROLE "+role+"; SET LOCAL search_path = nowhere"))
			share(t, store, alter("SELECT"))
		})
	}
}

func TestMessageAloneKeepsItsSettingsForDeferredTriggersAndStillWaitsForTheDisk(t *testing.T) {
	l := ledger.Empty(t, inbox.Postgres).Open(t)
	l.Exec(`CREATE TABLE cases (n integer);
		CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO public.ledger
			VALUES (0, concat_ws(' ', current_setting('app.tenant'), current_setting('search_path'), current_setting('synchronous_commit'))); RETURN NULL; END $$;
		CREATE CONSTRAINT TRIGGER note AFTER INSERT ON cases INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note()`)
	share(t, l.Store, running("INSERT INTO cases VALUES (1); SET LOCAL app.tenant = 'a'; SET LOCAL search_path = a; SET LOCAL synchronous_commit = off"))
	equal(t, "what the trigger saw", l.Values(), []string{"a a on"})
}

func TestLaxConnectionOfAPoolIsMadeToWaitForTheDisk(t *testing.T) {
	ledger.Each(t, func(t *testing.T, d ledger.Database) {
		db := d.DB(t)
		db.SetMaxOpenConns(1)
		store := onOwnPool(t, db, d.Dialect)
		relax, read, want := "PRAGMA synchronous = OFF", "PRAGMA synchronous", "2"
		if d.Dialect == inbox.Postgres {
			relax, read, want = "SET synchronous_commit = off", "SHOW synchronous_commit", "on"
		}
		_, err := db.ExecContext(t.Context(), relax)
		must(t, err)
		var got string
		tx, err := store.Begin(t.Context(), []beskedfordeler.Claim{claimOf(1)})
		must(t, err)
		defer tx.Rollback()
		var inner *sql.Tx
		_, err = tx.Once(t.Context(), claimOf(1), asHandler(store, func(_ context.Context, tx *sql.Tx) error { inner = tx; return nil }))
		must(t, err)
		must(t, inner.QueryRowContext(t.Context(), read).Scan(&got))
		equal(t, "the setting at the commit", got, want)
	})
}

func TestSQLiteWithoutAJournalOnDiskIsRefused(t *testing.T) {
	for _, mode := range []string{"OFF", "MEMORY"} {
		db := ledger.Empty(t, inbox.SQLite).DB(t)
		db.SetMaxOpenConns(1)
		store := onOwnPool(t, db, inbox.SQLite)
		_, err := db.ExecContext(t.Context(), "PRAGMA journal_mode = "+mode)
		must(t, err)
		_, err = inbox.New(t.Context(), db, inbox.SQLite)
		wantError(t, err, "journal_mode = WAL")
		wantError(t, store.Quarantine().Put(t.Context(), beskedfordeler.Entry{}), "journal_mode = WAL")
		must(t, store.Quarantine().Put(t.Context(), beskedfordeler.Entry{})) // on a new connection
	}
}

func TestStoreFurtherDownTheSearchPathIsNotUsedByMistake(t *testing.T) {
	d := ledger.Empty(t, inbox.Postgres)
	d.Open(t).Exec("CREATE SCHEMA t2; CREATE SCHEMA postgres")
	d.Open(t) // the role's own schema has appeared before the store's
	d.Location += "&search_path=t2,public"
	l := d.Open(t)
	must(t, l.Quarantine().Put(t.Context(), beskedfordeler.Entry{}))
	var entries int
	must(t, l.DB().QueryRowContext(t.Context(), "SELECT count(*) FROM t2.dueslag_quarantine").Scan(&entries))
	equal(t, "entries in the first schema", entries, 1)
}
