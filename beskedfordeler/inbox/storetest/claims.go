package storetest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dueslag/dueslag/beskedfordeler"
)

var claimTests = slices.Concat(
	bothWays("a key is handled once, and tells other content", knownAndConflicting),
	bothWays("a failure records nothing", failureRecordsNothing),
	bothWays("a quarantined message is known unless it is replayed", quarantinedIsKnown),
	bothWays("settling deletes the attempts", settlingDeletesAttempts),
	[]test{
		{"racing claims have one winner", racingClaims},
		{"a slow plain handler holds up no other key", slowPlainHandler},
		{"a success is recorded although a copy is quarantined meanwhile", quarantinedMeanwhile},
		{"a failure in a transaction is undone alone", failureIsUndoneAlone},
		{"a rollback undoes everything", rollbackUndoesEverything},
		{"overlapping transactions do not deadlock", overlappingTransactions},
	},
)

func knownAndConflicting(t *trial, settle way) {
	t.expect(settle, t.Store, claim("a", "1"), beskedfordeler.VerdictFresh)
	next := t.reopened()
	t.expect(settle, next, claim("a", "1"), beskedfordeler.VerdictKnown)
	t.expect(settle, next, claim("a", "2"), beskedfordeler.VerdictConflicting)
	t.expect(settle, next, claim("a", "1"), beskedfordeler.VerdictKnown)
	t.expect(settle, next, claim("b", "1"), beskedfordeler.VerdictFresh)
}

func failureRecordsNothing(t *trial, settle way) {
	if _, err := settle(t.ctx, t.Store, claim("a", "1"), func() error { return errHandler }); !errors.Is(err, errHandler) {
		t.Errorf("got %v, want the handler's error", err)
	}
	t.expect(settle, t.Store, claim("a", "1"), beskedfordeler.VerdictFresh)
}

func quarantinedIsKnown(t *trial, settle way) {
	c := claim("a", "1")
	t.must(t.Store.Quarantine().Put(t.ctx, beskedfordeler.Entry{ID: c.ID, Dueslag: dueslag}))
	t.expect(settle, t.Store, c, beskedfordeler.VerdictKnown)
	c.Replay = true
	t.expect(settle, t.Store, c, beskedfordeler.VerdictFresh)

	conflict := claim("a", "2")
	t.must(t.Store.Quarantine().Put(t.ctx, beskedfordeler.Entry{ID: conflict.ID, Dueslag: dueslag}))
	t.expect(settle, t.Store, conflict, beskedfordeler.VerdictKnown)
}

func settlingDeletesAttempts(t *trial, settle way) {
	c := claim("a", "1")
	c.Tried = true
	for _, verdict := range []beskedfordeler.Verdict{beskedfordeler.VerdictFresh, beskedfordeler.VerdictKnown} {
		t.must(t.Store.SaveAttempts(t.ctx, map[beskedfordeler.Key]beskedfordeler.Attempts{c.ID: {Unfinished: 1}}))
		t.expect(settle, t.Store, c, verdict)
		equal(t, "records left", len(t.attempts(t.Store, c.ID)), 0)
	}
}

// replicas returns the stores that may consume side by side.
func (t *trial) replicas() []beskedfordeler.Store {
	if t.Shared {
		return []beskedfordeler.Store{t.Store, t.reopened(), t.reopened()}
	}
	return []beskedfordeler.Store{t.Store}
}

func racingClaims(t *trial) {
	stores := t.replicas()
	for round := range 20 {
		var calls atomic.Int32
		var wg sync.WaitGroup
		for i := range 6 {
			wg.Go(func() {
				_, err := []way{plainly, inTx}[i%2](t.ctx, stores[i%len(stores)], claim(fmt.Sprint(round), "1"), func() error {
					calls.Add(1)
					return nil
				})
				if err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		equal(t, "handler calls", calls.Load(), 1)
	}
}

func slowPlainHandler(t *trial) {
	_, err := t.Store.Once(t.ctx, claim("slow", "1"), func() error {
		t.expect(plainly, t.Store, claim("a", "1"), beskedfordeler.VerdictFresh)
		t.expect(inTx, t.Store, claim("b", "1"), beskedfordeler.VerdictFresh)
		return nil
	})
	t.must(err)
}

func quarantinedMeanwhile(t *trial) {
	c := claim("a", "1")
	_, err := t.Store.Once(t.ctx, c, func() error {
		return t.Store.Quarantine().Put(t.ctx, beskedfordeler.Entry{ID: c.ID, Dueslag: dueslag})
	})
	t.must(err)
	c.Replay = true
	t.expect(plainly, t.Store, c, beskedfordeler.VerdictKnown)
}

func failureIsUndoneAlone(t *trial) {
	a, b := claim("a", "1"), claim("b", "1")
	tx, err := t.Store.Begin(t.ctx, []beskedfordeler.Claim{a, a, b})
	t.must(err)
	defer tx.Rollback()
	if tx.Capacity() < 3 {
		t.Skip("the store does not share transactions")
	}
	for _, want := range []beskedfordeler.Verdict{beskedfordeler.VerdictFresh, beskedfordeler.VerdictKnown} {
		verdict, err := tx.Once(t.ctx, a, t.writing("a", nil))
		t.must(err)
		equal(t, "verdict", verdict, want)
	}
	if _, err := tx.Once(t.ctx, b, t.writing("b", errHandler)); !errors.Is(err, errHandler) {
		t.Errorf("got %v, want the handler's error", err)
	}
	t.must(tx.Commit())

	t.expectWritten("a")
	t.expect(inTx, t.Store, a, beskedfordeler.VerdictKnown)
	t.expect(inTx, t.Store, b, beskedfordeler.VerdictFresh)
}

func rollbackUndoesEverything(t *trial) {
	c := claim("a", "1")
	tx, err := t.Store.Begin(t.ctx, []beskedfordeler.Claim{c})
	t.must(err)
	_, err = tx.Once(t.ctx, c, t.writing("a", nil))
	tx.Rollback()
	t.must(err)
	t.expectWritten()
	t.expect(inTx, t.Store, c, beskedfordeler.VerdictFresh)
}

func overlappingTransactions(t *trial) {
	const keys = 10
	stores := t.replicas()
	for round := range 5 {
		var fresh atomic.Int32
		var wg sync.WaitGroup
		for i := range 3 {
			var claims []beskedfordeler.Claim
			for _, n := range rand.New(rand.NewPCG(uint64(round), uint64(i))).Perm(keys) {
				claims = append(claims, claim(fmt.Sprint(round, n), "1"))
			}
			wg.Go(func() {
				if err := t.settleAll(stores[i%len(stores)], claims, &fresh); err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		equal(t, "handler calls", fresh.Load(), keys)
	}
}

func (t *trial) settleAll(s beskedfordeler.Store, claims []beskedfordeler.Claim, calls *atomic.Int32) error {
	if len(claims) == 0 {
		return nil
	}
	tx, err := s.Begin(t.ctx, claims)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	taken := min(len(claims), tx.Capacity())
	for _, c := range claims[:taken] {
		_, err := tx.Once(t.ctx, c, func(context.Context) error {
			calls.Add(1)
			return nil
		})
		if err != nil {
			return err
		}
	}
	if err := tx.Commit(); err != nil {
		return err
	}
	return t.settleAll(s, claims[taken:], calls)
}
