package main

import (
	"io"
	"os"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/internal/testing/testproc"
)

func TestMain(m *testing.M) {
	if spec := os.Getenv(consumerVariable); spec != "" {
		exit(consume(spec))
	}
	m.Run()
}

func executeForTest(t *testing.T, p plan) *report {
	t.Helper()
	r, err := execute(t.Context(), p, testbroker.Shared(t, testbroker.Config{Runtime: testbroker.Local}), io.Discard)
	testproc.Check(t, err)
	t.Log(r)
	return r
}

func TestEachMessageHasItsEffectExactlyOnce(t *testing.T) {
	for _, store := range []string{onSQLite, onPostgres} {
		t.Run(store, func(t *testing.T) {
			r := executeForTest(t, plan{store: store, seed: 1, messages: 3000, kills: 10, others: 1})
			if err := r.audit.err(); err != nil {
				t.Fatal(err)
			}
			if r.hits[storeFull] == 0 {
				testenv.Missing(t, "the fault of a full disk (all else passed)", "run as root on Linux")
			}
		})
	}
}

// A loss takes a kill between an acknowledgement and its commit. Most runs have
// several, but the scheduler has a say, so there are seeds to spare.
func TestAckBeforeCommitFailsTheCheck(t *testing.T) {
	for seed := range uint64(10) {
		r := executeForTest(t, plan{store: onSQLite, sabotage: ackBeforeCommit, seed: seed, messages: 1200, kills: 8})
		if len(r.audit.lost) > 0 && r.audit.err() != nil {
			return
		}
	}
	t.Fatal("the check found nothing lost")
}

func TestNoDeduplicationFailsTheCheck(t *testing.T) {
	r := executeForTest(t, plan{store: onPostgres, sabotage: noDeduplication, seed: 1, messages: 400, kills: 2})
	if len(r.audit.doubled) < r.twice || r.audit.err() == nil {
		t.Fatalf("the check found %d doubled, of %d sent twice", len(r.audit.doubled), r.twice)
	}
}

func TestCheckFindsEachKindOfWrong(t *testing.T) {
	s := &sender{sent: 3, broken: [][]byte{[]byte("<a"), []byte("<b")}}
	id := s.series.BeskedID
	got := check(s, []string{id(1), id(2), id(2), id(3)}, []beskedfordeler.Entry{
		{Body: s.broken[0]},
		{Body: s.series.Message(0, 1), BeskedID: id(0), Reason: beskedfordeler.ReasonCrashed, Detail: "died"},
	})
	want := audit{
		rows: 4, entries: 2,
		lost: []string{id(0)}, doubled: []string{id(2)}, invented: []string{id(3)},
		quarantined: []string{id(0) + ", crashed: died"}, dropped: []string{"number 2"},
	}
	if diff := cmp.Diff(want, got, cmp.AllowUnexported(audit{})); diff != "" {
		t.Error(diff)
	}
}
