package contract

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/kuvert"
)

const (
	testType = "7654895c-a3f3-4c77-8afd-4c77330f963c"
	// patience only ends a test that has failed, so it is long enough for any machine.
	patience = 2 * time.Minute
)

var errFailed = errors.New("it went wrong")

func TestMain(m *testing.M) {
	if plan := os.Getenv(crashPlanVariable); plan != "" {
		runCrashingConsumer(plan)
	}
	goleak.VerifyTestMain(m)
}

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func receive[T any](t *testing.T, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(patience):
		t.Fatal("timed out")
	}
	return v
}

// message has a name for its BeskedId, so that a failure is easy to read.
func message(name string, options ...kuvert.Option) []byte {
	body, err := kuvert.New(testType, append([]kuvert.Option{kuvert.WithBeskedID(name), kuvert.WithTransaktionsID("t")}, options...)...).Encode()
	if err != nil {
		panic(err)
	}
	return body
}

func messages(names ...string) (bodies [][]byte) {
	for _, name := range names {
		bodies = append(bodies, message(name))
	}
	return bodies
}

func numbered(n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprint("m", i))
	}
	return names
}

// A journal collects what a consumer logs, settles and handles.
type journal struct {
	t       *testing.T
	mu      sync.Mutex
	changed chan struct{}
	log     bytes.Buffer
	results []string
	calls   []string
}

// observe makes cfg quick, and has it report to a new journal.
func observe(t *testing.T, cfg *beskedfordeler.Config) *journal {
	j := &journal{t: t, changed: make(chan struct{})}
	cfg.Logger = slog.New(slog.NewTextHandler(j, &slog.HandlerOptions{Level: slog.LevelDebug}))
	if cfg.Backoff == (beskedfordeler.Backoff{}) {
		cfg.Backoff = beskedfordeler.Backoff{Min: 2 * time.Millisecond, Max: 50 * time.Millisecond}
	}
	cfg.Hooks.Handling = func(ctx context.Context, m *beskedfordeler.Message) (context.Context, func(error)) {
		j.note(func() { j.calls = append(j.calls, m.BeskedID.Value()) })
		return ctx, func(error) {}
	}
	cfg.Hooks.Settled = func(r beskedfordeler.Result) {
		j.note(func() { j.results = append(j.results, strings.TrimSpace(string(r.Outcome)+" "+string(r.Reason))) })
	}
	t.Cleanup(func() {
		if log := j.logged(); t.Failed() {
			t.Log(log[max(0, len(log)-6000):])
		}
	})
	return j
}

func (j *journal) note(change func()) {
	j.mu.Lock()
	defer j.mu.Unlock()
	change()
	close(j.changed)
	j.changed = make(chan struct{})
}

func (j *journal) Write(p []byte) (int, error) {
	j.note(func() { j.log.Write(p) })
	return len(p), nil
}

func (j *journal) await(done func() bool) {
	j.t.Helper()
	for deadline := time.After(patience); ; {
		j.mu.Lock()
		ok, changed := done(), j.changed
		j.mu.Unlock()
		if ok {
			return
		}
		select {
		case <-changed:
		case <-deadline:
			j.t.Fatal("timed out")
		}
	}
}

// awaitLog waits until text has been logged n times.
func (j *journal) awaitLog(text string, n int) {
	j.t.Helper()
	j.await(func() bool { return bytes.Count(j.log.Bytes(), []byte(text)) >= n })
}

// settled waits for n outcomes, and returns all that there are.
func (j *journal) settled(n int) (results []string) {
	j.t.Helper()
	j.await(func() bool {
		results = j.results
		return len(results) >= n
	})
	return results
}

// called waits for n calls of the handler, and returns all that there are.
func (j *journal) called(n int) (names []string) {
	j.t.Helper()
	j.await(func() bool {
		names = j.calls
		return len(names) >= n
	})
	return names
}

func (j *journal) logged() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.log.String()
}

// A run is a consumer at work.
type run struct {
	*beskedfordeler.Consumer
	*journal
	cancel context.CancelFunc
	ended  chan error
}

func newRun(t *testing.T, cfg beskedfordeler.Config) *run {
	t.Helper()
	r := &run{journal: observe(t, &cfg), ended: make(chan error, 1)}
	var err error
	r.Consumer, err = beskedfordeler.NewConsumer(cfg)
	must(t, err)
	return r
}

// start runs a consumer until it is stopped or the test ends.
func start(t *testing.T, cfg beskedfordeler.Config, h beskedfordeler.Handler) *run {
	t.Helper()
	r := newRun(t, cfg)
	var ctx context.Context
	ctx, r.cancel = context.WithCancel(context.Background())
	go func() {
		defer close(r.ended)
		r.ended <- r.Run(ctx, h)
	}()
	t.Cleanup(r.stop)
	return r
}

func (r *run) stop() {
	r.t.Helper()
	r.cancel()
	if err := receive(r.t, r.ended); err != nil {
		r.t.Errorf("Run returned %v", err)
	}
}

// drain empties the dueslag.
func drain(t *testing.T, cfg beskedfordeler.Config, h beskedfordeler.Handler) *run {
	t.Helper()
	r := newRun(t, cfg)
	must(t, r.Drain(bounded(t), h))
	return r
}

type handle = beskedfordeler.HandlerFunc

var accept = handle(func(context.Context, *beskedfordeler.Message) error { return nil })

// A gate holds the first call that reaches it, until it is opened or the call is cancelled.
type gate struct {
	reached chan struct{}
	opened  chan struct{}
	once    sync.Once
}

func newGate() *gate { return &gate{reached: make(chan struct{}), opened: make(chan struct{})} }

func (g *gate) open() { close(g.opened) }

func (g *gate) Handle(ctx context.Context, _ *beskedfordeler.Message) (err error) {
	g.once.Do(func() {
		close(g.reached)
		select {
		case <-g.opened:
		case <-ctx.Done():
			err = ctx.Err()
		}
	})
	return err
}

func quarantined(t *testing.T, store beskedfordeler.Store) (entries []beskedfordeler.Entry) {
	t.Helper()
	list, err := store.Quarantine().List(t.Context(), beskedfordeler.Filter{})
	must(t, err)
	for _, e := range list {
		whole, err := store.Quarantine().Get(t.Context(), e.ID)
		must(t, err)
		entries = append(entries, whole)
	}
	return entries
}

func onlyEntry(t *testing.T, store beskedfordeler.Store) beskedfordeler.Entry {
	t.Helper()
	entries := quarantined(t, store)
	if len(entries) != 1 {
		t.Fatalf("%d entries in the quarantine, want 1", len(entries))
	}
	return entries[0]
}
