// Package queueing lets a store tell its caller that a wait is only a queue
// behind this process's own handlers, and no sign of trouble in the database.
package queueing

import "context"

type key struct{}

// With returns a context in which [Wait] is run through around.
func With(ctx context.Context, around func(wait func() error) error) context.Context {
	return context.WithValue(ctx, key{}, around)
}

// Wait runs wait, as the caller has asked for.
func Wait(ctx context.Context, wait func() error) error {
	if around, ok := ctx.Value(key{}).(func(func() error) error); ok {
		return around(wait)
	}
	return wait()
}
