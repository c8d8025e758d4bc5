// Faultrun shows that nothing is lost or doubled. It sends messages through real
// RabbitMQ to consumer processes whose handler writes a ledger, breaks all of
// them while they work, and then checks the ledger.
//
//	go run ./test/faultrun -store postgres
//	go run ./test/faultrun -store sqlite
//
// The seed fixes the messages and the plan of faults; the scheduler still
// decides the instruction that each fault lands on.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"

	"github.com/dueslag/dueslag/internal/testbroker"
)

func main() {
	if spec := os.Getenv(consumerVariable); spec != "" {
		exit(consume(spec))
	}
	var p plan
	flag.StringVar(&p.store, "store", onPostgres, "postgres, with three consumer processes, or sqlite, with one")
	flag.Uint64Var(&p.seed, "seed", 1, "the seed")
	flag.IntVar(&p.messages, "messages", 100_000, "the least number of different messages; a fifth are sent twice")
	flag.IntVar(&p.kills, "kills", 200, "SIGKILLs of a working consumer")
	flag.IntVar(&p.others, "others", 5, "how many there are of each other fault")
	flag.StringVar(&p.sabotage, "sabotage", "", "break the consumer, to see the check fail: "+ackBeforeCommit+" or "+noDeduplication)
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
	broker, err := testbroker.Start(ctx, testbroker.Config{})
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
