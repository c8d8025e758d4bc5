package postgres_test

import (
	"context"
	"fmt"

	"github.com/dueslag/dueslag/beskedfordeler/inbox/postgres"
)

// A mistake in the URL is reported without the URL, which may hold a password.
// The program in examples/postgres runs against a server.
func ExampleOpen() {
	store, err := postgres.Open(context.Background(), "postgres://receiver:100%secret@localhost/cases")
	if err != nil {
		fmt.Printf("%.33s\n", err)
		return
	}
	defer store.Close()
	// Output: the PostgreSQL URL cannot be used
}
