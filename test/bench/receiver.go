package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/testing/workload"
)

// A row is one way to receive: dueslag with its defaults if it has an engine,
// and else the bare loop.
type row struct {
	name string

	prefetch, ackEvery int

	engine  engine
	handler handling
}

type handling int

const (
	insertID   handling = iota // transactional: a row of identifiers
	insertBody                 // transactional: the whole message too
	plain                      // does nothing, and has a commit to itself
)

var (
	bare           = row{name: "bare loop, prefetch 256", prefetch: 256, ackEvery: 1}
	sqliteInsert   = row{name: "SQLite, insert", engine: onSQLite}
	postgresInsert = row{name: "PostgreSQL, insert", engine: onPostgres}
	sqlitePlain    = row{name: "SQLite, plain handler", engine: onSQLite, handler: plain}
	postgresPlain  = row{name: "PostgreSQL, plain handler", engine: onPostgres, handler: plain}
)

func (b *bench) chosen(rows ...row) []row {
	return slices.DeleteFunc(rows, func(r row) bool { return !b.only.MatchString(r.name) })
}

// hooks are told when a message reaches the user's code, and when it is about
// to be acknowledged. Either may be nil.
type hooks struct{ handling, settled func() }

func (h hooks) orNothing() hooks {
	if h.handling == nil {
		h.handling = func() {}
	}
	if h.settled == nil {
		h.settled = func() {}
	}
	return h
}

// A receiver is a row, set up on a queue and a store of its own.
type receiver struct {
	row
	queue    string
	location string
	store    *inbox.Store
	received int
}

func (b *bench) newReceiver(ctx context.Context, r row) (_ *receiver, err error) {
	rc := &receiver{row: r}
	if rc.queue, err = b.newQueue(ctx); err != nil || r.engine == "" {
		return rc, err
	}
	if rc.location, err = b.newLocation(ctx, r.engine); err != nil {
		return nil, err
	}
	if rc.store, err = workload.OpenStore(ctx, rc.location); err != nil {
		return nil, err
	}
	if _, err := rc.store.DB().ExecContext(ctx, "CREATE TABLE received (besked_id TEXT, objekt_id TEXT, body BYTEA)"); err != nil {
		return nil, errors.Join(err, rc.store.Close())
	}
	return rc, nil
}

// finish checks that every message was acknowledged and has its row.
func (b *bench) finish(ctx context.Context, rc *receiver) error {
	if err := b.checkDrained(ctx, rc.queue); err != nil || rc.store == nil || rc.handler == plain {
		return err
	}
	var rows int
	err := rc.store.DB().QueryRowContext(ctx, "SELECT count(*) FROM received").Scan(&rows)
	if err == nil && rows != rc.received {
		err = fmt.Errorf("%s: %d messages gave %d rows", rc.name, rc.received, rows)
	}
	return err
}

func (rc *receiver) close() {
	if rc.store != nil {
		rc.store.Close()
	}
}

// receive connects, takes n messages and disconnects.
func (b *bench) receive(ctx context.Context, rc *receiver, n int, h hooks) error {
	rc.received += n
	if rc.store == nil {
		return b.receiveBare(ctx, rc, n, h.orNothing())
	}
	return consume(ctx, workload.AccessTo(b.broker, rc.queue), rc.store, rc.handler, n, h.orNothing())
}

func (b *bench) receiveBare(ctx context.Context, rc *receiver, n int, h hooks) error {
	conn, err := b.broker.DialClient(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	channel, err := conn.Channel()
	if err != nil {
		return err
	}
	if err := channel.Qos(rc.prefetch, 0, false); err != nil {
		return err
	}
	deliveries, err := channel.ConsumeWithContext(ctx, rc.queue, "", false, false, false, false, nil)
	if err != nil {
		return err
	}
	for d := range deliveries {
		h.handling()
		h.settled()
		if n--; n%rc.ackEvery == 0 {
			if err := d.Ack(rc.ackEvery > 1); err != nil {
				return err
			}
		}
		if n == 0 {
			return channel.Close()
		}
	}
	return errors.Join(errors.New("the deliveries ended early"), ctx.Err())
}

func consume(ctx context.Context, access workload.Access, store *inbox.Store, how handling, n int, h hooks) error {
	config, err := access.Config(store)
	if err != nil {
		return err
	}
	running, stop := context.WithCancel(ctx)
	defer stop()
	config.Logger = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	left := n
	config.Hooks.Settled = func(beskedfordeler.Result) {
		h.settled()
		if left--; left == 0 {
			stop()
		}
	}
	consumer, err := beskedfordeler.NewConsumer(config)
	if err != nil {
		return err
	}
	err = consumer.Run(running, handlerFor(store, how, h.handling))
	if status := consumer.Status(); status.Handled != int64(n) || status.Connections != 1 {
		return errors.Join(fmt.Errorf("%d of %d messages were handled, on %d connections", status.Handled, n, status.Connections), err)
	}
	return nil
}

func handlerFor(store *inbox.Store, how handling, called func()) beskedfordeler.Handler {
	if how == plain {
		return beskedfordeler.HandlerFunc(func(context.Context, *beskedfordeler.Message) error {
			called()
			return nil
		})
	}
	return store.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
		called()
		var body []byte
		if how == insertBody {
			body = m.Raw()
		}
		objekt := m.Beskedkuvert.Filtreringsdata.ObjektRegistrering[0].ObjektID
		_, err := tx.ExecContext(ctx, "INSERT INTO received VALUES ($1, $2, $3)", m.BeskedID.Value(), objekt.Value(), body)
		return err
	})
}
