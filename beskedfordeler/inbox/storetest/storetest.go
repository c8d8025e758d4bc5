// Package storetest checks that a [beskedfordeler.Store] keeps its contract.
// The memory, SQLite and PostgreSQL stores pass it; run it on a store of your own.
package storetest

import (
	"context"
	"crypto/sha256"
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// A Subject is an empty store, and what the suite needs to see through it.
type Subject struct {
	Store beskedfordeler.Store
	// Reopen returns another store on the same data, as another process would
	// have. Leave it nil if the store does not last.
	Reopen func() beskedfordeler.Store
	// Shared says that several processes may consume through the store at once.
	Shared bool
	// Write adds a value to a table of yours, in the transaction that ctx
	// carries, and Written returns the committed values in any order. Leave
	// both nil if handlers cannot write through the store.
	Write   func(ctx context.Context, value string) error
	Written func() []string
}

// Run runs the suite, with a new subject for each of its tests.
func Run(t *testing.T, newSubject func(t *testing.T) Subject) {
	for _, test := range slices.Concat(claimTests, recordTests) {
		t.Run(test.name, func(t *testing.T) {
			subject := newSubject(t)
			ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
			defer cancel()
			test.run(&trial{t, ctx, subject})
		})
	}
}

type test struct {
	name string
	run  func(*trial)
}

type trial struct {
	*testing.T
	ctx context.Context
	Subject
}

const dueslag = "5d1a0c2e-7b3f-4e58-9a64-0c1d2e3f4a5b"

var errHandler = errors.New("the handler failed")

func keyOf(name string) beskedfordeler.Key {
	sum := sha256.Sum256([]byte(name))
	return beskedfordeler.Key(sum[:16])
}

func claim(key, content string) beskedfordeler.Claim {
	return beskedfordeler.Claim{Dueslag: dueslag, Key: keyOf(key), Fingerprint: keyOf(content), ID: keyOf(key + "/" + content)}
}

func (t *trial) must(err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *trial, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

// reopened returns the store as the next process finds it.
func (t *trial) reopened() beskedfordeler.Store {
	if t.Reopen == nil {
		return t.Store
	}
	return t.Reopen()
}

// A way is one of the two in which a claim is settled.
type way func(ctx context.Context, s beskedfordeler.Store, c beskedfordeler.Claim, handle func() error) (beskedfordeler.Verdict, error)

func plainly(ctx context.Context, s beskedfordeler.Store, c beskedfordeler.Claim, handle func() error) (beskedfordeler.Verdict, error) {
	return s.Once(ctx, c, handle)
}

func inTx(ctx context.Context, s beskedfordeler.Store, c beskedfordeler.Claim, handle func() error) (beskedfordeler.Verdict, error) {
	tx, err := s.Begin(ctx, []beskedfordeler.Claim{c})
	if err != nil {
		return 0, err
	}
	defer tx.Rollback()
	verdict, err := tx.Once(ctx, c, func(context.Context) error { return handle() })
	if err != nil {
		return 0, err
	}
	return verdict, tx.Commit()
}

func bothWays(name string, run func(*trial, way)) []test {
	return []test{
		{name + "/plain", func(t *trial) { run(t, plainly) }},
		{name + "/transactional", func(t *trial) { run(t, inTx) }},
	}
}

// expect settles c, and checks the verdict and that only a fresh claim is handled.
func (t *trial) expect(settle way, s beskedfordeler.Store, c beskedfordeler.Claim, want beskedfordeler.Verdict) {
	t.Helper()
	called := false
	got, err := settle(t.ctx, s, c, func() error {
		called = true
		return nil
	})
	t.must(err)
	equal(t, "verdict", got, want)
	equal(t, "handler called", called, want == beskedfordeler.VerdictFresh)
}

func (t *trial) expectWritten(want ...string) {
	t.Helper()
	if t.Written == nil {
		return
	}
	if got := slices.Sorted(slices.Values(t.Written())); !slices.Equal(got, want) {
		t.Errorf("written: got %q, want %q", got, want)
	}
}

// writing returns a handler that writes value and then returns outcome.
func (t *trial) writing(value string, outcome error) func(context.Context) error {
	return func(ctx context.Context) error {
		if t.Write != nil {
			t.must(t.Write(ctx, value))
		}
		return outcome
	}
}
