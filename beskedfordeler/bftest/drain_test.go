package bftest_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

// A fatalRecorder keeps a test's fatal message in place of failing it.
type fatalRecorder struct {
	testing.TB
	message string
}

func (r *fatalRecorder) Fatal(args ...any) { r.Fatalf("%s", fmt.Sprint(args...)) }

func (r *fatalRecorder) Fatalf(format string, args ...any) {
	r.message = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func TestDrainFailsTheTestWithTheCause(t *testing.T) {
	cause := errors.New("no such case")
	for name, c := range map[string]struct {
		handle func() error
		check  error
	}{
		"an error":  {handle: func() error { return cause }},
		"permanent": {handle: func() error { return beskedfordeler.Permanent(cause) }},
		"an outage": {handle: func() error { return beskedfordeler.Unavailable(cause) }},
		"a halt":    {handle: func() error { return beskedfordeler.Halt(cause) }},
		"a panic":   {handle: func() error { panic(cause) }},
		"a check":   {check: cause},
	} {
		t.Run(name, func(t *testing.T) {
			srv, recorder := bftest.New(t), &fatalRecorder{TB: t}
			cfg := srv.Config()
			cfg.Logger = slog.New(slog.DiscardHandler)
			cfg.Checks = append(cfg.Checks, func(*kuvert.Haendelsesbesked) error { return c.check })
			srv.Publish(kuvert.New(beskedtype))
			calls := 0
			var wg sync.WaitGroup
			wg.Go(func() {
				bftest.Drain(recorder, cfg, beskedfordeler.HandlerFunc(func(context.Context, *beskedfordeler.Message) error {
					calls++
					return c.handle()
				}))
			})
			if wg.Wait(); !strings.Contains(recorder.message, cause.Error()) || calls > 1 {
				t.Errorf("after %d calls the test failed with %q, want the cause at the first", calls, recorder.message)
			}
		})
	}
}

func TestDrainOutlivesACutLinkAndKeepsTheHooks(t *testing.T) {
	srv := bftest.New(t)
	cfg, begun, ended, settled := srv.Config(), 0, 0, 0
	cfg.Logger = slog.New(slog.DiscardHandler)
	cfg.Hooks.Settled = func(beskedfordeler.Result) { settled++ }
	cfg.Hooks.Handling = func(ctx context.Context, _ *beskedfordeler.Message) (context.Context, func(error)) {
		begun++
		return ctx, func(error) { ended++ }
	}
	srv.Publish(kuvert.New(beskedtype))
	status := bftest.Drain(t, cfg, beskedfordeler.HandlerFunc(func(ctx context.Context, _ *beskedfordeler.Message) error {
		if begun == 1 {
			srv.CutLink()
			<-ctx.Done()
		}
		return ctx.Err()
	}))
	if status.Handled != 1 || ended != 2 || settled != 1 {
		t.Errorf("%d handled, in %d calls with %d outcomes; want 1, 2 and 1", status.Handled, ended, settled)
	}
}
