package beskedfordeler

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
)

// recordTime is what the store gets, at a stop, after the last handler.
const recordTime = 3 * time.Second

// A pipeline is the one path from a decoded delivery to an outcome on disk,
// for the length of one run. Pulling, pushing and replaying all use it.
type pipeline struct {
	Config
	handler  Handler
	monitor  *monitor
	draining bool // outages end the run after DrainPatience

	// A stop has three stages.
	running  context.Context // done: take up nothing new
	handling context.Context // done: handlers are to give up
	storing  context.Context // done: the store is to give up
	stop     context.CancelCauseFunc

	slots chan struct{} // one for each worker
	calls sync.RWMutex  // read-locked by each running handler
}

// A setback says why the next job was not settled, and how long to wait before
// it is tried again. The zero value lets work go on at once.
type setback struct {
	err    error
	wait   time.Duration
	outage bool
}

// runPipeline calls body, which is to return soon after p.running is done. It
// returns body's error, or the one that a handler or the store halted with.
func runPipeline(ctx context.Context, cfg Config, h Handler, m *monitor, body func(p *pipeline) error) error {
	p := &pipeline{Config: cfg, handler: h, monitor: m, slots: make(chan struct{}, cfg.Workers)}
	p.running, p.stop = context.WithCancelCause(ctx)
	var cancelHandling, cancelStoring context.CancelFunc
	p.storing, cancelStoring = context.WithCancel(context.WithoutCancel(ctx))
	p.handling, cancelHandling = context.WithCancel(p.storing)

	var wg sync.WaitGroup
	wg.Go(func() {
		<-p.running.Done()
		sleep(p.storing, p.StopTimeout)
		cancelHandling()
		p.awaitHandlers() // so that a late success is still recorded
		sleep(p.storing, recordTime)
		cancelStoring()
	})
	err := body(p)
	p.stop(nil)
	cancelStoring()
	wg.Wait()

	if cause := context.Cause(p.running); isHalt(cause) {
		return redact.Error(cause)
	}
	return err
}

func (p *pipeline) awaitHandlers() {
	p.calls.Lock()
	defer p.calls.Unlock()
}

// step takes the first job, and those that can share its commit, one step
// further. It returns how many of them, from the first, now have an outcome on
// disk. ctx is the handler's.
func (p *pipeline) step(ctx context.Context, jobs []*job) (settled int, _ setback) {
	head := jobs[0]
	p.monitor.began(head.claim.ID)
	if head.unrecorded {
		ctx = p.storing // no handler will run, and the record matters even without a link
	}
	select {
	case p.slots <- struct{}{}:
		defer func() { <-p.slots }()
	case <-ctx.Done():
		return 0, setback{err: ctx.Err()}
	}
	if head.refusal != nil {
		return p.quarantine(head)
	}

	group, release, err := p.beginAttempts(ctx, jobs)
	if err != nil {
		return 0, p.outage(head, err)
	}
	defer release()

	began := time.Now()
	var t trial
	if head.inTx {
		t = p.tryInTx(ctx, group)
	} else {
		t = p.tryPlain(ctx, head)
	}

	for i, verdict := range t.verdicts {
		switch j := group[i]; verdict {
		case VerdictConflicting:
			j.refuse(ReasonConflict, errors.New("a message with the same identifiers and other content was handled earlier: compare them, then replay or purge this one"))
		case VerdictKnown:
			p.settle(j, OutcomeDuplicate)
			settled++
		case VerdictFresh:
			p.settle(j, OutcomeHandled)
			settled++
		}
	}
	rest := group[len(t.verdicts):]
	var back setback
	if t.err != nil {
		back = p.judge(ctx, rest[0], t, time.Since(began))
	}
	p.endAttempts(rest)
	return settled, back
}

func (p *pipeline) interrupted(ctx context.Context) bool {
	return p.running.Err() != nil || errors.Is(ctx.Err(), context.Canceled)
}

// judge decides what follows from the error that stopped j.
func (p *pipeline) judge(ctx context.Context, j *job, t trial, took time.Duration) setback {
	remedy, delay := remedyFor(t.err)
	switch {
	case !t.fromHandler, remedy == halted:
		return p.outage(j, t.err)
	case p.interrupted(ctx), errors.Is(t.err, errAbandoned):
		return setback{err: t.err}
	case remedy == unavailable:
		return p.outage(j, t.err)
	case errors.Is(t.err, errDeadly):
		j.refuse(ReasonCrashed, t.err)
		return setback{}
	case remedy == permanent:
		j.refuse(ReasonPermanent, t.err)
		return setback{}
	}

	j.outageBegan = time.Time{}
	p.countFailure(j, took)
	if j.attempts.Trying >= p.GiveUpAfter {
		j.refuse(ReasonExhausted, fmt.Errorf("gave up after %d attempts in %s: %w",
			j.attempts.Failures, j.attempts.Trying.Round(time.Millisecond), t.err))
		return setback{}
	}
	wait := max(delay, p.Backoff.wait(j.attempts.Failures))
	p.Logger.Warn("the handler failed", "message", j, "attempt", j.attempts.Failures, "retry_in", wait, "error", redact.Error(t.err))
	return setback{err: t.err, wait: wait}
}

// outage deals with an error that is not the message's fault.
func (p *pipeline) outage(j *job, err error) setback {
	if j.outageBegan = cmp.Or(j.outageBegan, time.Now()); p.draining && time.Since(j.outageBegan) > p.DrainPatience {
		err = Halt(fmt.Errorf("gave up draining after an outage of %s: %w", p.DrainPatience, err))
	}
	remedy, delay := remedyFor(err)
	if remedy == halted {
		p.stop(err)
	}
	if remedy == halted || p.storing.Err() != nil || errors.Is(err, errAbandoned) {
		return setback{err: err}
	}
	j.outages++
	j.lastFailed = time.Time{}
	err = redact.Error(err)
	wait := max(delay, p.Backoff.wait(j.outages))
	p.monitor.outage(err, wait)
	p.Logger.Error("holding messages until the store or destination is available", "message", j, "retry_in", wait, "error", err)
	return setback{err: err, wait: wait, outage: true}
}

func (p *pipeline) quarantine(j *job) (settled int, _ setback) {
	entry := j.entry()
	if err := p.Store.Quarantine().Put(p.storing, entry); err != nil {
		return 0, p.outage(j, fmt.Errorf("writing to the quarantine: %w", err))
	}
	p.Logger.Warn("quarantined a message", "message", j, "entry", entry.ID.String(), "reason", string(entry.Reason), "error", entry.Detail)
	p.settle(j, OutcomeQuarantined)
	return 1, setback{}
}

func (p *pipeline) settle(j *job, outcome Outcome) {
	p.monitor.settled(j.claim.ID, outcome)
	if p.Logger.Enabled(p.storing, slog.LevelDebug) {
		p.Logger.Debug("settled a message", "message", j, "outcome", string(outcome))
	}
	if p.Hooks.Settled == nil {
		return
	}
	result := Result{Dueslag: p.Dueslag, Outcome: outcome}
	if outcome == OutcomeQuarantined {
		result.Reason = j.refusal.reason
	}
	if j.Haendelsesbesked != nil {
		result.Message = &j.Message
	}
	p.Hooks.Settled(result)
}

// tryOnce gives one job one attempt, and the quarantine if that is where it
// leads. It serves pushes and replays, which come again by themselves.
func (p *pipeline) tryOnce(ctx context.Context, j *job) setback {
	for {
		settled, back := p.step(ctx, []*job{j})
		if settled == 1 {
			return setback{}
		}
		if back.err != nil && !p.awaitRecord(j, back) {
			return back
		}
	}
}

// awaitRecord waits out a setback if j's plain handler has succeeded and only
// the record is missing. To let go of j then would have the handler called again.
func (p *pipeline) awaitRecord(j *job, back setback) (retry bool) {
	return j.unrecorded && !isHalt(back.err) && sleep(p.handling, back.wait)
}

func isHalt(err error) bool {
	remedy, _ := remedyFor(err)
	return remedy == halted
}

// sleep reports whether ctx outlived d.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
