package beskedfordeler

import (
	"context"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/rules"
)

// A Handler acts on a message. Its error is the outcome:
//
//   - nil records the message's key and acknowledges it;
//   - any other error, or a panic, has the message tried again in its place,
//     and quarantined after [Config.GiveUpAfter];
//   - [Permanent], [RetryAfter], [Unavailable] and [Halt] say otherwise.
//
// The context is cancelled when the link is lost, [Config.StopTimeout] after a
// stop, and after [Config.HandlerTimeout]. An error that follows a stop is not
// held against the message, nor is one that follows a lost link, unless the
// handler had hung: for a minute, or until the broker would wait no longer.
//
// A plain handler is never called again once its success is recorded, but a
// crash just before that repeats the message in hand. A [Transactional] one has
// its effects exactly once.
type Handler interface {
	Handle(ctx context.Context, m *Message) error
}

// HandlerFunc makes a function a plain [Handler].
type HandlerFunc func(ctx context.Context, m *Message) error

// Handle calls f.
func (f HandlerFunc) Handle(ctx context.Context, m *Message) error { return f(ctx, m) }

// Transactional marks h to be run inside the store's transaction. A store's
// InTx method does this; call it yourself only after wrapping such a handler in
// one of your own, which hides the mark.
func Transactional(h Handler) Handler { return transactional{h} }

type transactional struct{ Handler }

// resolve finds the handler that will get m, and whether it needs a transaction.
func resolve(h Handler, m *Message) (_ Handler, inTx bool) {
	for {
		switch outer := h.(type) {
		case *Mux:
			h = outer.handlerFor(m)
		case transactional:
			h, inTx = outer.Handler, true
		default:
			return h, inTx
		}
	}
}

// Permanent marks err as one that no retry will mend: the message is
// quarantined at once. Like the other marks, it returns nil for nil.
func Permanent(err error) error { return mark(err, rules.Permanent, 0) }

// RetryAfter asks for at least d before the next attempt. It combines with
// [Unavailable].
func RetryAfter(err error, d time.Duration) error { return mark(err, rules.Unmarked, d) }

// Unavailable marks err as no fault of the message, such as a full disk. The
// message is tried again for as long as it takes, and never quarantined for it.
func Unavailable(err error) error { return mark(err, rules.Unavailable, 0) }

// Halt makes Run return err, and leaves the message with the broker.
func Halt(err error) error { return mark(err, rules.Halted, 0) }

type markedError struct {
	error
	mark  rules.Mark
	delay time.Duration
}

func (e *markedError) Unwrap() error { return e.error }

func mark(err error, m rules.Mark, delay time.Duration) error {
	if err == nil {
		return nil
	}
	return &markedError{err, m, delay}
}

// markOf looks at every mark in err's tree, joined errors too.
func markOf(err error) (m rules.Mark, delay time.Duration) {
	var causes []error
	switch err := err.(type) { //nolint:errorlint // this is the walk
	case *markedError:
		m, delay, causes = err.mark, err.delay, []error{err.error}
	case interface{ Unwrap() error }:
		causes = []error{err.Unwrap()}
	case interface{ Unwrap() []error }:
		causes = err.Unwrap()
	}
	for _, cause := range causes {
		inner, innerDelay := markOf(cause)
		m, delay = max(m, inner), max(delay, innerDelay)
	}
	return m, delay
}

func isHalt(err error) bool {
	m, _ := markOf(err)
	return m == rules.Halted
}
