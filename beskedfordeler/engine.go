package beskedfordeler

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
	"github.com/dueslag/dueslag/internal/keylock"
	"github.com/dueslag/dueslag/internal/redact"
)

// An engine is the one path from a message's bytes to an outcome on disk, for
// the length of one run. A source gives it bytes with takeIn, calls advance
// until the job has an outcome, and then tells its own sender.
type engine struct {
	cfg     Config
	log     *slog.Logger
	handler Handler
	monitor *monitor
	life    *lifetime
	// patience is how long an outage may last before the run ends; zero is for ever.
	patience time.Duration
	began    time.Time

	partitions keylock.Locks[string] // of the jobs under way, from whichever source
	workers    semaphore
	arena      *arena
	breaker    *breaker
	// lastSetback is the latest error that held a message back, unless one was settled since.
	lastSetback   atomic.Pointer[error]
	warnedOfQueue atomic.Int64 // as the time since began
}

// newEngine returns an engine that runs until ctx is done, and is to be closed.
func newEngine(ctx context.Context, cfg Config, h Handler, m *monitor) *engine {
	m.update(func(s *Status) { s.QuarantinedInARow, s.Paused = 0, false })
	return &engine{
		cfg: cfg, log: cfg.Logger, handler: h, monitor: m, life: newLifetime(ctx, cfg.StopTimeout), began: time.Now(),
		workers: make(semaphore, cfg.Workers), arena: processArena, breaker: newBreaker(cfg),
	}
}

// close is called once the sources have returned. It returns the error that the
// run was halted with, if it was.
func (e *engine) close() error {
	e.life.end()
	if cause := context.Cause(e.life.running); isHalt(cause) {
		return redact.Error(cause)
	}
	return nil
}

// giveUp ends the run with err, and returns it marked as the cause.
func (e *engine) giveUp(err error) error {
	err = Halt(err)
	e.life.stop(err)
	return err
}

// A setback says why the next job has no outcome, and how long to wait before
// it is tried again. The zero value lets work go on at once.
type setback struct {
	err    error
	wait   time.Duration
	outage bool
}

// advance takes the first job, and those that can share its commit, one step
// further. It returns how many of them, from the first, now have an outcome on
// disk. ctx is the handler's.
func (e *engine) advance(ctx context.Context, jobs []*job) (settled int, _ setback) {
	head, group := jobs[0], sharing(jobs)
	e.monitor.began(head.claim.ID)
	if head.stage < stageUnrecorded && head.pausable() {
		if back, paused := e.awaitBreaker(head); back.err != nil {
			return 0, back
		} else if paused {
			group = group[:1]
		}
	}
	if head.stage >= stageUnrecorded {
		ctx = e.life.storing // no handler will run, and the outcome matters even without a link
	}
	release, err := e.awaitTurn(ctx, group)
	if err != nil {
		return 0, setback{err: err}
	}
	defer release()

	switch {
	case head.stage == stageRefused:
		return e.quarantine(head)
	case head.stage == stageUnrecorded:
		return e.conclude(ctx, group)
	case e.life.running.Err() != nil:
		return 0, setback{err: errAbandoned}
	}
	if err := e.readRecords(group); err != nil {
		return 0, e.blocked(head, err)
	}
	group = sharing(group) // the records may have made suspects of some
	leave, back := e.beginAttempt(ctx, group)
	if back.err != nil {
		return 0, back
	}
	settled, back = e.conclude(ctx, group)
	if leave(); head.stage == stageRefused {
		return e.quarantine(head) // before a copy can have the turn
	}
	return settled, back
}

// awaitTurn takes the group's partitions and a worker. The backlog sees to both
// for what is pulled, but knows nothing of the other sources.
func (e *engine) awaitTurn(ctx context.Context, group []*job) (release func(), _ error) {
	var partitions []string
	for _, j := range group {
		if j.partition != "" {
			partitions = append(partitions, j.partition)
		}
	}
	unlock, err := e.partitions.Lock(ctx, partitions...)
	if err != nil {
		return nil, err
	}
	if !e.workers.acquire(ctx) {
		unlock()
		return nil, ctx.Err()
	}
	return func() {
		e.workers.release()
		unlock()
	}, nil
}

// conclude makes an attempt at group, and has the rules decide on each result.
func (e *engine) conclude(ctx context.Context, group []*job) (settled int, back setback) {
	var a attempt
	if group[0].inTx {
		a = e.attemptInTx(ctx, group)
	} else {
		a = e.attemptPlain(ctx, group[0])
	}

	for i, verdict := range a.verdicts {
		if e.judged(group[i], verdict) {
			settled++
		}
	}
	rest := group[len(a.verdicts):]
	if a.err != nil && a.fromHandler {
		back = e.failed(ctx, rest[0], a.err)
	} else if a.err != nil {
		back = e.blocked(rest[0], a.err)
	}
	e.endAttempt(rest)
	return settled, back
}

func (e *engine) quarantine(j *job) (settled int, _ setback) {
	quarantine, entry := e.cfg.Store.Quarantine(), j.entry(j.refusal)
	err := e.tell(e.life.storing, "writing to the quarantine", func(ctx context.Context) error {
		if entry.ID != j.fromEntry {
			// An operator may have marked a copy's entry, and must not be overruled.
			earlier, err := quarantine.Get(ctx, entry.ID)
			if err != nil && !errors.Is(err, ErrNoEntry) {
				return err
			}
			if earlier.Replay && !isRescued(earlier) {
				entry.Replay, entry.Received = true, earlier.Received
			}
		}
		return quarantine.Put(ctx, entry)
	})
	if err != nil {
		return 0, e.blocked(j, err)
	}
	if entry.ID != j.claim.ID {
		e.forgetRecord(j)
	}
	e.log.Warn("quarantined a message", "message", j, "entry", entry.ID.String(), "reason", string(entry.Reason), "error", entry.Detail)
	e.settle(j, OutcomeQuarantined)
	return 1, setback{}
}

func (e *engine) settle(j *job, outcome Outcome) {
	j.reach(stageSettled)
	e.monitor.settled(j.claim.ID, outcome)
	e.countOutcome(j, outcome)
	e.lastSetback.Store(nil)
	if e.log.Enabled(e.life.storing, slog.LevelDebug) {
		e.log.Debug("settled a message", "message", j, "outcome", string(outcome))
	}
	if e.cfg.Hooks.Settled == nil {
		return
	}
	result := Result{Dueslag: e.cfg.Dueslag, Outcome: outcome, Reason: j.refusal.reason}
	if j.decoded() {
		result.Message = &j.message
	}
	e.guardHook(func() { e.cfg.Hooks.Settled(result) })
}

// tryOnce gives one job one attempt, and the quarantine if that is where it
// leads. It serves the sources whose messages come again by themselves.
func (e *engine) tryOnce(ctx context.Context, j *job) setback {
	for {
		settled, back := e.advance(ctx, []*job{j})
		if settled == 1 {
			return setback{}
		}
		if back.err != nil && !e.awaitRecord(j, back) {
			return back
		}
	}
}

// awaitRecord waits out a setback if j's plain handler has succeeded and only
// the record is missing. To let go of j then would have the handler called again.
func (e *engine) awaitRecord(j *job, back setback) (retry bool) {
	return j.stage == stageUnrecorded && !isHalt(back.err) && pause.For(e.life.handling, back.wait)
}

// A semaphore admits as many holders as its capacity.
type semaphore chan struct{}

// acquire reports whether there was room before ctx was done.
func (s semaphore) acquire(ctx context.Context) bool {
	select {
	case s <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (s semaphore) release() { <-s }
