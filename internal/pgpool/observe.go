package pgpool

import (
	"context"
	"database/sql"
	"time"
)

const (
	firstSample    = 5 * time.Millisecond
	sampleInterval = 50 * time.Millisecond
)

var isLockedOut = `SELECT EXISTS (SELECT FROM pg_locks WHERE NOT granted AND pid IN
	(SELECT pid FROM pg_locks WHERE ` + locksOf(markClass) + ` AND objid::bigint = $1))`

// An Observation says what a transaction did towards the end of a call.
type Observation int

// The observations.
const (
	Unobserved   Observation = iota
	Inconclusive             // no answer came in time
	LockedOut
	Running
)

// CanObserve reports whether there is a second connection for [Tx.Observe].
func (t *Tx) CanObserve() bool { return t.pool.watch != nil }

// Observe runs f, and asks the server many times a second whether the transaction
// waits for a lock. A timeout can be far shorter than a tick, and its error does
// not say what took the time.
func (t *Tx) Observe(f func()) Observation {
	t.sample() // so that a connection is ready
	begun := time.Now()
	lastSeen := map[Observation]time.Time{}
	finished, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for wait := firstSample; ; wait = min(2*wait, sampleInterval) {
			select {
			case <-finished:
				return
			case <-time.After(wait):
			}
			seen := t.sample()
			select {
			case <-finished:
				if seen == Running {
					return // it may have been seen after the timeout
				}
			default:
			}
			lastSeen[seen] = time.Now()
		}
	}()
	func() {
		defer close(finished)
		f()
	}()
	ended := time.Now()
	<-stopped
	for _, seen := range []Observation{LockedOut, Running} {
		if ended.Sub(lastSeen[seen]) < max(3*sampleInterval, ended.Sub(begun)/2) {
			return seen
		}
	}
	return Inconclusive
}

func (t *Tx) sample() Observation {
	ctx, cancel := context.WithTimeout(t.ctx, t.pool.conns.tick)
	defer cancel()
	var waits bool
	err := t.pool.Read(ctx, func(conn *sql.Conn) error {
		return conn.QueryRowContext(ctx, isLockedOut, int64(t.token)).Scan(&waits)
	})
	switch {
	case err != nil:
		return Inconclusive
	case waits:
		return LockedOut
	}
	return Running
}
