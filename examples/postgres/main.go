// Postgres counts the events of a case in PostgreSQL. An increment must never be
// repeated, and is not: it commits with the message's key, which two competing
// receivers share.
//
//	DATABASE_URL=postgres:///scratch go run ./examples/postgres
//
// It leaves the tables example_sager and dueslag_* in that database.
package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"sync"

	"github.com/google/uuid"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/postgres"
	"github.com/dueslag/dueslag/kuvert"
)

func countEvent(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
	registreringer := m.Beskedkuvert.Filtreringsdata.ObjektRegistrering
	if len(registreringer) == 0 {
		return beskedfordeler.Permanent(errors.New("the message names no case"))
	}
	_, err := tx.ExecContext(ctx, `
		INSERT INTO example_sager VALUES ($1, 1)
		ON CONFLICT (id) DO UPDATE SET events = example_sager.events + 1`,
		registreringer[0].ObjektID.Value())
	return err
}

// receive is what each process does.
func receive(ctx context.Context, config beskedfordeler.Config, url string) error {
	store, err := postgres.Open(ctx, url)
	if err != nil {
		return err
	}
	defer store.Close()
	config.Store = store
	consumer, err := beskedfordeler.NewConsumer(config)
	if err != nil {
		return err
	}
	return consumer.Drain(ctx, store.InTx(countEvent))
}

func main() {
	url := os.Getenv("DATABASE_URL")
	if url == "" {
		log.Fatal("set DATABASE_URL to a database that the example may create tables in, such as postgres:///scratch")
	}
	if err := run(context.Background(), url, os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, url string, out io.Writer) error {
	db, err := sql.Open("pgx", url)
	if err != nil {
		return err
	}
	defer db.Close()
	if _, err := db.ExecContext(ctx, "CREATE TABLE IF NOT EXISTS example_sager (id text PRIMARY KEY, events integer NOT NULL)"); err != nil {
		return err
	}
	broker, err := bftest.Start(bftest.Options{})
	if err != nil {
		return err
	}
	defer broker.Close()

	const events = 50
	sag := uuid.NewString()
	for range events {
		event := kuvert.New("7654895c-a3f3-4c77-8afd-4c77330f963c", kuvert.WithObjekt(sag))
		broker.Publish(event)
		broker.Publish(event)
	}
	broker.CutLinkOnAck(1)
	fmt.Fprintf(out, "%d events, each published twice, for two receivers; a link will be cut\n", events)

	var wg sync.WaitGroup
	errs := make([]error, 2)
	for i := range errs {
		wg.Go(func() { errs[i] = receive(ctx, broker.Config(), url) })
	}
	wg.Wait()
	if err := errors.Join(errs...); err != nil {
		return err
	}

	var counted int
	if err := db.QueryRowContext(ctx, "SELECT events FROM example_sager WHERE id = $1", sag).Scan(&counted); err != nil {
		return err
	}
	left := broker.Stats()
	fmt.Fprintf(out, "%d events counted, %d messages left in the dueslag\n", counted, left.Ready+left.Unacked)
	return nil
}
