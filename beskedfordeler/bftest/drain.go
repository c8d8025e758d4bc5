package bftest

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// drainTime ends a test that hangs, with room for a slow machine.
const drainTime = time.Minute

// Drain hands h all that is in the dueslag of cfg, and returns the consumer's
// last status. It fails the test at once, with the cause, if h returns an error
// or panics, or if a message is quarantined; and otherwise after a minute.
//
// To test a retry or the quarantine, use [beskedfordeler.Consumer.Drain].
func Drain(tb testing.TB, cfg beskedfordeler.Config, h beskedfordeler.Handler) beskedfordeler.Status {
	tb.Helper()
	bounded, cancel := context.WithTimeout(tb.Context(), drainTime)
	defer cancel()
	ctx, fail := context.WithCancelCause(bounded)
	defer fail(nil)

	cfg.Hooks = failingOnTrouble(ctx, cfg, fail)
	consumer, err := beskedfordeler.NewConsumer(cfg)
	if err != nil {
		tb.Fatal(err)
	}
	err = consumer.Drain(ctx, h)
	if cause := context.Cause(ctx); errors.Is(cause, errTrouble) {
		tb.Fatal(cause)
	} else if err != nil {
		tb.Fatalf("bftest: the dueslag was not drained: %v", err)
	}
	return consumer.Status()
}

var errTrouble = errors.New("bftest: a message was not handled")

// failingOnTrouble adds to the hooks of cfg. To wrap the handler instead would hide that it is transactional.
func failingOnTrouble(ctx context.Context, cfg beskedfordeler.Config, fail func(error)) beskedfordeler.Hooks {
	return beskedfordeler.Hooks{
		Handling: func(ctx context.Context, m *beskedfordeler.Message) (context.Context, func(error)) {
			done := func(error) {}
			if cfg.Hooks.Handling != nil {
				ctx, done = cfg.Hooks.Handling(ctx, m)
			}
			return ctx, func(err error) {
				// A cut link cancels the handler, which then gets the message again.
				if err != nil && !errors.Is(ctx.Err(), context.Canceled) {
					fail(fmt.Errorf("%w: the handler failed on %s: %w", errTrouble, m.BeskedID.Value(), err))
				}
				done(err)
			}
		},
		Settled: func(r beskedfordeler.Result) {
			if r.Outcome == beskedfordeler.OutcomeQuarantined {
				fail(fmt.Errorf("%w: it was quarantined as %s: %s", errTrouble, r.Reason, latestDetail(ctx, cfg.Store, r)))
			}
			if cfg.Hooks.Settled != nil {
				cfg.Hooks.Settled(r)
			}
		},
	}
}

func latestDetail(ctx context.Context, store beskedfordeler.Store, r beskedfordeler.Result) string {
	entries, err := store.Quarantine().List(ctx, beskedfordeler.Filter{Dueslag: r.Dueslag, Reason: r.Reason})
	if err != nil || len(entries) == 0 {
		return "the log says why"
	}
	return entries[len(entries)-1].Detail
}
