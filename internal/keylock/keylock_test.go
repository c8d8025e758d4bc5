package keylock_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/dueslag/dueslag/internal/keylock"
)

func TestLockWaitsOnlyForItsOwnKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var locks keylock.Locks[string]
		unlock, _ := locks.Lock(t.Context(), "a", "b", "a")

		got := make(chan error, 1)
		go func() {
			_, err := locks.Lock(t.Context(), "c", "b")
			got <- err
		}()
		synctest.Wait()
		if len(got) > 0 {
			t.Fatal("took a key that was held")
		}

		cancelled, cancel := context.WithCancel(t.Context())
		cancel()
		unlockC, err := locks.Lock(cancelled, "c")
		if err != nil {
			t.Fatalf("a waiting caller holds one of its keys: %v", err)
		}
		if _, err := locks.Lock(cancelled, "a"); !errors.Is(err, context.Canceled) {
			t.Fatalf("got %v, want the context's error", err)
		}

		unlockC()
		unlock()
		if err := <-got; err != nil {
			t.Fatal(err)
		}
	})
}
