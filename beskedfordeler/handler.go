package beskedfordeler

import (
	"context"
	"time"
)

// A Handler acts on a message. Its error is the outcome:
//
//   - nil records the message's key and acknowledges it;
//   - any other error, or a panic, has the message tried again in its place,
//     and quarantined after [Config.GiveUpAfter];
//   - [Permanent], [RetryAfter], [Unavailable] and [Halt] say otherwise.
//
// The context is cancelled when the link is lost, and [Config.StopTimeout] after
// a stop. An error that follows either is not held against the message.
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
func Permanent(err error) error { return mark(err, permanent, 0) }

// RetryAfter asks for at least d before the next attempt. It combines with
// [Unavailable].
func RetryAfter(err error, d time.Duration) error { return mark(err, delayed, d) }

// Unavailable marks err as no fault of the message, such as a full disk. The
// message is tried again for as long as it takes, and never quarantined for it.
func Unavailable(err error) error { return mark(err, unavailable, 0) }

// Halt makes Run return err, and leaves the message with the broker.
func Halt(err error) error { return mark(err, halted, 0) }

// A remedy is what a marked error asks for. Of several marks the highest wins,
// because it is the one that holds on to the message.
type remedy int

const (
	delayed remedy = iota
	permanent
	unavailable
	halted
)

type markedError struct {
	error
	remedy remedy
	delay  time.Duration
}

func (e *markedError) Unwrap() error { return e.error }

func mark(err error, r remedy, delay time.Duration) error {
	if err == nil {
		return nil
	}
	return &markedError{err, r, delay}
}

// remedyFor looks at every mark in err's tree, joined errors too.
func remedyFor(err error) (r remedy, delay time.Duration) {
	var causes []error
	switch err := err.(type) { //nolint:errorlint // this is the walk
	case *markedError:
		r, delay, causes = err.remedy, err.delay, []error{err.error}
	case interface{ Unwrap() error }:
		causes = []error{err.Unwrap()}
	case interface{ Unwrap() []error }:
		causes = err.Unwrap()
	}
	for _, cause := range causes {
		inner, innerDelay := remedyFor(cause)
		r, delay = max(r, inner), max(delay, innerDelay)
	}
	return r, delay
}
