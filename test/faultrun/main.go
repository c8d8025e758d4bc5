// Faultrun shows that nothing is lost, doubled or out of order. It sends messages
// through real RabbitMQ to consumer processes whose handler writes a ledger,
// breaks all of them while they work, and then checks the ledger.
//
//	go run ./test/faultrun -store postgres
//	go run ./test/faultrun -store sqlite -queue quorum -workers 1
//
// The seed fixes the messages and the plan of faults; the scheduler still
// decides the instruction that each fault lands on.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"sync"
	"time"

	"github.com/dueslag/dueslag/internal/testbroker"
)

func main() {
	if spec := os.Getenv(consumerVariable); spec != "" {
		exit(consume(spec))
	}
	var p plan
	flag.StringVar(&p.store, "store", onPostgres, "postgres or sqlite")
	flag.StringVar(&p.queue, "queue", classicQueue, fmt.Sprint("classic, or quorum with a delivery limit of ", deliveryLimit))
	flag.IntVar(&p.processes, "processes", 0, "consumer processes; order is checked with one (default 3 on postgres, 1 on sqlite)")
	flag.IntVar(&p.workers, "workers", 0, "workers in each process (default 1 or 4, drawn at each start)")
	flag.IntVar(&p.prefetch, "prefetch", 0, "Prefetch of each process (default 16, 64 or 256, drawn at each start)")
	flag.Uint64Var(&p.seed, "seed", 1, "the seed")
	flag.IntVar(&p.messages, "messages", 100_000, "the least number of different messages; a fifth are sent twice")
	flag.IntVar(&p.kills, "kills", 200, "SIGKILLs of a working consumer")
	flag.IntVar(&p.spells, "spells", 5, "how many there are of each fault of the handler")
	flag.DurationVar(&p.spellLength, "spell-length", 10*time.Second, "the least time that a fault of the handler lasts; the broker's ack timeout is "+ackTimeout.String())
	flag.IntVar(&p.others, "others", 5, "how many there are of each other fault")
	flag.IntVar(&p.stalls, "stalls", 2, "how many there are of each stall on postgres: a frozen replica, silent database links, a switchover")
	flag.StringVar(&p.sabotage, "sabotage", "", "break the consumer, to see the check fail: "+strings.Join(sabotages, ", "))
	flag.Parse()
	if err := p.validate(); err != nil {
		fmt.Fprintln(os.Stderr, "faultrun:", err)
		os.Exit(2)
	}
	exit(runAndReport(p))
}

func runAndReport(p plan) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	// The stalls are mostly waiting, so they cost no time beside the rest.
	parts := p.parts()
	problems := make([]error, len(parts))
	var running sync.WaitGroup
	for i, part := range parts {
		running.Go(func() { problems[i] = runPart(ctx, part) })
	}
	running.Wait()
	return errors.Join(problems...)
}

func runPart(ctx context.Context, p plan) error {
	broker, err := testbroker.Start(ctx, p.brokerConfig())
	if err != nil {
		return err
	}
	defer broker.Close()
	r, err := execute(ctx, p, broker, os.Stderr)
	if err != nil {
		return err
	}
	fmt.Print(r)
	return r.audit.err()
}

func exit(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "faultrun:", err)
		os.Exit(1)
	}
	os.Exit(0)
}
