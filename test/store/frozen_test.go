//go:build unix

package store

import (
	"bufio"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/internal/testing/testdb"
)

const peerURL, peerHandler = "DUESLAG_TEST_PEER_URL", "DUESLAG_TEST_PEER_HANDLER"

// holders each hold claim 1 in a handler for as long as wait takes.
var holders = map[string]func(ctx context.Context, store *inbox.Store, wait func()) error{
	"plain": func(ctx context.Context, store *inbox.Store, wait func()) error {
		_, err := store.Once(ctx, claimOf(1), func() error { wait(); return nil })
		return err
	},
	"transactional": func(ctx context.Context, store *inbox.Store, wait func()) error {
		return transact(ctx, store, claimOf(1), func(ctx context.Context, tx *sql.Tx) error {
			defer wait()
			return ledger.Write(ctx, tx, "holder")
		})
	},
	"with Rows open": func(ctx context.Context, store *inbox.Store, wait func()) error {
		return transact(ctx, store, claimOf(1), func(ctx context.Context, tx *sql.Tx) error {
			// More than the sockets hold, so that the server is not idle but waits to write.
			rows, err := tx.QueryContext(ctx, "SELECT repeat('x', 10000) FROM generate_series(1, 3000)")
			if err != nil {
				return err
			}
			defer rows.Close()
			wait()
			for rows.Next() {
			}
			return rows.Err()
		})
	},
}

func TestFrozenPeerLosesItsKeyAndCommitsNothing(t *testing.T) {
	if url := os.Getenv(peerURL); url != "" {
		err := holders[os.Getenv(peerHandler)](bounded(t), openScaled(t, url), func() {
			fmt.Println("holding")
			_, _ = io.Copy(io.Discard, os.Stdin)
		})
		fmt.Println("committed:", err == nil)
		return
	}
	t.Parallel()
	test := t.Name()
	freeze := func(t *testing.T, handler string, through func(string) string) {
		d := ledger.Empty(t, inbox.Postgres)
		l := d.Open(t)
		l.Exec("GRANT ALL ON ALL TABLES IN SCHEMA public TO pg_database_owner")
		peer := exec.CommandContext(bounded(t), os.Args[0], "-test.run=^"+test+"$")
		peer.Env = append(os.Environ(), peerURL+"="+through(d.Location), peerHandler+"="+handler)
		input, err := peer.StdinPipe()
		must(t, err)
		output, err := peer.StdoutPipe()
		must(t, err)
		must(t, peer.Start())
		t.Cleanup(func() { _, _ = peer.Process.Kill(), peer.Wait() })
		lines := bufio.NewScanner(output)
		lines.Scan()
		equal(t, "the peer says", lines.Text(), "holding")

		survivor := openScaled(t, through(d.Location))
		try := func(ctx context.Context) error { return transact(ctx, survivor, claimOf(1), writing("survivor")) }
		wantError(t, try(bounded(t)), "another process holds the message's key") // by now the peer has a pulse
		must(t, peer.Process.Signal(syscall.SIGSTOP))
		frozen := time.Now()
		untilDone(t, try)
		t.Logf("went on after %d ticks", time.Since(frozen)/tick)

		must(t, peer.Process.Signal(syscall.SIGCONT))
		input.Close()
		lines.Scan()
		equal(t, "the thawed peer says", lines.Text(), "committed: false")
		equal(t, "ledger", l.Values(), []string{"survivor"})
	}
	var wg sync.WaitGroup // they only wait, so all run at once whatever -parallel is
	for handler := range holders {
		wg.Go(func() {
			t.Run(handler, func(t *testing.T) { freeze(t, handler, func(url string) string { return url }) })
		})
	}
	for name, parameter := range map[string]string{"lock_timeout": "&lock_timeout=100", "statement_timeout": "&statement_timeout=400", "another role": "&role=pg_database_owner"} {
		wg.Go(func() {
			t.Run("with "+name, func(t *testing.T) { freeze(t, "plain", func(url string) string { return url + parameter }) })
		})
	}
	t.Run("behind PgBouncer", func(t *testing.T) { freeze(t, "transactional", testdb.Shared(t).NewBouncer(t).URL) })
	wg.Wait()
}

func TestLivePeerKeepsItsKey(t *testing.T) {
	t.Parallel()
	contend := func(t *testing.T, d ledger.Database, hold func(ctx context.Context, wait func()) error) {
		rival := openScaled(t, d.Location)
		holding, done := make(chan struct{}), make(chan error, 1)
		go func() {
			done <- hold(bounded(t), func() {
				close(holding)
				time.Sleep(pastEveryLease)
			})
		}()
		select {
		case <-holding:
		case err := <-done:
			t.Fatal(err)
		}
		failures := untilDone(t, func(ctx context.Context) error {
			verdict, err := rival.Once(ctx, claimOf(1), func() error { return nil })
			if err == nil {
				equal(t, "the rival's verdict", verdict, beskedfordeler.VerdictKnown)
			}
			return err
		})
		must(t, <-done)
		if len(failures) == 0 {
			t.Fatal("the rival waited in silence")
		}
		wantError(t, errors.Join(failures...), "another process holds the message's key")
	}
	var wg sync.WaitGroup
	run := func(name string, open func(*testing.T, ledger.Database) *inbox.Store, handler string) {
		wg.Go(func() {
			t.Run(name, func(t *testing.T) {
				d := ledger.Empty(t, inbox.Postgres)
				d.Open(t)
				store := open(t, d)
				contend(t, d, func(ctx context.Context, wait func()) error { return holders[handler](ctx, store, wait) })
			})
		})
	}
	for handler := range holders {
		run(handler, func(t *testing.T, d ledger.Database) *inbox.Store { return openScaled(t, d.Location) }, handler)
	}
	run("behind PgBouncer", func(t *testing.T, d ledger.Database) *inbox.Store {
		return openScaled(t, testdb.Shared(t).NewBouncer(t).URL(d.Location))
	}, "plain")
	run("own pool in front of a full pgxpool", func(t *testing.T, d ledger.Database) *inbox.Store {
		pool, err := pgxpool.New(t.Context(), d.Location+"&pool_max_conns=1")
		must(t, err)
		t.Cleanup(pool.Close)
		return onOwnPool(t, stdlib.OpenDBFromPool(pool), inbox.Postgres)
	}, "transactional")
	run("on a server that lets it connect no more", func(t *testing.T, d ledger.Database) *inbox.Store {
		l := d.Open(t)
		l.Exec("CREATE ROLE limited LOGIN PASSWORD 'p'; GRANT ALL ON ALL TABLES IN SCHEMA public TO limited")
		store := openScaled(t, d.Location+"&user=limited&password=p")
		l.Exec("ALTER ROLE limited CONNECTION LIMIT 0")
		return store
	}, "plain")
	// With one connection there is no mark and no pulse, just as in an earlier release.
	for _, limit := range []int{0, 1, 2} {
		run(fmt.Sprint("own pool limited to ", limit), func(t *testing.T, d ledger.Database) *inbox.Store {
			db := d.DB(t)
			db.SetMaxOpenConns(limit)
			return onOwnPool(t, db, inbox.Postgres)
		}, "transactional")
	}
	wg.Wait()
}
