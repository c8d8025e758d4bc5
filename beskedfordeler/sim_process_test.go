package beskedfordeler

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
)

var errSimulated = errors.New("a simulated fault")

// A simProcess is one run of a consumer. Once it is killed its goroutines are
// still there to unwind, but nothing that they do has any effect.
type simProcess struct {
	sim          *sim
	stop         context.CancelFunc
	dead         atomic.Bool
	failedToSave atomic.Bool // a record of attempts, which may have been its bookmark
	// unrecorded has the plain effects whose keys are not on disk yet. It is under the sim's lock.
	unrecorded map[Key]*simMessage
}

func (s *sim) current() *simProcess {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.process == nil {
		return &simProcess{sim: s, stop: func() {}}
	}
	return s.process
}

func (p *simProcess) kill() {
	p.dead.Store(true)
	p.sim.broker.cutLinks()
	p.stop()
}

// supervise starts a new process whenever one has ended.
func (s *sim) supervise(ctx context.Context) {
	for running := true; running; running = pause.For(ctx, pick(s, 10*time.Millisecond, time.Second)) {
		s.note("a process starts")
		s.note("the process ended: %v", s.runProcess(ctx))
	}
}

func (s *sim) runProcess(ctx context.Context) error {
	p := &simProcess{sim: s, unrecorded: map[Key]*simMessage{}}
	ctx, p.stop = context.WithCancel(ctx)
	defer p.stop()
	s.mu.Lock()
	s.process = p
	s.mu.Unlock()
	defer p.excuse()

	cfg := s.cfg
	cfg.Store = simStore{s.store, p}
	cfg.Logger = slog.New(slog.NewTextHandler(s, &slog.HandlerOptions{Level: slog.LevelDebug, ReplaceAttr: briefly}))
	cfg, err := cfg.resolved()
	if err != nil {
		panic(err)
	}
	mux := &Mux{Default: HandlerFunc(p.handle)}
	mux.Route(simTxType, Transactional(mux.Default))
	e := newEngine(ctx, cfg, mux, newMonitor(cfg.Dueslag))
	e.arena = new(arena)
	puller := newPuller(e, func(ctx context.Context) (receiver, error) { return s.broker.dial(ctx, p) })
	if !s.cron {
		return errors.Join(puller.run(), e.close())
	}

	published := s.broker.published()
	if err = errors.Join(puller.drain(), e.close()); err == nil && ctx.Err() == nil {
		if left := s.broker.holdsAnyOf(published); left != nil {
			s.disorder("Drain returned nil with %s still at the broker", left.name)
		}
	}
	return err
}

func briefly(_ []string, a slog.Attr) slog.Attr {
	if a.Key == slog.TimeKey || a.Key == "dueslag" || a.Key == "key" || a.Key == "entry" {
		return slog.Attr{}
	}
	return a
}

func (p *simProcess) handle(ctx context.Context, received *Message) error {
	s := p.sim
	number, _, _ := strings.Cut(received.BeskedID.Value(), "-")
	n, _ := strconv.Atoi(number)
	m := s.messages[n]
	took := s.upTo(10 * time.Millisecond)
	if s.holds(handlerSlow) {
		took = s.upTo(simGiveUpAfter/4) + 100*time.Millisecond
	}
	if m.nature == hanging {
		took = 1000 * simNight
	}
	if !pause.For(ctx, took) || p.dead.Load() {
		return context.Canceled
	}
	if s.holds(destinationDown) {
		return Unavailable(errSimulated)
	}
	if m.nature == killer {
		s.note("%s kills the process", m.name)
		p.kill()
		return errSimulated
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	m.calls++
	tx, inTx := ctx.Value(simTxKey{}).(*simTx)
	switch {
	case m.nature == hopeless:
		return Permanent(errSimulated)
	case m.nature == failing, m.nature == flaky && m.calls == 1:
		return errSimulated
	case inTx:
		tx.effects = append(tx.effects, m)
	default:
		s.effects, p.unrecorded[received.Key] = append(s.effects, m), m
	}
	return nil
}

// excuse notes what a process that ends cannot promise.
func (p *simProcess) excuse() {
	s := p.sim
	if why := s.broker.lingering(); why != nil && (p.dead.Load() || errors.Is(why, errSimReset) || p.failedToSave.Load()) {
		s.excuseOrder("the next process cannot know of a link that the broker still has")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range p.unrecorded {
		m.excusedRepeats++
	}
}
