package beskedfordeler

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/dueslag/dueslag/internal/queueing"
)

const (
	// stallAfter is how long the store may keep us waiting before that is logged and lowers readiness.
	stallAfter = 10 * time.Second
	// storeTimeout is when the wait is given up, to be begun again.
	storeTimeout = 30 * time.Second
	// slowAfter is how long the user's code may run before that is logged, and again each time it has doubled.
	slowAfter = 20 * time.Second
)

var errStalled = errors.New("the store does not answer: it may be locked by a slow handler or a frozen process, or its connection may have gone silent")

// A watch gives one call to the store a deadline and a voice. The time that a
// handler takes inside the call is not the store's, and does not count.
type watch struct {
	engine *engine
	doing  string
	ctx    context.Context
	cancel context.CancelCauseFunc

	mu      sync.Mutex
	timer   *time.Timer // it finds out by itself whether it is due, so a message costs no reset
	since   time.Time   // zero while a handler runs
	unstall func()      // not nil while readiness is lowered
	ended   bool
}

func (e *engine) watch(ctx context.Context, doing string) *watch {
	w := &watch{engine: e, doing: doing, since: time.Now()}
	w.ctx, w.cancel = context.WithCancelCause(ctx)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.timer = time.AfterFunc(stallAfter, w.look)
	return w
}

// watchClaim is watch for a call that may have to queue for one of the store's connections.
func (e *engine) watchClaim() *watch {
	w := e.watch(e.life.storing, "claiming or recording a message's key")
	w.ctx = queueing.With(w.ctx, func(wait func() error) error {
		defer time.AfterFunc(slowAfter, e.warnOfQueue).Stop()
		return w.handling(wait)
	})
	return w
}

// warnOfQueue speaks once a minute, for all the workers that wait.
func (e *engine) warnOfQueue() {
	now := time.Since(e.began)
	if last := e.warnedOfQueue.Load(); (last == 0 || now-time.Duration(last) >= time.Minute) && e.warnedOfQueue.CompareAndSwap(last, int64(now)) {
		e.log.Warn("messages wait for a connection to the store, since slow handlers have them all: " +
			"use fewer workers, or a larger pool (pool_max_conns in the URL)")
	}
}

func (w *watch) look() {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch waited := time.Since(w.since); {
	case w.ended:
	case w.since.IsZero():
		w.timer.Reset(stallAfter)
	case waited < stallAfter:
		w.timer.Reset(stallAfter - waited)
	case waited < storeTimeout:
		if w.unstall == nil {
			w.unstall = w.engine.monitor.trouble(errStalled)
		}
		w.engine.log.Warn("waiting for the store", "doing", w.doing, "waited", waited.Round(time.Second), "error", errStalled)
		w.timer.Reset(storeTimeout - waited)
	default:
		w.cancel(errStalled)
	}
}

// handling runs handle with the watch stopped, and then starts it afresh.
func (w *watch) handling(handle func() error) error {
	w.restart(time.Time{})
	defer func() { w.restart(time.Now()) }()
	return handle()
}

func (w *watch) restart(since time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.since = since; w.unstall != nil {
		w.unstall()
		w.unstall = nil
		w.timer.Reset(stallAfter)
	}
}

func (w *watch) end() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ended = true
	w.timer.Stop()
	w.cancel(nil)
	if w.unstall != nil {
		w.unstall()
	}
}

// explain adds what the store was doing to its error, and why that was given up if it was.
func (w *watch) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(context.Cause(w.ctx), errStalled):
		return fmt.Errorf("%s: after %s, %w: %w", w.doing, storeTimeout, errStalled, err)
	}
	return fmt.Errorf("%s: %w", w.doing, err)
}

// tell makes one watched call to the store.
func (e *engine) tell(ctx context.Context, doing string, call func(context.Context) error) error {
	w := e.watch(ctx, doing)
	defer w.end()
	return w.explain(call(w.ctx))
}

// ask is tell for a call with an answer.
func ask[Question, Answer any](ctx context.Context, e *engine, doing string, call func(context.Context, Question) (Answer, error), q Question) (Answer, error) {
	w := e.watch(ctx, doing)
	defer w.end()
	answer, err := call(w.ctx, q)
	return answer, w.explain(err)
}

// warnIfSlow logs that the user's code is still running, until stop is called.
func (e *engine) warnIfSlow(j *job, what string) (stop func()) {
	done := make(chan struct{})
	timer := time.AfterFunc(slowAfter, func() {
		for running := slowAfter; ; running *= 2 {
			e.log.Warn(what+" is still running", "message", j, "running", running)
			select {
			case <-time.After(running):
			case <-done:
				return
			}
		}
	})
	return func() {
		timer.Stop()
		close(done)
	}
}
