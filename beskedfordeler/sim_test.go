package beskedfordeler

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// The simulation runs the real engine and puller against a model of the broker
// and a faulty store, on synctest's clock. A seed fixes the settings, messages
// and faults; the order of goroutines within one instant is still Go's to choose.
var (
	simFirst = flag.Uint64("sim.seed", 1, "the first schedule's seed")
	simCount = flag.Uint64("sim.schedules", 400, "how many schedules to run")
)

// The defaults, scaled down with their ratios kept.
const (
	simGiveUpAfter   = 5 * time.Second
	simAckTimeout    = 2 * simGiveUpAfter
	simDeliveryLimit = 20
	simHeartbeat     = time.Second
	simNight         = 30 * simAckTimeout // long enough to use up a message's deliveries
)

func TestSimulation(t *testing.T) {
	for seed := *simFirst; seed < *simFirst+*simCount; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			if s := simulate(t, seed, nil); len(s.problems) > 0 {
				t.Errorf("%s\n\n%s\nRun it again with -run Simulation$ -sim.seed %d -sim.schedules 1",
					strings.Join(s.problems, "\n"), s.trace.String(), seed)
			}
		})
	}
}

func TestSimulationNoticesEachBrokenPromise(t *testing.T) {
	for problem, sabotage := range map[string]func(*sim){
		"is lost":        func(s *sim) { s.broker.ackOnDelivery = true },
		"had its effect": func(s *sim) { s.forgetKeys = true },
		"came before":    func(s *sim) { s.broker.requeueLast = true },
		"is healthy":     func(s *sim) { s.cfg.GiveUpAfter = 1 },
		"did not drain":  func(s *sim) { s.broker.ignoreAcks = true },
	} {
		noticed := false
		for seed := uint64(1); seed <= 100 && !noticed; seed++ {
			noticed = strings.Contains(strings.Join(simulate(t, seed, sabotage).problems, "\n"), problem)
		}
		if !noticed {
			t.Errorf("no schedule reported %q", problem)
		}
	}
}

// A sim is one schedule: a broker, a store, and one process at a time.
type sim struct {
	cfg           Config
	cron          bool // each process drains and exits
	broker        *simBroker
	store         Store
	forgetKeys    bool
	messages      []*simMessage
	deathsExcused atomic.Bool

	mu           sync.Mutex
	random       *rand.Rand
	began        time.Time
	until        map[simCondition]time.Time
	process      *simProcess
	effects      []*simMessage
	trace        strings.Builder
	problems     []string
	orderExcused bool
}

func simulate(t *testing.T, seed uint64, sabotage func(*sim)) (s *sim) {
	synctest.Test(t, func(t *testing.T) {
		s = newSim(seed)
		events := s.plan()
		if sabotage != nil {
			sabotage(s)
		}
		ctx, stop := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		wg.Go(func() { s.supervise(ctx) })
		for _, event := range events {
			time.Sleep(event.after)
			event.do()
		}
		s.awaitDrained()
		stop()
		wg.Wait()
		s.broker.shutDown()
		s.check()
	})
	return s
}

func newSim(seed uint64) *sim {
	s := &sim{random: rand.New(rand.NewPCG(seed, 0)), began: time.Now(), store: NewMemoryStore(), until: map[simCondition]time.Time{}}
	s.broker = &simBroker{sim: s, quorum: pick(s, true, true, false)}
	s.broker.counts = pick(s, true, false)
	s.cron = pick(s, false, false, false, true)
	s.cfg = Config{
		Dueslag: uuidA, Workers: pick(s, 1, 1, 4), Prefetch: pick(s, 1, 8, 256, 256), Heartbeat: simHeartbeat,
		GiveUpAfter: simGiveUpAfter, DrainPatience: simGiveUpAfter, StopTimeout: 100 * time.Millisecond,
		Backoff: Backoff{Min: 20 * time.Millisecond, Max: time.Second},
	}
	s.note("%d workers, prefetch %d, quorum %v, cron %v", s.cfg.Workers, s.cfg.Prefetch, s.broker.quorum, s.cron)
	return s
}

func pick[T any](s *sim, choices ...T) T { return choices[s.intN(len(choices))] }

func (s *sim) intN(n int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.random.IntN(n)
}

// upTo returns a time that is as likely to be in one order of magnitude as in the next.
func (s *sim) upTo(limit time.Duration) time.Duration {
	return time.Duration(s.intN(int(limit/pick[time.Duration](s, 1, 10, 100)) + 1))
}

func (s *sim) note(format string, args ...any) { fmt.Fprintf(s, format+"\n", args...) }

// Write adds a line to the trace.
func (s *sim) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return fmt.Fprintf(&s.trace, "%10.4f %s", time.Since(s.began).Seconds(), line)
}

func (s *sim) problem(format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.problems = append(s.problems, fmt.Sprintf(format, args...))
}

// excuseOrder is called for the cases that docs/guarantees.md lists under Limits.
func (s *sim) excuseOrder(why string) {
	s.note("order is not promised after %s", why)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.orderExcused = true
}

func (s *sim) disorder(format string, args ...any) {
	s.mu.Lock()
	excused := s.orderExcused
	s.mu.Unlock()
	if !excused {
		s.problem(format, args...)
	}
}

func (s *sim) awaitDrained() {
	for s.anyHolds() {
		time.Sleep(time.Second)
	}
	s.note("the faults are over")
	deadline := time.Now().Add(2*time.Minute + time.Duration(len(s.messages))*3*simAckTimeout)
	for !s.broker.empty() || len(s.entries(Filter{Replay: true})) > 0 {
		if time.Sleep(time.Second); time.Now().After(deadline) {
			s.problem("it did not drain once the faults were over")
			return
		}
	}
}

func (s *sim) entries(f Filter) []Entry {
	entries, _ := s.store.Quarantine().List(context.Background(), f) // the memory store cannot fail
	return entries
}

func (s *sim) check() {
	quarantined := map[string]Reason{}
	for _, entry := range s.entries(Filter{}) {
		quarantined[entry.BeskedID] = entry.Reason
	}
	times, last := map[*simMessage]int{}, map[string]*simMessage{}
	for _, m := range s.effects {
		if times[m]++; times[m] > 1 {
			continue
		}
		partition := m.object
		if s.cfg.Workers == 1 {
			partition = ""
		}
		if earlier := last[partition]; earlier != nil && earlier.number > m.number {
			s.disorder("%s came before %s", earlier.name, m.name)
		}
		last[partition] = m
	}
	for _, m := range s.messages {
		reason, isQuarantined := quarantined[m.name]
		switch {
		case times[m] == 0 && !isQuarantined:
			s.problem("%s is lost", m.name)
		case times[m] > 1+m.excusedRepeats:
			s.problem("%s had its effect %d times", m.name, times[m])
		case reason == ReasonCrashed && s.deathsExcused.Load():
		case isQuarantined && !slices.Contains(m.nature.deserves(), reason):
			s.problem("%s is healthy, or has another fault, and was quarantined as %s", m.name, reason)
		}
	}
}
