package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"text/tabwriter"

	"github.com/google/uuid"
	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/internal/testing/testdb"
	"github.com/dueslag/dueslag/internal/testing/testproc"
	"github.com/dueslag/dueslag/internal/testing/workload"
)

const series workload.Series = 1

// A bench is the servers and settings that the parts share.
type bench struct {
	options
	out, progress io.Writer

	broker   *testbroker.Broker
	postgres *testdb.Server // started when first needed
	dir      *testproc.Dir
	made     int
}

func (b *bench) close() error {
	problems := []error{b.broker.Close()}
	if b.postgres != nil {
		problems = append(problems, b.postgres.Close())
	}
	if b.dir != nil {
		problems = append(problems, b.dir.Remove())
	}
	return errors.Join(problems...)
}

// message returns one that no store has seen.
func (b *bench) message() amqp.Publishing {
	b.made++
	return amqp.Publishing{Body: series.Message(b.made, 1), DeliveryMode: amqp.Persistent}
}

func (b *bench) newQueue(ctx context.Context) (string, error) {
	queue := uuid.NewString()
	return queue, b.broker.CreateQueue(ctx, queue)
}

func (b *bench) fill(ctx context.Context, queue string, n int) error {
	return b.broker.PublishAll(ctx, queue, func(yield func(amqp.Publishing) bool) {
		for range n {
			if !yield(b.message()) {
				return
			}
		}
	})
}

// checkDrained makes sure that a figure stands for all of the work.
func (b *bench) checkDrained(ctx context.Context, queue string) error {
	if err := b.broker.Await(ctx, queue, func(c testbroker.Counts) bool { return c.Unacked == 0 }); err != nil {
		return err
	}
	counts, err := b.broker.Counts(ctx, queue)
	if err == nil && !counts.Empty() {
		err = fmt.Errorf("%d messages were never acknowledged", counts.Ready)
	}
	return err
}

// An engine is a kind of database.
type engine string

const (
	onSQLite   engine = "SQLite"
	onPostgres engine = "PostgreSQL"
)

// newLocation returns the place for an empty store.
func (b *bench) newLocation(ctx context.Context, e engine) (_ string, err error) {
	if e == onSQLite {
		return filepath.Join(b.dir.Path, rand.Text()+".db"), nil
	}
	if b.postgres == nil {
		if b.postgres, err = testdb.Start(ctx); err != nil {
			return "", err
		}
	}
	return b.postgres.CreateDatabase(ctx)
}

// table prints a heading, and returns a writer for rows of tabbed cells.
func (b *bench) table(heading, columns string) *tabwriter.Writer {
	fmt.Fprintf(b.out, "\n%s\n", heading)
	table := tabwriter.NewWriter(b.out, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, columns)
	return table
}

// percentile returns the least sample that p percent of them do not exceed.
func percentile[T cmp.Ordered](samples []T, p float64) T {
	rank := int(math.Ceil(p * float64(len(samples)) / 100))
	return slices.Sorted(slices.Values(samples))[rank-1]
}
