package testdb

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"
)

func connect(t *testing.T, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close(context.WithoutCancel(t.Context())) })
	return conn
}

func TestEachTestGetsAnEmptyDatabase(t *testing.T) {
	for range 2 {
		if _, err := connect(t, Shared(t).NewDatabase(t)).Exec(t.Context(), "CREATE TABLE t (n int)"); err != nil {
			t.Fatal(err)
		}
	}
}

func TestCommitsSurviveARestartAndACrash(t *testing.T) {
	s := New(t)
	url := s.NewDatabase(t)
	for i, restart := range []func(context.Context) error{s.Restart, s.Crash} {
		before := connect(t, url)
		if _, err := before.Exec(t.Context(), "CREATE TABLE IF NOT EXISTS t (n int); INSERT INTO t VALUES (1)"); err != nil {
			t.Fatal(err)
		}
		if err := restart(t.Context()); err != nil {
			t.Fatal(err)
		}
		if before.Ping(t.Context()) == nil {
			t.Error("a session survived")
		}
		var rows int
		var fsync string
		err := connect(t, url).QueryRow(t.Context(), "SELECT count(*), current_setting('fsync') FROM t").Scan(&rows, &fsync)
		if err != nil || rows != i+1 || fsync != "on" {
			t.Fatalf("%d rows, fsync %s, error %v", rows, fsync, err)
		}
	}
}
