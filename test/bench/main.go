// Bench measures the consumer against a bare amqp091-go loop, in one run, on
// real RabbitMQ over TLS with messages of 4.5 KB.
//
//	go run ./test/bench
//	go run ./test/bench -parts rate -only 'prefetch 256|^SQLite, insert$' -cpuprofile cpu.prof
//
// Rounds are interleaved, so that a change in the machine's load hits all
// alike, and each figure is the median of its rounds. The stores are under
// TMPDIR, which should be on the disk that is to be measured.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"runtime"
	"runtime/pprof"
	"strconv"
	"strings"

	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/internal/testing/testproc"
)

type options struct {
	parts                        []string
	only                         *regexp.Regexp
	rounds, messages, lone, keys int
	backlogs                     []int
	cpuProfile                   string
}

var parts = map[string]func(*bench, context.Context) error{
	"rate":    (*bench).rate,
	"latency": (*bench).latency,
	"keys":    (*bench).manyKeys,
	"memory":  (*bench).memory,
}

func main() {
	if spec := os.Getenv(drainVariable); spec != "" {
		exit(drainAndReport(spec))
	}
	o, err := parse(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err = run(ctx, o, os.Stdout, os.Stderr)
	stop()
	exit(err)
}

func exit(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

func parse(args []string, usage io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(usage)
	partList := flags.String("parts", "rate,latency,keys,memory", "the parts to run")
	only := flags.String("only", "", "a regular expression for the rows to measure in rate, latency and keys")
	flags.IntVar(&o.rounds, "rounds", 5, "rounds of rate and keys")
	flags.IntVar(&o.messages, "messages", 20_000, "messages in a round; a quarter for the rows that take one at a time")
	flags.IntVar(&o.lone, "lone", 1000, "lone messages for each row of latency")
	flags.IntVar(&o.keys, "keys", 10_000_000, "keys in the full store")
	backlogList := flags.String("backlogs", "20000,200000", "the backlogs to drain in memory")
	flags.StringVar(&o.cpuProfile, "cpuprofile", "", `write a CPU profile to this file; select a row with "go tool pprof -tagfocus row=..."`)
	if err := flags.Parse(args); err != nil {
		return o, err
	}

	o.parts = strings.Split(*partList, ",")
	for _, part := range o.parts {
		if parts[part] == nil {
			return o, fmt.Errorf("unknown part %q: use rate, latency, keys or memory", part)
		}
	}
	least := min(o.rounds, o.messages, o.lone, o.keys)
	for text := range strings.SplitSeq(*backlogList, ",") {
		backlog, err := strconv.Atoi(text)
		if err != nil {
			return o, fmt.Errorf("-backlogs: %w", err)
		}
		o.backlogs, least = append(o.backlogs, backlog), min(least, backlog)
	}
	if least < 1 {
		return o, errors.New("every count must be at least 1")
	}
	o.only, err = regexp.Compile(*only)
	return o, err
}

func run(ctx context.Context, o options, out, progress io.Writer) (err error) {
	b := &bench{options: o, out: out, progress: progress}
	// Docker's port proxy would be measured along with the broker.
	if b.broker, err = testbroker.Start(ctx, testbroker.Config{Runtime: testbroker.Local}); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.close()) }()
	if b.dir, err = testproc.TempDir("dueslag-bench-"); err != nil {
		return err
	}

	if o.cpuProfile != "" {
		file, err := os.Create(o.cpuProfile)
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}

	fmt.Fprintf(out, "%s %s/%s, %d CPUs, messages of %d bytes\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), len(series.Message(0, 1)))
	for _, part := range o.parts {
		if err := parts[part](b, ctx); err != nil {
			return fmt.Errorf("%s: %w", part, err)
		}
	}
	return nil
}
