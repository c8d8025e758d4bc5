package beskedfordeler

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime/debug"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
)

// call runs j's handler, from inside the store call that w watches.
func (e *engine) call(ctx context.Context, w *watch, j *job) error {
	if j.history.Deadly() {
		return errDeadly
	}
	if ctx.Err() != nil || !e.life.handlers.enter() {
		return errAbandoned
	}
	defer e.life.handlers.leave()
	defer e.warnIfSlow(j, "the handler")()
	began := time.Now()
	err := w.handling(func() error { return e.handle(ctx, j.handler, e.freshMessage(j)) })
	j.took, j.history.Unfinished = time.Since(began), 0
	return err
}

// freshMessage returns a copy that the handler may keep or change.
func (e *engine) freshMessage(j *job) *Message {
	if j.calls++; j.calls > 1 {
		if h, err := e.cfg.Decoder.Decode(j.body); err == nil { // as it was the first time
			j.message.Haendelsesbesked = h
		}
	}
	j.message.Attempt = j.history.Failures + 1
	m := j.message
	m.Properties.Headers = maps.Clone(m.Properties.Headers)
	return &m
}

var errTimedOut = errors.New("the handler's timeout ran out")

func (e *engine) handle(ctx context.Context, h Handler, m *Message) error {
	if e.cfg.HandlerTimeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, e.cfg.HandlerTimeout, errTimedOut)
		defer cancel()
	}
	var finish func(error)
	if hook := e.cfg.Hooks.Handling; hook != nil {
		e.guardHook(func() {
			hooked, done := hook(ctx, m)
			if hooked != nil {
				ctx = hooked
			}
			finish = done
		})
	}
	err := e.guard(func() error { return h.Handle(ctx, m) })
	if err != nil && errors.Is(context.Cause(ctx), errTimedOut) {
		err = fmt.Errorf("%w after %s: %w", errTimedOut, e.cfg.HandlerTimeout, err)
	}
	if finish != nil {
		e.guardHook(func() { finish(err) })
	}
	return err
}

// guard turns a panic in the user's code into an error.
func (e *engine) guard(f func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("panic: %v", r)
			e.log.Error("recovered from a panic", "error", redact.Error(err), "stack", redact.CPR(string(debug.Stack())))
		}
	}()
	return f()
}

// guardHook logs a panic and goes on, since a hook only observes.
func (e *engine) guardHook(hook func()) {
	_ = e.guard(func() error {
		hook()
		return nil
	})
}
