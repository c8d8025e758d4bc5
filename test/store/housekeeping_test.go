package store

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/internal/testing/ledger"
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 123e6, time.UTC)

func withMemoryToo(t *testing.T, test func(*testing.T, beskedfordeler.Store)) {
	t.Run("memory", func(t *testing.T) { test(t, beskedfordeler.NewMemoryStore()) })
	ledger.Each(t, func(t *testing.T, d ledger.Database) { test(t, d.Open(t).Store) })
}

// expectOrderHolds checks the list at first, and after each entry is marked and written again, as a replay that fails does.
func expectOrderHolds(t *testing.T, q beskedfordeler.Quarantine, want ...byte) {
	t.Helper()
	check := func() {
		t.Helper()
		list, err := q.List(t.Context(), beskedfordeler.Filter{Limit: len(want)})
		must(t, err)
		var got []byte
		for _, e := range list {
			got = append(got, e.ID[0])
		}
		equal(t, "order", got, want)
	}
	check()
	for _, i := range []int{2, 0, 4, 1, 3} {
		id := beskedfordeler.Key{want[i]}
		must(t, q.Replay(t.Context(), id))
		check()
		e, err := q.Get(t.Context(), id)
		must(t, err)
		must(t, q.Put(t.Context(), e))
		check()
	}
}

func TestEntriesOfOneMillisecondAreListedInOrderOfArrival(t *testing.T) {
	withMemoryToo(t, func(t *testing.T, store beskedfordeler.Store) {
		for _, e := range []struct {
			id    byte
			after time.Duration
		}{{1, 999_999}, {7, 20}, {4, 20}, {5, 20}, {9, 3}} {
			must(t, store.Quarantine().Put(t.Context(), beskedfordeler.Entry{ID: beskedfordeler.Key{e.id}, Received: noon.Add(e.after)}))
		}
		expectOrderHolds(t, store.Quarantine(), 9, 7, 4, 5, 1)
	})
}

func TestEntriesOfAnEarlierReleaseAreListedAsTheyWereWritten(t *testing.T) {
	ledger.Each(t, func(t *testing.T, d ledger.Database) {
		l := d.Open(t)
		order := []byte{3, 9, 1, 7, 2}
		for i, n := range order {
			id := beskedfordeler.Key{n}
			_, err := l.DB().ExecContext(t.Context(), "INSERT INTO dueslag_quarantine VALUES ($1, 'd', $1, '', 'permanent', '', $2, FALSE, $3, $1)",
				id[:], noon.UnixMilli(), []string{`{}`, `{"type":"kept"}`}[i%2])
			must(t, err)
		}
		expectOrderHolds(t, l.Quarantine(), order...)

		// That release reads the column as plain JSON.
		var stored []byte
		var properties beskedfordeler.Properties
		id := beskedfordeler.Key{9}
		must(t, l.DB().QueryRowContext(t.Context(), "SELECT properties FROM dueslag_quarantine WHERE id = $1", id[:]).Scan(&stored))
		must(t, json.Unmarshal(stored, &properties))
		equal(t, "properties", properties, beskedfordeler.Properties{Type: "kept"})
	})
}

func TestShortKeepKeysPrunesNobodysAttempts(t *testing.T) {
	withMemoryToo(t, func(t *testing.T, store beskedfordeler.Store) {
		must(t, store.SaveAttempts(t.Context(), map[beskedfordeler.Key]beskedfordeler.Attempts{{9}: {Failures: 3}}))
		_, err := store.Once(t.Context(), claimOf(1), func() error { return nil })
		must(t, err)
		for deleted, ctx := 0, bounded(t); deleted == 0 && ctx.Err() == nil; {
			deleted, err = store.Prune(ctx, "d", time.Now(), 10)
			must(t, err)
		}
		records, err := store.Attempts(t.Context(), []beskedfordeler.Key{{9}})
		must(t, err)
		equal(t, "records", len(records), 1)
	})
}

func TestForgottenAttemptsArePrunedInTheEnd(t *testing.T) {
	ledger.Each(t, func(t *testing.T, d ledger.Database) {
		l := d.Open(t)
		must(t, l.SaveAttempts(t.Context(), map[beskedfordeler.Key]beskedfordeler.Attempts{{9}: {}}))
		l.Exec(fmt.Sprint("UPDATE dueslag_attempts SET written_ms = ", time.Now().AddDate(0, 0, -91).UnixMilli()))
		deleted, err := l.Prune(t.Context(), "d", time.Now().Add(-time.Hour), 10)
		must(t, err)
		equal(t, "deleted", deleted, 1)
	})
}
