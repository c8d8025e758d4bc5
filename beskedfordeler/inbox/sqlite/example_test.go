package sqlite_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/sqlite"
)

func ExampleOpen() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	store, err := sqlite.Open(context.Background(), filepath.Join(dir, "inbox.db"))
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	fmt.Println(store.Quarantine().Count(context.Background(), beskedfordeler.Filter{}))
	// Output: 0 <nil>
}
