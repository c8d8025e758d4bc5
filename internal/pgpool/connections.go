package pgpool

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"net"
	"reflect"
	"sync"
	"sync/atomic"
	"time"
)

// connections hands out a pool's connections. What befell one has often befallen
// all, so after a failure the idle ones are tested together before any is used.
type connections struct {
	db       *sql.DB
	tick     time.Duration
	doubted  atomic.Bool
	sweeping chan struct{}
	// hiddenLimit says that db may make us wait although it reports no limit.
	hiddenLimit bool
}

func newConnections(db *sql.DB, tick time.Duration) *connections {
	return &connections{db: db, tick: tick, sweeping: make(chan struct{}, 1)}
}

func (c *connections) get(ctx context.Context) (*sql.Conn, error) {
	// The driver pings a connection that was idle, and would wait for a silent one as long as ctx lasts.
	soon, cancel := context.WithTimeout(ctx, 2*c.tick)
	defer cancel()
	conn, err := c.getSwept(soon)
	if err != nil && soon.Err() != nil {
		c.doubted.Store(true)
		conn, err = c.getSwept(ctx)
	}
	if err != nil && ctx.Err() != nil {
		if c.exhausted() {
			return nil, fmt.Errorf("every connection of the pool is in use: allow it more: %w", err)
		}
		return nil, fmt.Errorf("waiting for a connection to PostgreSQL: %w", err)
	}
	return conn, err
}

func (c *connections) getSwept(ctx context.Context) (*sql.Conn, error) {
	select {
	case c.sweeping <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if ctx.Err() == nil && c.doubted.Swap(false) {
		c.sweep(ctx)
	}
	<-c.sweeping
	return c.db.Conn(ctx)
}

func (c *connections) put(conn *sql.Conn, failed bool) {
	_ = conn.Close() // it fails only if the pool has discarded the connection
	if failed {
		c.doubted.Store(true)
	}
}

// sweep discards the idle connections that are dead, silent or read-only.
func (c *connections) sweep(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, c.tick)
	defer cancel()
	// Each is held until all are tested, or the pool would hand out the same one again.
	held := make([]*sql.Conn, c.db.Stats().Idle)
	var wg sync.WaitGroup
	for i := range held {
		wg.Go(func() {
			conn, err := c.db.Conn(ctx)
			if err != nil {
				return
			}
			var readOnly string
			if err := conn.QueryRowContext(ctx, "SHOW transaction_read_only").Scan(&readOnly); err != nil || readOnly == "on" {
				discard(conn)
				return
			}
			held[i] = conn
		})
	}
	wg.Wait()
	for _, conn := range held {
		if conn != nil {
			c.put(conn, false)
		}
	}
}

func (c *connections) exhausted() bool {
	stats := c.db.Stats()
	return c.hiddenLimit && stats.InUse > 0 || stats.MaxOpenConnections > 0 && stats.InUse >= stats.MaxOpenConnections
}

func discard(conn *sql.Conn) { _ = conn.Raw(func(any) error { return driver.ErrBadConn }) }

// socketOf returns the socket under a connection of pgx's, and nil for other
// drivers. Closing it is the only way to end a call that was given no context.
func socketOf(conn *sql.Conn) (socket net.Conn) {
	_ = conn.Raw(func(driverConn any) error {
		pgxConn := result(reflect.ValueOf(driverConn).MethodByName("Conn"))
		if !pgxConn.IsValid() {
			return nil
		}
		if pgConn := result(pgxConn.MethodByName("PgConn")); pgConn.IsValid() {
			if holder, ok := reflect.TypeAssert[interface{ Conn() net.Conn }](pgConn); ok {
				socket = holder.Conn()
			}
		}
		return nil
	})
	if secured, ok := socket.(interface{ NetConn() net.Conn }); ok {
		return secured.NetConn() // TLS would wait to say goodbye
	}
	return socket
}

// result calls a method that takes nothing and returns a pointer. For any other it is the zero Value.
func result(method reflect.Value) reflect.Value {
	if !method.IsValid() || method.Type().NumIn() != 0 || method.Type().NumOut() != 1 || method.Type().Out(0).Kind() != reflect.Pointer {
		return reflect.Value{}
	}
	return method.Call(nil)[0]
}
