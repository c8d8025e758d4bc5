// Rabbitmq runs the receiver against real RabbitMQ in a testcontainer.
//
//	scripts/build-rabbitmq-image
//	go run ./examples/rabbitmq
//
// DUESLAG_RABBITMQ_IMAGE names another image that Docker already has.
// docs/maintainers/test-brokers.md lists the settings, for a container of your own.
package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/sqlite"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
)

const (
	dueslag    = "5d0c7e0a-3f1b-4c59-9a55-0e6f1c2d3b4a"
	beskedtype = "7654895c-a3f3-4c77-8afd-4c77330f963c"
)

// receive is the part that goes to production. There, config has the Environment
// beskedfordeler.Prod and a CVR in place of Tokens, and Run takes the place of Drain.
func receive(ctx context.Context, config beskedfordeler.Config, store *inbox.Store) error {
	config.Store = store
	consumer, err := beskedfordeler.NewConsumer(config)
	if err != nil {
		return err
	}
	return consumer.Drain(ctx, store.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
		_, err := tx.ExecContext(ctx, "INSERT INTO received VALUES (?)", m.BeskedID.Value())
		return err
	}))
}

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) error {
	broker, err := testbroker.Start(ctx, testbroker.Config{Runtime: testbroker.Container})
	if err != nil {
		return err
	}
	defer broker.Close()
	first, firstErr := kuvert.New(beskedtype).Encode()
	second, secondErr := kuvert.New(beskedtype).Encode()
	if err := errors.Join(firstErr, secondErr, broker.CreateQueue(ctx, dueslag)); err != nil {
		return err
	}
	if err := broker.Publish(ctx, dueslag, first, second, first); err != nil {
		return err
	}
	fmt.Fprintln(out, "published 2 messages, the first of them twice")

	dir, err := os.MkdirTemp("", "dueslag-example-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	store, err := sqlite.Open(ctx, filepath.Join(dir, "inbox.db"))
	if err != nil {
		return err
	}
	defer store.Close()
	if _, err := store.DB().ExecContext(ctx, "CREATE TABLE received (besked_id TEXT)"); err != nil {
		return err
	}

	cert, err := oces.LoadPEM(broker.CertFile, broker.KeyFile)
	if err != nil {
		return err
	}
	config := beskedfordeler.Config{
		Environment: beskedfordeler.Environment{Address: broker.Address, RootCAs: broker.RootCAs},
		Certificate: cert,
		Tokens:      sasl.File(broker.TokenFile),
		Dueslag:     dueslag,
	}
	if err := receive(ctx, config, store); err != nil {
		return err
	}

	var rows int
	if err := store.DB().QueryRowContext(ctx, "SELECT count(*) FROM received").Scan(&rows); err != nil {
		return err
	}
	left, err := broker.Counts(ctx, dueslag)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "%d rows in the table, %d messages left in the dueslag\n", rows, left.Ready+left.Unacked)
	return nil
}
