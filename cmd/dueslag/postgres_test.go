package main

import (
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/testing/testdb"
)

func TestTableAndQuarantineWorkBehindPgBouncer(t *testing.T) {
	t.Parallel()
	postgres := testdb.Shared(t)
	u, server, _ := connected(t)
	u = u.with("DUESLAG_STORE", postgres.NewBouncer(t).URL(postgres.NewDatabase(t))+"&pool_max_conns=5")
	for range 2 { // the second process meets the sessions of the first
		for range 10 {
			server.Publish(newMessage())
		}
		server.Dueslag().PublishRaw(bftest.Raw{Body: []byte("<cut")})
		u.run(0, "consume", "--drain", "--workers", "8", "--table", "beskeder")
		u.run(0, "quarantine", "list").prints("malformed")
		u.run(0, "quarantine", "replay", "--all")
	}
	if acked := server.Stats().Acked; acked != 22 {
		t.Errorf("%d messages were acknowledged, want 22", acked)
	}
}

func TestReadOnlyServerAtTheStartIsNoUsageError(t *testing.T) {
	t.Parallel()
	relay := testdb.Shared(t).NewRelay(t)
	u, _, _ := connected(t)
	u = u.with("DUESLAG_STORE", relay.URL(testdb.Shared(t).NewDatabase(t)))
	expectOutage := func(args ...string) {
		relay.Switchover(time.Hour)
		defer relay.EndSwitchover()
		u.run(1, append([]string{"consume", "--drain"}, args...)...).logs("--store is unavailable")
	}
	expectOutage()
	u.run(0, "consume", "--drain", "--table", "beskeder")
	expectOutage("--table", "beskeder")
	expectOutage("--table", "missing")
}
