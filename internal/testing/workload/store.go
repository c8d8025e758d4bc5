package workload

import (
	"context"
	"strings"

	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/postgres"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/sqlite"
)

// OpenStore opens PostgreSQL for a postgres:// URL, and else an SQLite file,
// with the defaults that a user gets.
func OpenStore(ctx context.Context, location string) (*inbox.Store, error) {
	if strings.HasPrefix(location, "postgres://") {
		return postgres.Open(ctx, location)
	}
	return sqlite.Open(ctx, location)
}
