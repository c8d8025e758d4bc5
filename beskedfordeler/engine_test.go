package beskedfordeler

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dueslag/dueslag/internal/queueing"
	"github.com/dueslag/dueslag/kuvert"
)

// A bench is an engine on synctest's clock, with no source but the test.
type bench struct {
	*engine
	t      *testing.T
	mu     sync.Mutex
	logged strings.Builder
}

func onBench(t *testing.T, cfg Config, h HandlerFunc) *bench {
	b := &bench{t: t}
	cfg.Dueslag, cfg.Logger = uuidA, slog.New(slog.NewTextHandler(b, nil))
	if cfg.Store == nil {
		cfg.Store = NewMemoryStore()
	}
	cfg, err := cfg.resolved()
	if err != nil {
		t.Fatal(err)
	}
	b.engine = newEngine(t.Context(), cfg, h, newMonitor(cfg.Dueslag))
	b.arena = new(arena)
	t.Cleanup(func() { _ = b.close() })
	return b
}

func (b *bench) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.logged.Write(line)
}

func (b *bench) lines(text string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Count(b.logged.String(), text)
}

func (b *bench) body(name string, options ...kuvert.Option) []byte {
	body, err := kuvert.New(simPlainType, append(options, kuvert.WithBeskedID(name))...).Encode()
	if err != nil {
		b.t.Fatal(err)
	}
	return body
}

// redelivery returns a job for body, as if so many processes had died on it.
func (b *bench) redelivery(body []byte, deaths int) *job {
	j := b.takeIn(body, Message{Redelivered: true})
	if err := b.cfg.Store.SaveAttempts(b.t.Context(), map[Key]Attempts{j.claim.ID: {Unfinished: deaths}}); err != nil {
		b.t.Fatal(err)
	}
	return j
}

func (b *bench) deaths(j *job) int {
	records, _ := b.cfg.Store.Attempts(context.Background(), []Key{j.claim.ID})
	return records[j.claim.ID].Unfinished
}

// try starts an attempt, and returns once it has ended or is waiting.
func (b *bench) try(j *job) <-chan setback {
	ended := make(chan setback, 1)
	go func() { ended <- b.tryOnce(b.life.handling, j) }()
	synctest.Wait()
	return ended
}

// holdKey takes j's key, as a frozen process would.
func (b *bench) holdKey(j *job) (release func()) {
	tx, err := b.cfg.Store.Begin(b.t.Context(), []Claim{j.claim})
	if err != nil {
		b.t.Fatal(err)
	}
	return tx.Rollback
}

func (b *bench) mark(number int, body []byte) {
	entry := Entry{ID: Key{byte(number), 1}, Dueslag: uuidA, Received: time.Now().Add(time.Duration(number)), Replay: true, Body: body}
	if err := b.cfg.Store.Quarantine().Put(b.t.Context(), entry); err != nil {
		b.t.Fatal(err)
	}
}

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func elapse(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func succeed(context.Context, *Message) error { return nil }

func hang(ctx context.Context, _ *Message) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestWaitForTheStoreHasAVoiceAndADeadlineAndSpendsNoAttempt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := onBench(t, Config{GiveUpAfter: 5 * time.Second}, func(context.Context, *Message) error { return errSimulated })
		j := b.takeIn(b.body("a"), Message{})
		release := b.holdKey(j)
		ended := b.try(j)
		elapse(stallAfter)
		want(t, "logged", b.lines("waiting for the store"), 1)
		want(t, "an outage", b.monitor.snapshot().Outage, errStalled)
		elapse(storeTimeout - stallAfter)
		back := <-ended
		want(t, "given up as an outage", back.outage && errors.Is(back.err, errStalled), true)

		ended = b.try(j)
		elapse(2 * stallAfter)
		release()
		want(t, "the one error is retried", (<-ended).err, errSimulated)
		want(t, "time held against it", j.history.Trying, 0)
	})
}

// A crowdedStore has each claim wait an hour for a connection.
type crowdedStore struct{ Store }

func (s crowdedStore) Once(ctx context.Context, c Claim, handle func() error) (Verdict, error) {
	if err := queueing.Wait(ctx, func() error { time.Sleep(time.Hour); return ctx.Err() }); err != nil {
		return 0, err
	}
	return s.Store.Once(ctx, c, handle)
}

func TestQueueForTheStoresConnectionsIsLoggedOnceAndIsNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := onBench(t, Config{Store: crowdedStore{NewMemoryStore()}, Workers: 2}, succeed)
		first, second := b.try(b.takeIn(b.body("a"), Message{})), b.try(b.takeIn(b.body("b"), Message{}))
		elapse(2 * storeTimeout)
		want(t, "an outage", b.monitor.snapshot().Outage, nil)
		want(t, "lines", [2]int{b.lines("\n"), b.lines("pool_max_conns")}, [2]int{1, 1})
		want(t, "the errors", errors.Join((<-first).err, (<-second).err), nil)
	})
}

func TestLongHandlerIsLoggedAndIsNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := onBench(t, Config{}, func(context.Context, *Message) error {
			time.Sleep(time.Hour)
			return nil
		})
		ended := b.try(b.takeIn(b.body("a"), Message{}))
		elapse(5 * slowAfter)
		want(t, "logged", b.lines("the handler is still running"), 3)
		want(t, "an outage", b.monitor.snapshot().Outage, nil)
		want(t, "the error", (<-ended).err, nil)
	})
}

func TestHandlerTimeoutSpendsAnAttempt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := onBench(t, Config{HandlerTimeout: 10 * time.Minute}, hang)
		j := b.takeIn(b.body("a"), Message{})
		want(t, "named", errors.Is((<-b.try(j)).err, errTimedOut), true)
		<-b.try(j)
		want(t, "reason", j.refusal.reason, ReasonExhausted)
	})
}

func TestStopOrDeathWhileWaitingForAKeyDoesNotAddUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for deaths := 1; deaths <= 4; deaths++ {
			b := onBench(t, Config{}, succeed)
			j := b.redelivery(b.body("a"), deaths)
			defer b.holdKey(j)()
			ended := b.try(j)
			want(t, "deaths, were it killed now", b.deaths(j), max(2, deaths))
			b.life.stop(nil)
			<-ended
			want(t, "deaths after a stop", b.deaths(j), deaths)
		}
	})
}

func TestLastChanceCountsOnlyWhileTheMessageRunsAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := onBench(t, Config{Workers: 4}, func(ctx context.Context, m *Message) error {
			if m.BeskedID.Value() == "quick" {
				return nil
			}
			return hang(ctx, m)
		})
		first := b.redelivery(b.body("first"), 4)
		b.try(first)
		want(t, "deaths, were it killed alone", b.deaths(first), 5)

		quick := b.try(b.takeIn(b.body("quick"), Message{}))
		want(t, "others are kept out", len(quick), 0)
		elapse(soloTime)
		want(t, "but not for long", len(quick), 1)
		want(t, "deaths, were it killed in company", b.deaths(first), 4)

		b.try(b.redelivery(b.body("ordinary"), 2))
		second := b.redelivery(b.body("second"), 4)
		b.try(second)
		elapse(soloTime)
		want(t, "it runs beside one that hangs", b.lines("abandoned") == 0 && second.record == recordCurrent, true)
		want(t, "deaths, were it killed then", b.deaths(second), 4)
		b.life.stop(nil)
		elapse(time.Minute)
	})
}

func TestRetryGetsAFreshMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var seen []string
		b := onBench(t, Config{}, func(_ context.Context, m *Message) error {
			seen = append(seen, m.BeskedID.Value()+m.Properties.Headers["h"])
			m.BeskedID, m.Properties.Headers["h"] = kuvert.UUID("changed"), "changed"
			return errSimulated
		})
		j := b.takeIn(b.body("a"), Message{Properties: Properties{Headers: map[string]string{"h": "1"}}})
		<-b.try(j)
		<-b.try(j)
		want(t, "seen", strings.Join(seen, " "), "a1 a1")
		want(t, "the change in the log", b.lines("changed"), 0)
	})
}

func TestPanicInAHookIsLoggedAndChangesNothing(t *testing.T) {
	for name, hooks := range map[string]Hooks{
		"before": {Handling: func(context.Context, *Message) (context.Context, func(error)) { panic("boom") }},
		"after": {Handling: func(ctx context.Context, _ *Message) (context.Context, func(error)) {
			return ctx, func(error) { panic("boom") }
		}},
		"settled": {Settled: func(Result) { panic("boom") }},
	} {
		synctest.Test(t, func(t *testing.T) {
			b := onBench(t, Config{Hooks: hooks}, succeed)
			<-b.try(b.takeIn(b.body("a"), Message{}))
			want(t, name, [2]int{int(b.monitor.snapshot().Handled), b.lines("recovered from a panic")}, [2]int{1, 1})
		})
	}
}

func TestCopyOfAMarkedEntryKeepsTheMark(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := onBench(t, Config{}, succeed)
		j, quarantine := b.takeIn([]byte("broken"), Message{}), b.cfg.Store.Quarantine()
		<-b.try(j)
		want(t, "marking", quarantine.Replay(t.Context(), j.refusal.id), nil)
		<-b.try(b.takeIn([]byte("broken"), Message{}))
		entry, _ := quarantine.Get(t.Context(), j.refusal.id)
		want(t, "marked", entry.Replay, true)
	})
}

func TestFailedCheckLeavesNoRecordOfAttempts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := onBench(t, Config{Checks: []func(*kuvert.Haendelsesbesked) error{func(*kuvert.Haendelsesbesked) error { return errSimulated }}}, succeed)
		j := b.redelivery(b.body("a"), 1)
		<-b.try(j)
		records, _ := b.cfg.Store.Attempts(t.Context(), []Key{j.claim.ID})
		want(t, "records", len(records), 0)
	})
}

func TestReplayBacksOffInAnOutageAndThenGoesInOrder(t *testing.T) {
	for _, workers := range []int{1, 4} {
		synctest.Test(t, func(t *testing.T) {
			calls, mended := 0, time.Now().Add(15*time.Second)
			var handled []int
			b := onBench(t, Config{Workers: workers}, func(_ context.Context, m *Message) error {
				if time.Now().Before(mended) {
					calls++
					return Unavailable(errSimulated)
				}
				var number int
				_, _ = fmt.Sscan(m.BeskedID.Value(), &number)
				handled = append(handled, number)
				return nil
			})
			for number := range 200 {
				b.mark(number, b.body(fmt.Sprint(number), kuvert.WithObjekt(fmt.Sprint(number%50))))
			}
			b.patience = time.Minute
			want(t, "the error", (&replayer{engine: b.engine}).finish(), nil)
			want(t, fmt.Sprint(calls, " calls in 15 s are few"), calls <= 10, true)
			want(t, "handled", len(handled), 200)
			for object := range 50 {
				ofObject := slices.DeleteFunc(slices.Clone(handled), func(n int) bool { return workers > 1 && n%50 != object })
				want(t, "in order", slices.IsSorted(ofObject), true)
			}
		})
	}
}

func TestDrainSaysThatReplaysAreLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := onBench(t, Config{}, func(context.Context, *Message) error { return errSimulated })
		b.mark(1, b.body("a"))
		b.mark(2, b.body("b"))
		b.patience = time.Minute
		want(t, "the error", fmt.Sprint((&replayer{engine: b.engine}).finish()),
			"gave up draining after 1m0s with 2 entries still marked for replay: a simulated fault")
		want(t, "in hand since the start", b.monitor.snapshot().InHandSince.Equal(b.began), true)
	})
}

func TestOnlyTheHandlersRefusalsOfNewMessagesPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := onBench(t, Config{PauseAfter: 2}, func(_ context.Context, m *Message) error {
			if m.BeskedID.Value() == "good" {
				return nil
			}
			return Permanent(errSimulated)
		})
		paused := func(jobs ...*job) bool {
			for _, j := range jobs {
				want(t, "the error", (<-b.try(j)).err, nil)
			}
			return b.monitor.snapshot().Paused
		}
		replay := func(name string) *job { return b.takeInEntry(Entry{ID: Key{1}, Body: b.body(name)}) }
		want(t, "broken messages", paused(b.takeIn([]byte("x"), Message{}), b.takeIn([]byte("y"), Message{})), false)
		want(t, "old entries", paused(replay("a"), replay("b")), false)
		want(t, "new messages", paused(b.takeIn(b.body("c"), Message{}), b.takeIn(b.body("d"), Message{})), true)
		want(t, "a replay that succeeds", paused(replay("good")), false)
	})
}

func TestOneObjectIsHandledByOneSourceAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := onBench(t, Config{Workers: 4}, func(context.Context, *Message) error {
			time.Sleep(time.Second)
			return nil
		})
		b.try(b.takeInEntry(Entry{ID: Key{1}, Body: b.body("replayed", kuvert.WithObjekt("o"))}))
		same, other := b.try(b.takeIn(b.body("same", kuvert.WithObjekt("o")), Message{})), b.try(b.takeIn(b.body("other"), Message{}))
		elapse(time.Second)
		want(t, "done after one turn", [2]int{len(same), len(other)}, [2]int{0, 1})
		<-same
	})
}

func TestPruningDoesNotFollowAClockThatIsSteppedForward(t *testing.T) {
	began := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	want(t, "stepped forward", earlierOf(began, time.Hour, began.AddDate(1, 0, 0)), began.Add(time.Hour))
	want(t, "stepped back", earlierOf(began, time.Hour, began), began)
}
