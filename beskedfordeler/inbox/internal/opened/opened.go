// Package opened lets the packages sqlite and postgres tell inbox that they made
// the pool, so that every connection of it has the settings that they gave it.
package opened

import "context"

type key struct{}

// Here marks the context for inbox.Adopt.
func Here(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, true) }

// IsHere reports whether ctx comes from [Here].
func IsHere(ctx context.Context) bool { return ctx.Value(key{}) != nil }
