// Package postgres opens an [inbox.Store] in PostgreSQL, through pgx.
package postgres

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/dueslag/dueslag/beskedfordeler/inbox"
)

// Open opens the store at a URL such as postgres://user@host/database, or a
// string of keywords and values. The PG* variables and ~/.pgpass apply as in
// libpq. The tables go in the first schema of the search path.
func Open(ctx context.Context, url string) (*inbox.Store, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// pgx quotes the URL, and cannot find the password in one that is malformed.
		return nil, errors.New("the PostgreSQL URL cannot be used: write it as postgres://user:password@host:port/database, " +
			"percent-encode the password, and check its options and the files that they name")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = 15 * time.Second
	}
	db := stdlib.OpenDB(*config)
	db.SetMaxIdleConns(16)
	db.SetConnMaxIdleTime(5 * time.Minute)
	return inbox.Adopt(ctx, db, inbox.Postgres)
}
