package main

import (
	"context"
	"fmt"
	"math"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/beskedfordeler/telemetry"
	"github.com/dueslag/dueslag/cmd/dueslag/internal/sink"
	"github.com/dueslag/dueslag/dataafgraensning"
)

const sinkHelp = `SINK is [--store FILE|postgres://...] and at most one of --out DIR, --table NAME
and --forward URL. With none, each message is a line of JSON on standard output.`

// receiveFlags are what consume and listen share: SINK, and the way to it.
type receiveFlags struct {
	store, out, table, forward string
	forwardTimeout             time.Duration
	aftaler, metrics           string
	failOnQuarantine           bool
	config                     beskedfordeler.Config
}

func (f *receiveFlags) register(flags *pflag.FlagSet) {
	registerStore(flags, &f.store)
	flags.StringVar(&f.out, "out", "", "write each message to a file in `DIR`, byte for byte")
	flags.StringVar(&f.table, "table", "", "insert each message in the table `NAME` of the store's database, exactly once")
	flags.StringVar(&f.forward, "forward", "", "post each message to `URL`, with an Idempotency-Key")
	exclusive(flags, "out", "table", "forward")
	flags.Var(duration(&f.forwardTimeout, "30s"), "forward-timeout", "how long one post may take")
	flags.StringVar(&f.aftaler, "aftaler", "", "quarantine what the agreements in `FILE` do not allow")
	flags.StringVar(&f.metrics, "metrics", "", "serve /metrics, /healthz and /readyz on `ADDR`, such as localhost:9464")

	c := &f.config
	flags.Var(limit(&c.GiveUpAfter, "15m"), "give-up-after", `how long a failing message is tried before it is quarantined, or "never"`)
	flags.Var(duration(&c.HandlerTimeout, ""), "handler-timeout", "how long one attempt at a message may take before it counts as failed (default no limit)")
	flags.Var(number(&c.PauseAfter, "0", 0, math.MaxInt32), "pause-after", "pause when `N` messages in a row are refused and quarantined, until one succeeds; 0 is never")
	flags.BoolVar(&f.failOnQuarantine, "fail-on-quarantine", false, "exit with 1 at the end if any message was quarantined")
	flags.Var(limit(&c.KeepKeys, "90d"), "keep-keys", `how long a repeated message is recognised, or "forever"`)
	flags.BoolVar(&c.KeyOnBeskedID, "key-on-besked-id", false, "tell messages apart by BeskedId alone, without TransaktionsId")
	flags.IntSliceVar(&c.MajorVersions, "major-version", []int{1}, "accept the major number `N` of BeskedVersion; may be repeated")
	flags.Var(duration(&c.StopTimeout, "5s"), "stop-timeout", "how long a message that is being handled gets after a signal")
	registerLenient(flags, &c.Decoder)
	registerLimits(flags, &c.Decoder)
}

func (f *receiveFlags) registerPulling(flags *pflag.FlagSet) {
	c := &f.config
	flags.Var(number(&c.Workers, "1", 1, 1024), "workers", "messages handled at once in each dueslag; order is kept for each ObjektId")
	flags.Var(number(&c.Prefetch, "256", 1, math.MaxUint16), "prefetch", "the most messages that are delivered and not yet acknowledged")
	flags.Var(number(&c.RescueAt, "15", 2, math.MaxInt16), "rescue-at", "the delivery at which a message is saved in the store, before the broker can drop it")
	flags.Var(duration(&c.DrainPatience, "1m"), "drain-patience", "how long --drain waits for a broker, store or sink that is unavailable, or for a pause to end")
}

// quarantineError is what --fail-on-quarantine makes of a run that has ended.
func (f *receiveFlags) quarantineError(t *tally) error {
	n := t.sum().Quarantined
	if !f.failOnQuarantine || n == 0 {
		return nil
	}
	return fmt.Errorf("%s quarantined, and --fail-on-quarantine is set: see why with 'dueslag quarantine list'", counted(n, "message was", "messages were"))
}

// A receiver is an open SINK, with the configuration that leads to it.
type receiver struct {
	config  beskedfordeler.Config
	handler beskedfordeler.Handler
	store   *inbox.Store
	forward *sink.Forward // nil without --forward
	metrics *metrics      // nil without --metrics
}

// openReceiver checks what it can before it creates a store. A sink that waits
// for a reader gives up when ctx is cancelled.
func (a *app) openReceiver(ctx context.Context, f receiveFlags) (r *receiver, err error) {
	r = &receiver{config: f.config}
	r.config.Logger = a.log
	if r.config.Checks, err = a.scopeChecks(f.aftaler, dataafgraensning.Modtag); err != nil {
		return nil, err
	}
	place, err := a.findStore(f.store)
	if err != nil {
		return nil, err
	}
	switch {
	case f.forward != "":
		r.forward, err = sink.NewForward(f.forward, f.forwardTimeout)
		r.handler, err = r.forward, badFlag("forward", err)
	case f.out != "":
		if out, _ := filepath.Abs(f.out); place.path != "" && out == filepath.Dir(place.path) {
			return nil, usagef("the store %s would lie among the messages of --out: name a --store in another folder", place)
		}
		r.handler, err = sink.NewFolder(f.out)
		err = badFlag("out", err)
	case f.table == "":
		if isNullDevice(a.stdout) {
			a.log.Warn("standard output is closed or discarded, and so is each message: to keep them, give --out, --table or --forward")
		}
		r.handler = sink.NewLines(a.stdout, ctx.Done())
	}
	if err != nil {
		return nil, err
	}

	if r.store, err = place.open(ctx); err != nil {
		return nil, err
	}
	r.config.Store = r.store
	if f.table != "" {
		if r.handler, err = sink.NewTable(ctx, r.store, f.table); err != nil {
			r.close()
			return nil, databaseError("table", err)
		}
	}
	if f.metrics != "" {
		if r.metrics, err = serveMetrics(f.metrics, a.log); err != nil {
			r.close()
			return nil, badFlag("metrics", err)
		}
		r.config.Hooks = r.metrics.Hooks()
	}
	a.log.Info("keys and quarantine are kept in the store", "store", place.String())
	return r, nil
}

// watch adds the sources to the metrics, and returns a tally of them.
func (r *receiver) watch(sources ...telemetry.Receiver) *tally {
	if r.metrics != nil {
		for _, source := range sources {
			r.metrics.Watch(source, r.store.Quarantine())
		}
	}
	return &tally{sources: sources, began: time.Now()}
}

func (r *receiver) close() {
	if r.metrics != nil {
		if err := r.metrics.close(); err != nil {
			r.config.Logger.Warn("could not close the metrics", "error", err)
		}
	}
	if r.forward != nil {
		r.forward.Close()
	}
	if err := r.store.Close(); err != nil {
		r.config.Logger.Warn("could not close the store", "error", err)
	}
}
