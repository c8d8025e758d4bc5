// Receiver puts each message in a SQLite table, exactly once.
//
//	go run ./examples/receiver
package main

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/sqlite"
	"github.com/dueslag/dueslag/kuvert"
)

// receive is the whole receiver. In production, config has the Environment
// beskedfordeler.Prod, a Certificate from oces.Load, the authority's CVR and your
// Dueslag; and Run in place of Drain waits for more.
func receive(ctx context.Context, config beskedfordeler.Config, path string) error {
	store, err := sqlite.Open(ctx, path)
	if err != nil {
		return err
	}
	defer store.Close()
	if _, err := store.DB().ExecContext(ctx, "CREATE TABLE IF NOT EXISTS beskeder (id TEXT, xml BLOB)"); err != nil {
		return err
	}
	config.Store = store
	consumer, err := beskedfordeler.NewConsumer(config)
	if err != nil {
		return err
	}
	return consumer.Drain(ctx, store.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
		_, err := tx.ExecContext(ctx, "INSERT INTO beskeder VALUES (?, ?)", m.BeskedID.Value(), m.Raw())
		return err
	}))
}

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	broker, err := bftest.Start(bftest.Options{})
	if err != nil {
		return err
	}
	defer broker.Close()
	dir, err := os.MkdirTemp("", "dueslag-example-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "inbox.db")
	config := beskedfordeler.Config{
		Environment: broker.Environment(),
		Certificate: broker.Certificate(),
		CVR:         bftest.DefaultCVR,
		Dueslag:     bftest.DefaultDueslag,
	}

	const beskedtype = "7654895c-a3f3-4c77-8afd-4c77330f963c"
	repeated := kuvert.New(beskedtype)
	for _, title := range []string{"two messages", "a restart, then one of them again and a new one"} {
		broker.Publish(repeated)
		broker.Publish(kuvert.New(beskedtype))
		if err := receive(ctx, config, path); err != nil {
			return err
		}
		rows, err := countRows(ctx, path)
		if err != nil {
			return err
		}
		fmt.Printf("after %s: %d acknowledged, %d rows\n", title, broker.Stats().Acked, rows)
	}
	return nil
}

func countRows(ctx context.Context, path string) (rows int, err error) {
	store, err := sqlite.Open(ctx, path)
	if err != nil {
		return 0, err
	}
	defer store.Close()
	err = store.DB().QueryRowContext(ctx, "SELECT count(*) FROM beskeder").Scan(&rows)
	return rows, err
}
