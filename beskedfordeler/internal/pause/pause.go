// Package pause is a sleep that a context can end.
package pause

import (
	"context"
	"time"
)

// For reports whether ctx outlived d.
func For(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
