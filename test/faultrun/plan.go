package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dueslag/dueslag/internal/testbroker"
)

const (
	classicQueue  = "classic"
	quorumQueue   = "quorum"
	deliveryLimit = 20 // RabbitMQ 4's default
)

// The defaults of 30 and 15 minutes, scaled down so that a run reaches them.
const (
	ackTimeout  = 4 * time.Second
	giveUpAfter = ackTimeout / 2
)

// A plan says what a run is made of, and how long it is.
type plan struct {
	store, queue, sabotage          string
	processes, workers, prefetch    int // zero is the default
	seed                            uint64
	messages, kills, others, spells int
	spellLength                     time.Duration
	stalls                          int
	storeTick                       time.Duration // the unit of the store's waits; zero is the real one
}

func (p plan) validate() error {
	switch {
	case p.store != onSQLite && p.store != onPostgres:
		return fmt.Errorf("unknown store %q: use %s or %s", p.store, onSQLite, onPostgres)
	case p.queue != classicQueue && p.queue != quorumQueue:
		return fmt.Errorf("unknown queue %q: use %s or %s", p.queue, classicQueue, quorumQueue)
	case p.sabotage != "" && !slices.Contains(sabotages, p.sabotage):
		return fmt.Errorf("unknown sabotage %q: use one of %s", p.sabotage, strings.Join(sabotages, ", "))
	case p.messages < 1 || p.spellLength <= 0:
		return errors.New("-messages and -spell-length must be above 0")
	case min(p.kills, p.others, p.spells, p.stalls, p.workers, p.prefetch, p.processes) < 0:
		return errors.New("-kills, -others, -spells, -stalls, -workers, -prefetch and -processes must not be negative")
	case p.store == onSQLite && p.processes > 1:
		return errors.New("only one process may receive into an SQLite file: use -store postgres")
	case len(p.parts()) == 0:
		return errors.New("there is no fault to inject: raise -kills, -others or -spells, or -stalls on postgres")
	}
	return nil
}

// parts gives the stalls a run of their own. A short ack timeout would end each
// of them before the store had to, so they need another broker.
func (p plan) parts() (parts []plan) {
	if p.kills+p.others+p.spells > 0 {
		rest := p
		rest.stalls = 0
		parts = append(parts, rest)
	}
	if p.stalls > 0 && p.store == onPostgres {
		p.kills, p.others, p.spells, p.messages = 0, 0, 0, min(p.messages, 1000*p.stalls)
		parts = append(parts, p)
	}
	return parts
}

func (p plan) fleetSize() int {
	if p.processes == 0 && p.store == onPostgres {
		return 3
	}
	return max(p.processes, 1)
}

func (p plan) order() promisedOrder {
	switch {
	case p.fleetSize() > 1:
		return noOrder
	case p.workers == 1:
		return dueslagOrder
	}
	return objectOrder
}

// patience bounds one round. A consumer that hangs fails the run after it.
func (p plan) patience() time.Duration {
	return 6*time.Minute + p.spellLength*time.Duration(p.fleetSize()*max(p.workers, manyWorkers))
}

func (p plan) brokerConfig() testbroker.Config {
	if p.stalls > 0 {
		return testbroker.Config{}
	}
	return testbroker.Config{AckTimeout: ackTimeout}
}

func (p plan) createQueue(ctx context.Context, broker *testbroker.Broker, name string) error {
	if p.queue == quorumQueue {
		return broker.CreateQueue(ctx, name, testbroker.QueueKind{DeliveryLimit: deliveryLimit})
	}
	return broker.CreateQueue(ctx, name)
}
