package beskedfordeler

import (
	"context"
	"errors"
	"time"
)

// batchTime ends a shared transaction early, so that slow handlers hold neither
// the database's locks nor each other's acknowledgements for long.
const batchTime = 50 * time.Millisecond

// A trial is what came of offering some jobs to the store and their handlers.
type trial struct {
	// verdicts are those of the first jobs, and committed. Only the last can be a conflict.
	verdicts []Verdict
	// err is what stopped the job after them.
	err         error
	fromHandler bool
}

func (p *pipeline) tryPlain(ctx context.Context, j *job) trial {
	if ok, err := p.admit(j); !ok {
		return trial{err: err}
	}
	var handlerErr error
	verdict, err := p.Store.Once(p.storing, j.claim, func() error {
		if !j.unrecorded {
			handlerErr = p.call(ctx, j)
			j.unrecorded = handlerErr == nil
		}
		return handlerErr
	})
	if handlerErr != nil {
		return trial{err: handlerErr, fromHandler: true}
	}
	if err != nil {
		return trial{err: err}
	}
	return trial{verdicts: []Verdict{verdict}}
}

func (p *pipeline) tryInTx(ctx context.Context, group []*job) trial {
	var claims []Claim
	for _, j := range group {
		if ok, err := p.admit(j); !ok && j == group[0] {
			return trial{err: err}
		} else if !ok {
			break // its turn comes when it is first
		}
		claims = append(claims, j.claim)
	}
	tx, err := p.Store.Begin(p.storing, claims)
	if err != nil {
		return trial{err: err}
	}
	defer tx.Rollback()

	var t trial
	deadline := time.Now().Add(batchTime)
	for _, j := range group[:min(len(claims), tx.Capacity())] {
		var handlerErr error
		verdict, err := tx.Once(ctx, j.claim, func(ctx context.Context) error {
			handlerErr = p.call(ctx, j)
			return handlerErr
		})
		if err != nil {
			t.err, t.fromHandler = err, handlerErr != nil || errors.Is(err, ErrWritesRefused)
			j.alone = true
			break
		}
		t.verdicts = append(t.verdicts, verdict)
		if verdict == VerdictConflicting || p.interrupted(ctx) || time.Now().After(deadline) {
			break
		}
	}
	if len(t.verdicts) == 0 {
		return t
	}

	err = tx.Commit()
	switch {
	case err == nil:
		return t
	case isHalt(t.err):
		return trial{err: t.err}
	case t.err != nil:
		return trial{} // the failed job took the transaction with it; the rest go again without it
	case errors.Is(err, ErrWritesRefused) && len(t.verdicts) > 1:
		for _, j := range group[:len(t.verdicts)] {
			j.alone = true // to find out whose writes they were
		}
		return trial{}
	}
	return trial{err: err, fromHandler: errors.Is(err, ErrWritesRefused)}
}

func (p *pipeline) call(ctx context.Context, j *job) error {
	if j.deadly() {
		return errDeadly
	}
	p.calls.RLock()
	defer p.calls.RUnlock()
	if ctx.Err() != nil {
		return errAbandoned
	}
	j.Attempt = j.attempts.Failures + 1
	m := j.Message // the handler may keep or change its copy
	done := func(error) {}
	if p.Hooks.Handling != nil {
		ctx, done = p.Hooks.Handling(ctx, &m)
	}
	err := p.guard(func() error { return j.handler.Handle(ctx, &m) })
	done(err)
	j.attempts.Unfinished = 0
	return err
}
