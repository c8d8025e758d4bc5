package beskedfordeler

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/rules"
)

// alarmAt is how many quarantines in a row are logged as an error. So is each tenfold of it.
const alarmAt = 10

var errPaused = errors.New("the handling is paused, since so many messages in a row were quarantined: " +
	"see why in the quarantine, mend that, and replay them")

// A breaker is the engine's [rules.Breaker].
type breaker struct {
	mu    sync.Mutex
	rules rules.Breaker[Key]
}

func newBreaker(cfg Config) *breaker {
	// By default from 5 seconds to 5 minutes: a day's bad deploy then costs some 300 messages a replay.
	probes := rules.Backoff{Min: 50 * min(cfg.Backoff.Min, time.Hour), Max: 10 * min(cfg.Backoff.Max, time.Hour)}
	probes.Min = min(probes.Min, probes.Max)
	return &breaker{rules: rules.Breaker[Key]{PauseAfter: cfg.PauseAfter, Probes: probes}}
}

// pausable reports whether j waits for the breaker. A replay does not: an
// operator has asked for it, and it is in the quarantine already.
func (j *job) pausable() bool { return !j.claim.Replay }

// strikes reports whether j's quarantine points to the user's code or its destination.
func (j *job) strikes() bool {
	return j.pausable() && slices.Contains([]Reason{ReasonPermanent, ReasonExhausted, ReasonCheck, ReasonCrashed}, j.refusal.reason)
}

// awaitBreaker returns the setback of a job that is not let through, and
// whether the handling is paused, so that it must go alone if it is.
func (e *engine) awaitBreaker(j *job) (_ setback, paused bool) {
	e.breaker.mu.Lock()
	defer e.breaker.mu.Unlock()
	b, now := &e.breaker.rules, time.Now()
	wait := b.Admit(j.claim.ID, now)
	switch {
	case wait == 0:
		return setback{}, !b.PausedSince().IsZero()
	case e.patience > 0 && now.Sub(b.PausedSince()) > e.patience:
		return setback{err: e.giveUp(fmt.Errorf("gave up draining after %s: %w", e.patience, errPaused))}, true
	}
	// Another message may end the pause sooner.
	return setback{err: errPaused, wait: min(wait, time.Second), outage: true}, true
}

// countOutcome tells the breaker, and the operator if a run of quarantines has begun or ended.
func (e *engine) countOutcome(j *job, outcome Outcome) {
	e.breaker.mu.Lock()
	defer e.breaker.mu.Unlock()
	b := &e.breaker.rules
	before, wasPaused := b.InARow(), !b.PausedSince().IsZero()
	switch outcome {
	case OutcomeHandled:
		b.Handled()
	case OutcomeDuplicate:
		b.Known(j.claim.ID, time.Now())
	case OutcomeQuarantined:
		b.Quarantined(j.claim.ID, j.strikes(), time.Now())
	}
	inARow, paused := b.InARow(), !b.PausedSince().IsZero()
	if inARow == before {
		return
	}
	e.monitor.update(func(s *Status) { s.QuarantinedInARow, s.Paused = int64(inARow), paused })

	switch {
	case paused && !wasPaused:
		e.log.Error("paused the handling: one message is let through now and then, until one succeeds",
			"in_a_row", inARow, "reason", string(j.refusal.reason), "error", errPaused)
	case wasPaused && !paused:
		e.log.Info("resumed the handling, since a message succeeded", "quarantined", before)
	case isAlarming(inARow):
		e.log.Error("every message is being quarantined: suspect a deploy or a setting, mend it, and replay them",
			"in_a_row", inARow, "reason", string(j.refusal.reason))
	}
}

func isAlarming(inARow int) bool {
	for inARow > alarmAt && inARow%10 == 0 {
		inARow /= 10
	}
	return inARow == alarmAt
}
