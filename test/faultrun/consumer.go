package main

import (
	"bufio"
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/pgpool"
	"github.com/dueslag/dueslag/internal/testing/workload"
)

// consumerVariable holds a consumerSpec, and makes this program a consumer.
// It then writes a line for each event, takes each line of its input for
// proceedCommand or an SQLite pragma, and stops when its input ends.
const consumerVariable = "DUESLAG_FAULTRUN_CONSUMER"

// proceedCommand ends a handler's pause.
const proceedCommand = "proceed"

type consumerSpec struct {
	Access               workload.Access
	Store, Sabotage      string
	OutageFile, PauseDir string
	StoreTick            time.Duration
	Workers, Prefetch    int
}

// The events. Each outcome of a delivery is one too.
const (
	eventCall        = "call"
	eventOutage      = "outage"
	eventFailure     = "failure"
	eventPaused      = "paused"
	eventUnavailable = "unavailable"
	eventRedelivered = "redelivered" // with the broker's count of earlier deliveries, if it keeps one
	eventHandled     = string(beskedfordeler.OutcomeHandled)
	eventDuplicate   = string(beskedfordeler.OutcomeDuplicate)
)

func consume(encoded string) error {
	var spec consumerSpec
	if err := json.Unmarshal([]byte(encoded), &spec); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(pgpool.With(context.Background(), pgpool.Options{Tick: spec.StoreTick}))
	defer stop()
	pragmas, proceed := make(chan string, 16), make(chan struct{}, 1)
	go func() {
		defer stop()
		defer close(proceed)
		for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
			if lines.Text() == proceedCommand {
				proceed <- struct{}{}
			} else {
				pragmas <- lines.Text()
			}
		}
	}()

	// A process may start in the middle of another fault.
	store, err := workload.OpenStore(ctx, spec.Store)
	for err != nil {
		slog.Warn("the store did not open", "error", err)
		if time.Sleep(100 * time.Millisecond); ctx.Err() != nil {
			return nil
		}
		store, err = workload.OpenStore(ctx, spec.Store)
	}
	defer store.Close()

	guarded := sabotaged(store, spec.Sabotage)
	if hasty, ok := guarded.(*hastyStore); ok {
		defer hasty.pending.Wait()
	}
	config, err := spec.Access.Config(guarded)
	if err != nil {
		return err
	}
	config.Workers, config.Prefetch = spec.Workers, spec.Prefetch
	config.Heartbeat = 2 * time.Second
	config.Backoff = beskedfordeler.Backoff{Min: 10 * time.Millisecond, Max: 250 * time.Millisecond}
	config.GiveUpAfter = giveUpAfter
	config.Hooks.Settled = reportSettled
	if spec.Sabotage == noPartitions {
		ignorePartitions(&config)
	}
	consumer, err := beskedfordeler.NewConsumer(config)
	if err != nil {
		return err
	}
	go attend(ctx, consumer, store, pragmas)

	return consumer.Run(ctx, store.InTx(handler{spec.OutageFile, spec.PauseDir, proceed}.handle))
}

func reportSettled(r beskedfordeler.Result) {
	if m := r.Message; m != nil && (m.Redelivered || m.Replayed) {
		fmt.Println(eventRedelivered, m.Properties.Headers["x-delivery-count"])
	}
	fmt.Println(r.Outcome)
}

// attend reports outages and applies pragmas.
func attend(ctx context.Context, consumer *beskedfordeler.Consumer, store *inbox.Store, pragmas <-chan string) {
	for tick := time.Tick(20 * time.Millisecond); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
			if err := consumer.Status().Outage; err != nil {
				fmt.Println(eventOutage, strings.Join(strings.Fields(err.Error()), " "))
			}
		case pragma := <-pragmas:
			if err := setPragma(ctx, store.DB(), pragma); err != nil && ctx.Err() == nil {
				exit(err)
			}
		}
	}
}

// setPragma holds every connection of the pool at once, since a pragma is one
// connection's own.
func setPragma(ctx context.Context, db *sql.DB, pragma string) error {
	const pool = 4
	db.SetMaxOpenConns(pool)
	db.SetMaxIdleConns(pool)
	for range pool {
		conn, err := db.Conn(ctx)
		if err != nil {
			return err
		}
		defer conn.Close()
		if _, err := conn.ExecContext(ctx, "PRAGMA "+pragma); err != nil {
			return err
		}
	}
	return nil
}
