// Package postgres opens an [inbox.Store] in PostgreSQL, through pgx.
package postgres

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/internal/opened"
	"github.com/dueslag/dueslag/internal/pgpool"
)

const (
	sizeParameter = "pool_max_conns"
	defaultSize   = 20
	// leastSize is one each for a handler, for what it does beside its transaction, and for the watch.
	leastSize = 3
	maxIdle   = 5 * time.Minute
)

// Open opens the store at a URL such as postgres://user@host/database, or a
// string of keywords and values. The PG* variables and ~/.pgpass apply as in
// libpq. The tables go in the first schema of the search path.
//
// The store opens at most 20 connections, or as many as pool_max_conns in the
// URL says. Behind PgBouncer in transaction mode, add default_query_exec_mode=exec.
func Open(ctx context.Context, url string) (*inbox.Store, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// pgx quotes the URL, and cannot find the password in one that is malformed.
		return nil, errors.New("the PostgreSQL URL cannot be used: write it as postgres://user:password@host:port/database, " +
			"percent-encode the password, and check its options and the files that they name")
	}
	size := defaultSize
	if text, given := config.RuntimeParams[sizeParameter]; given {
		if size, err = strconv.Atoi(text); err != nil || size < leastSize {
			return nil, errors.New("pool_max_conns in the PostgreSQL URL must be a whole number, and at least 3")
		}
		delete(config.RuntimeParams, sizeParameter)
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = 15 * time.Second
	}
	db := stdlib.OpenDB(*config)
	db.SetMaxOpenConns(size - 1)
	db.SetMaxIdleConns(size - 1)
	db.SetConnMaxIdleTime(maxIdle)

	options := pgpool.OptionsOf(ctx)
	options.Spare = stdlib.OpenDB(*config)
	options.Spare.SetMaxOpenConns(1)
	return inbox.Adopt(pgpool.With(opened.Here(ctx), options), db, inbox.Postgres)
}
