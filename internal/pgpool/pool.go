// Package pgpool keeps work on a PostgreSQL pool from waiting for ever. It ends
// transactions whose connection is silent or whose statement is locked out, ends
// those of a peer that has stopped, and clears the pool of useless connections.
// It imports no driver, and writes no table.
package pgpool

import (
	"cmp"
	"context"
	"database/sql"
	"time"
)

// Options reach [New] in its context, so that they are no part of the store's API.
type Options struct {
	// Tick is the unit of every wait. All who share a database must have the
	// same, so only tests set it.
	Tick time.Duration
	// Spare is a pool for the watch alone, which the [Pool] closes. Without it
	// the watch competes for a connection with the rest of the program.
	Spare *sql.DB
}

const defaultTick = 4 * time.Second

type optionsKey struct{}

// With returns a context that carries the options.
func With(ctx context.Context, o Options) context.Context {
	return context.WithValue(ctx, optionsKey{}, o)
}

// OptionsOf returns what [With] put in ctx.
func OptionsOf(ctx context.Context) Options {
	o, _ := ctx.Value(optionsKey{}).(Options)
	return o
}

// A Pool begins transactions that are watched.
type Pool struct {
	conns *connections
	spare *sql.DB
	// watch is nil if there can be no second connection to watch from.
	watch *watch
	// vouches says that the watch can count on a connection, so that peers may end a transaction that has no pulse.
	vouches bool
	// seats bounds the handlers, so that they never hold every connection while each waits for one more.
	seats chan struct{}
}

// New goes by the limit that db has now, and by whether it has kept a connection that was used.
func New(ctx context.Context, db *sql.DB, o Options) *Pool {
	// A failure is left for the first statement to report.
	if db.PingContext(ctx) == nil && o.Spare != nil {
		_ = o.Spare.PingContext(ctx) // so that it has its connection before the server is full
	}
	tick := cmp.Or(o.Tick, defaultTick)
	p := &Pool{conns: newConnections(db, tick), spare: o.Spare}
	stats := db.Stats()
	limit := stats.MaxOpenConnections
	// So it is with a front for another pool, such as stdlib.OpenDBFromPool.
	p.conns.hiddenLimit = o.Spare == nil && limit == 0 && stats.Idle == 0 && stats.MaxIdleClosed > 0
	switch {
	case o.Spare != nil:
		p.watch = newWatch(newConnections(o.Spare, tick))
	case limit != 1:
		p.watch = newWatch(p.conns)
	}
	p.vouches = p.watch != nil && !p.conns.hiddenLimit
	if limit > 0 {
		p.seats = make(chan struct{}, max(1, limit-max(2, limit/5)))
	}
	return p
}

// Read lends f a connection, outside any transaction.
func (p *Pool) Read(ctx context.Context, f func(*sql.Conn) error) error {
	conn, err := p.conns.get(ctx)
	if err != nil {
		return err
	}
	err = f(conn)
	p.conns.put(conn, err != nil)
	return err
}

// Close ends the watch, and leaves the pool that was given to New open.
func (p *Pool) Close() error {
	if p.watch != nil {
		p.watch.close()
	}
	if p.spare != nil {
		return p.spare.Close()
	}
	return nil
}
