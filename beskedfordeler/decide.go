package beskedfordeler

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
	"github.com/dueslag/dueslag/beskedfordeler/internal/rules"
	"github.com/dueslag/dueslag/internal/redact"
)

// This file tells the rules what happened to a job, and does what they decide.

var errConflict = errors.New("a message with the same identifiers and other content was handled earlier: compare them, then replay or purge this one")

// judged reports whether the store's verdict has settled j.
func (e *engine) judged(j *job, verdict Verdict) (settled bool) {
	switch verdict {
	case VerdictFresh:
		e.decide(j, rules.Event{Kind: rules.Handled}, nil)
	case VerdictKnown:
		e.decide(j, rules.Event{Kind: rules.Known}, nil)
	case VerdictConflicting:
		e.decide(j, rules.Event{Kind: rules.Conflicting}, errConflict)
	}
	return j.stage == stageSettled
}

// failed reports an error from where j's handler is called.
func (e *engine) failed(ctx context.Context, j *job, err error) setback {
	event := rules.Event{Kind: rules.Failed, Took: j.took, Cut: e.cutOf(ctx)}
	switch {
	case errors.Is(err, errAbandoned):
		event.Kind = rules.Abandoned
	case errors.Is(err, errDeadly):
		event.Kind = rules.Withheld
	case event.Cut > rules.Stopped:
		err = fmt.Errorf("%w, after %s in the handler: %w", context.Cause(ctx), j.took.Round(time.Millisecond), err)
	}
	return e.decide(j, event, err)
}

// blocked reports an error of the store's, or of a check that could not be made.
func (e *engine) blocked(j *job, err error) setback {
	if e.life.storing.Err() != nil {
		return e.decide(j, rules.Event{Kind: rules.Abandoned}, err)
	}
	return e.decide(j, rules.Event{Kind: rules.Blocked}, err)
}

// errHungUp is the cause of a handler's context when the broker hangs up on a post.
var errHungUp = errors.New("the broker hung up before it had its answer")

// cutOf says what has ended a handler's context from outside. A deadline has not: it is the handler's own.
func (e *engine) cutOf(ctx context.Context) rules.Cut {
	if e.life.running.Err() != nil {
		return rules.Stopped
	}
	if !errors.Is(ctx.Err(), context.Canceled) {
		return rules.Uncut
	}
	switch cause := context.Cause(ctx); {
	case errors.Is(cause, errHungUp):
		return rules.HungUp
	case link.IsAckTimeout(cause):
		return rules.AckTimeout
	}
	return rules.LinkLost
}

// endangered reports whether j is to be rescued, now that it is delivered for the given time.
func (e *engine) endangered(j *job, deliveries int) bool {
	d, _ := rules.Decide(rules.Event{Kind: rules.Delivered, Deliveries: deliveries}, j.history, e.settings(j), j.message.Received)
	return d.Action == rules.Rescue
}

func (e *engine) settings(j *job) rules.Settings {
	return rules.Settings{
		GiveUpAfter: e.cfg.GiveUpAfter, Backoff: rules.Backoff(e.cfg.Backoff), RescueAt: e.cfg.RescueAt,
		RetryGap: j.retryGap, Patience: e.patience,
	}
}

// decide asks the rules about an event and the error that came with it, if any.
func (e *engine) decide(j *job, event rules.Event, err error) setback {
	event.Mark, event.Delay = markOf(err)
	if event.SpendsAttempt() {
		e.adoptRecord(j)
		e.monitor.update(func(s *Status) { s.Failures++ })
	}
	var d rules.Decision
	d, j.history = rules.Decide(event, j.history, e.settings(j), time.Now())

	switch d.Action {
	case rules.Acknowledge:
		outcome := OutcomeHandled
		if event.Kind == rules.Known {
			outcome = OutcomeDuplicate
		}
		e.settle(j, outcome)
		return setback{}

	case rules.Quarantine:
		if d.Reason == rules.ReasonExhausted {
			err = fmt.Errorf("gave up after %d attempts in %s: %w", j.history.Failures, j.history.Trying.Round(time.Millisecond), err)
		}
		j.refusal = refusal{j.claim.ID, Reason(d.Reason), err}
		if event.Kind == rules.Refused {
			j.refusal.id = bodyID(e.cfg.Dueslag, j.body)
		}
		j.reach(stageRefused)
		return setback{}

	case rules.Retry:
		wait := max(d.AtLeast, jitter(d.Backoff))
		e.lastSetback.Store(&err)
		e.log.Warn("the handler failed", "message", j, "attempt", j.history.Failures, "retry_in", wait, "error", redact.Error(err))
		return setback{err: err, wait: wait}

	case rules.Hold:
		wait, err := max(d.AtLeast, jitter(d.Backoff)), redact.Error(err)
		e.lastSetback.Store(&err)
		e.monitor.outage(err, wait)
		e.log.Error("holding messages until the store or destination is available", "message", j, "retry_in", wait, "error", err)
		return setback{err: err, wait: wait, outage: true}

	case rules.GiveUp:
		err = e.giveUp(fmt.Errorf("gave up draining after an outage of %s: %w", e.patience, err))

	case rules.Halt:
		e.life.stop(err)
	}
	return setback{err: err}
}
