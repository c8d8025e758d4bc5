package beskedfordeler

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/rules"
)

// batchTime ends a shared transaction early, so that slow handlers hold neither
// the database's locks nor each other's acknowledgements for long.
const batchTime = 50 * time.Millisecond

// Why a handler was not called although its message was fresh.
var (
	errDeadly    = fmt.Errorf("the process died %d times running while it handled this message: find the cause, then replay it", rules.MaxUnfinished)
	errAbandoned = errors.New("abandoned while waiting for its turn")
)

// An attempt is what came of offering some jobs to the store and their handlers.
type attempt struct {
	// verdicts are those of the first jobs, and committed. Only the last can be a conflict.
	verdicts []Verdict
	// err is what stopped the job after them.
	err         error
	fromHandler bool
}

func (e *engine) attemptPlain(ctx context.Context, j *job) attempt {
	if passed, err := e.check(j); !passed {
		return attempt{err: err}
	}
	var handlerErr error
	w := e.watchClaim()
	defer w.end()
	verdict, err := e.cfg.Store.Once(w.ctx, j.claim, func() error {
		if j.stage == stageUnrecorded {
			return nil
		}
		if handlerErr = e.call(ctx, w, j); handlerErr == nil {
			j.reach(stageUnrecorded)
		}
		return handlerErr
	})
	if handlerErr != nil {
		return attempt{err: handlerErr, fromHandler: true}
	}
	if err != nil {
		return attempt{err: w.explain(err)}
	}
	return attempt{verdicts: []Verdict{verdict}}
}

func (e *engine) attemptInTx(ctx context.Context, group []*job) attempt {
	var claims []Claim
	for _, j := range group {
		if passed, err := e.check(j); !passed && j == group[0] {
			return attempt{err: err}
		} else if !passed {
			break // its turn comes when it is first
		}
		claims = append(claims, j.claim)
	}
	w := e.watchClaim()
	defer w.end()
	tx, err := e.cfg.Store.Begin(w.ctx, claims)
	if err != nil {
		return attempt{err: w.explain(err)}
	}
	defer tx.Rollback()

	var a attempt
	deadline := time.Now().Add(batchTime)
	for _, j := range group[:min(len(claims), tx.Capacity())] {
		var handlerErr error
		verdict, err := tx.Once(ctx, j.claim, func(ctx context.Context) error {
			handlerErr = e.call(ctx, w, j)
			return handlerErr
		})
		if err != nil {
			if a.err, a.fromHandler = err, handlerErr != nil || errors.Is(err, ErrWritesRefused); !a.fromHandler {
				a.err = w.explain(err)
			}
			j.reach(stageIsolated)
			break
		}
		a.verdicts = append(a.verdicts, verdict)
		if verdict == VerdictConflicting || e.cutOf(ctx) != rules.Uncut || time.Now().After(deadline) {
			break
		}
	}
	if len(a.verdicts) == 0 {
		return a
	}

	err = tx.Commit()
	switch mark, _ := markOf(a.err); {
	case err == nil:
		return a
	case a.err != nil && (mark >= rules.Unavailable || !a.fromHandler):
		return attempt{err: a.err} // an outage or a halt, which is all the jobs' concern
	case a.err != nil:
		return attempt{} // the failed job took the transaction with it; the rest go again without it
	case errors.Is(err, ErrWritesRefused) && len(a.verdicts) > 1:
		for _, j := range group[:len(a.verdicts)] {
			j.reach(stageIsolated) // to find out whose writes they were
		}
		return attempt{}
	case errors.Is(err, ErrWritesRefused):
		return attempt{err: err, fromHandler: true}
	}
	return attempt{err: w.explain(err)}
}
