package main

import (
	"io"
	"os"
	"testing"
	"time"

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
	config := p.brokerConfig()
	config.Runtime = testbroker.Local
	r, err := execute(t.Context(), p, testbroker.Shared(t, config), io.Discard)
	testproc.Check(t, err)
	t.Log(r)
	return r
}

func TestEachMessageHasItsEffectExactlyOnce(t *testing.T) {
	for _, store := range []string{onSQLite, onPostgres} {
		t.Run(store, func(t *testing.T) {
			r := executeForTest(t, plan{store: store, queue: classicQueue, seed: 1, messages: 3000, kills: 10, others: 1})
			if err := r.audit.err(); err != nil {
				t.Fatal(err)
			}
			if r.hits[storeFull] == 0 {
				testenv.Missing(t, "the fault of a full disk (all else passed)", "run as root on Linux")
			}
		})
	}
}

// This is mostly waiting, so it runs beside the sabotages, which leave their broker alone.
func TestStallsAreLoggedAndEndByThemselves(t *testing.T) {
	t.Parallel()
	r := executeForTest(t, plan{store: onPostgres, queue: classicQueue, seed: 1, messages: 600, stalls: 1, storeTick: 500 * time.Millisecond})
	if err := r.audit.err(); err != nil {
		t.Fatal(err)
	}
	if len(r.resumed) != 3 {
		t.Errorf("want a time to resume for each of three stalls, got %v", r.resumed)
	}
}

// Prefetch is fixed, since no order is promised while more than Prefetch messages have come back.
func TestQuorumQueueLosesNothingAndKeepsOrder(t *testing.T) {
	r := executeForTest(t, plan{
		store: onSQLite, queue: quorumQueue, workers: 1, prefetch: 256, seed: 1,
		messages: 1000, kills: 4, spells: 1, spellLength: ackTimeout * 3 / 2,
	})
	if err := r.audit.err(); err != nil {
		t.Fatal(err)
	}
	if r.logged.ackTimeouts == 0 || r.logged.rescues == 0 || r.seen.redelivered == 0 {
		t.Error("the faults did not reach the broker's timeout and limit")
	}
}

// A loss takes a kill between an acknowledgement and its commit. Most runs have
// several, but the scheduler has a say, so there are seeds to spare.
func TestAckBeforeCommitFailsTheCheck(t *testing.T) {
	t.Parallel()
	for seed := range uint64(10) {
		r := executeForTest(t, plan{store: onSQLite, queue: classicQueue, sabotage: ackBeforeCommit, seed: seed, messages: 1200, kills: 8})
		if len(r.audit.lost) > 0 && r.audit.err() != nil {
			return
		}
	}
	t.Fatal("the check found nothing lost")
}

func TestNoDeduplicationFailsTheCheck(t *testing.T) {
	t.Parallel()
	r := executeForTest(t, plan{store: onPostgres, queue: classicQueue, sabotage: noDeduplication, seed: 1, messages: 400, kills: 2})
	if len(r.audit.doubled) < r.twice || r.audit.err() == nil {
		t.Fatalf("the check found %d doubled, of %d sent twice", len(r.audit.doubled), r.twice)
	}
}

func TestNoPartitionsFailsTheCheck(t *testing.T) {
	t.Parallel()
	r := executeForTest(t, plan{
		store: onPostgres, queue: classicQueue, processes: 1, workers: manyWorkers, sabotage: noPartitions,
		seed: 1, messages: 1000, kills: 1,
	})
	if len(r.audit.overtaken) == 0 || r.audit.err() == nil {
		t.Fatal("the check found nothing out of order")
	}
}
