package inbox_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"os"
	"path/filepath"

	_ "modernc.org/sqlite"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/kuvert"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// The store moves into a database that the program already has.
func ExampleStore_InTx() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)
	db, err := sql.Open("sqlite", filepath.Join(dir, "cases.db")+"?_pragma=journal_mode(WAL)&_pragma=busy_timeout(10000)")
	check(err)
	defer db.Close()
	_, err = db.ExecContext(ctx, "CREATE TABLE events (besked_id text)")
	check(err)

	store, err := inbox.New(ctx, db, inbox.SQLite)
	check(err)
	defer store.Close()

	broker, err := bftest.Start(bftest.Options{})
	check(err)
	defer broker.Close()
	broker.DeliverTwice()
	broker.Publish(kuvert.New("7654895c-a3f3-4c77-8afd-4c77330f963c"))

	cfg := broker.Config()
	cfg.Store = store
	consumer, err := beskedfordeler.NewConsumer(cfg)
	check(err)
	check(consumer.Drain(ctx, store.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
		_, err := tx.ExecContext(ctx, "INSERT INTO events VALUES (?)", m.BeskedID.Value())
		return err
	})))

	var rows int
	check(db.QueryRowContext(ctx, "SELECT count(*) FROM events").Scan(&rows))
	fmt.Println(broker.Stats().Delivered, "deliveries,", rows, "row")
	// Output: 2 deliveries, 1 row
}
