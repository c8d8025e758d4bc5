package storetest_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/storetest"
)

func newSubject(*testing.T) storetest.Subject {
	return storetest.Subject{Store: beskedfordeler.NewMemoryStore()}
}

func TestMemoryStore(t *testing.T) { storetest.Run(t, newSubject) }

// The suite needs a *testing.T, so this shows only what it is given: a function
// that returns an empty store, passed as storetest.Run(t, newSubject).
func ExampleSubject() {
	subject := newSubject(nil)
	fmt.Println(subject.Store.Quarantine().Count(context.Background(), beskedfordeler.Filter{}))
	// Output: 0 <nil>
}
