package beskedfordeler

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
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

	workers  semaphore
	suspects semaphore
}

// suspects lets one message at a time run that may have killed the process. It
// is global because every consumer shares the process that dies.
var suspects = make(semaphore, 1)

// newEngine returns an engine that runs until ctx is done, and is to be closed.
func newEngine(ctx context.Context, cfg Config, h Handler, m *monitor) *engine {
	return &engine{
		cfg: cfg, log: cfg.Logger, handler: h, monitor: m, life: newLifetime(ctx, cfg.StopTimeout),
		workers: make(semaphore, cfg.Workers), suspects: suspects,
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
	head := jobs[0]
	e.monitor.began(head.claim.ID)
	if head.stage == stageUnrecorded {
		ctx = e.life.storing // no handler will run, and the record matters even without a link
	}
	if !e.workers.acquire(ctx) {
		return 0, setback{err: ctx.Err()}
	}
	defer e.workers.release()

	switch head.stage {
	case stageRefused:
		return e.quarantine(head)
	case stageUnrecorded:
		return e.conclude(ctx, jobs[:1])
	}
	if err := e.readRecords(sharing(jobs)); err != nil {
		return 0, e.blocked(head, fmt.Errorf("reading earlier attempts: %w", err))
	}
	if head.history.Suspect() {
		if !e.suspects.acquire(ctx) {
			return 0, setback{err: errAbandoned}
		}
		defer e.suspects.release()
	}
	group := sharing(jobs)
	if err := e.recordBegun(group); err != nil {
		return 0, e.blocked(head, fmt.Errorf("recording an attempt: %w", err))
	}
	return e.conclude(ctx, group)
}

// conclude makes an attempt at group, and has the rules decide on each result.
func (e *engine) conclude(ctx context.Context, group []*job) (settled int, back setback) {
	began := time.Now()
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
		back = e.failed(ctx, rest[0], a.err, time.Since(began))
	} else if a.err != nil {
		back = e.blocked(rest[0], a.err)
	}
	e.recordEnded(rest)
	return settled, back
}

func (e *engine) quarantine(j *job) (settled int, _ setback) {
	entry := j.entry(j.refusal)
	if err := e.cfg.Store.Quarantine().Put(e.life.storing, entry); err != nil {
		return 0, e.blocked(j, fmt.Errorf("writing to the quarantine: %w", err))
	}
	e.log.Warn("quarantined a message", "message", j, "entry", entry.ID.String(), "reason", string(entry.Reason), "error", entry.Detail)
	e.settle(j, OutcomeQuarantined)
	return 1, setback{}
}

func (e *engine) settle(j *job, outcome Outcome) {
	j.reach(stageSettled)
	e.monitor.settled(j.claim.ID, outcome)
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
	e.cfg.Hooks.Settled(result)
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
