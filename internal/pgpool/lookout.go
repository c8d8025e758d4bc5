package pgpool

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"
)

// A token names a transaction to every process. The transaction holds the
// advisory lock (markClass, token), and while it is slow its owner's lookout
// holds (pulseClass, token). One without a mark is never ended by a peer.
// docs/maintainers/formats.md has the protocol.
type token int32

const (
	markClass  = 1685415284
	pulseClass = 1685415285
)

// locksOf is a condition on pg_locks.
func locksOf(class int) string {
	return fmt.Sprintf(`locktype = 'advisory' AND classid = %d AND objsubid = 2
		AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`, class)
}

var (
	sightings = `WITH RECURSIVE
		locks AS (SELECT * FROM pg_locks),
		marks AS (SELECT pid, objid::bigint AS token FROM locks WHERE ` + locksOf(markClass) + `),
		chain AS (SELECT pid FROM marks WHERE token = ANY ($1::text::bigint[]) UNION SELECT unnest(pg_blocking_pids(pid)) FROM chain)
		SELECT token,
			token IN (SELECT objid::bigint FROM locks WHERE ` + locksOf(pulseClass) + `),
			pid IN (SELECT pid FROM chain),
			pid IN (SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Client'),
			pid IN (SELECT pid FROM locks WHERE NOT granted AND locktype = 'advisory' AND objsubid = 1),
			CASE WHEN pid IN (SELECT pid FROM locks WHERE NOT granted) THEN array_to_string(pg_blocking_pids(pid), ', ') ELSE '' END
		FROM marks`
	terminateMarked = `SELECT pg_terminate_backend(pid) FROM pg_locks WHERE ` + locksOf(markClass) + ` AND objid = `
)

// A sighting is what the server says of a marked transaction.
type sighting struct {
	hasPulse bool
	// inTheWay says that one of this process's transactions waits for it, directly or not.
	inTheWay     bool
	awaitsClient bool
	awaitsKey    bool
	blockers     string
}

var errNoRoom = errors.New("the pool has no connection to spare")

// A lookout is the watch's connection. Between two looks it stays in a
// transaction, which the server ends if this process stops.
type lookout struct {
	conns *connections
	conn  *sql.Conn
	// unanswered says that the last look failed.
	unanswered bool
}

// look renews the pulse of the given transactions, and returns all that are marked.
// Its own connection may be silent, so only a longer try on another speaks for the server.
func (l *lookout) look(ctx context.Context, mine []token) (seen map[token]sighting, err error) {
	if !l.unanswered {
		if seen, err = l.lookWithin(ctx, l.conns.tick, mine); err == nil {
			return seen, nil
		}
	}
	l.conns.doubted.Store(true)
	seen, err = l.lookWithin(ctx, stallTicks*l.conns.tick, mine)
	l.unanswered = err != nil
	return seen, err
}

func (l *lookout) lookWithin(ctx context.Context, limit time.Duration, mine []token) (_ map[token]sighting, err error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	begin := "ROLLBACK; BEGIN"
	if l.conn == nil {
		if l.conn, err = l.conns.getSwept(ctx); err != nil {
			if l.conns.exhausted() {
				err = errNoRoom
			}
			return nil, err
		}
		begin = "BEGIN"
	}
	defer func() {
		if err != nil {
			l.drop()
		}
	}()
	tokens := "{" + strings.ReplaceAll(strings.Trim(fmt.Sprint(mine), "[]"), " ", ",") + "}"
	// Sessions belong to the role that logged in, and no other may see or end them.
	if _, err := l.conn.ExecContext(ctx, fmt.Sprintf(`%s ISOLATION LEVEL READ COMMITTED; SET LOCAL ROLE NONE;
		SELECT pg_advisory_xact_lock_shared(%d, token) FROM unnest('%s'::integer[]) AS token;
		SET LOCAL idle_in_transaction_session_timeout = %d; SET LOCAL statement_timeout = %[4]d; SET LOCAL jit = off`,
		begin, pulseClass, tokens, (pulseTicks*l.conns.tick).Milliseconds())); err != nil {
		return nil, err
	}

	rows, err := l.conn.QueryContext(ctx, sightings, tokens)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	seen := map[token]sighting{}
	for rows.Next() {
		var token token
		var s sighting
		if err := rows.Scan(&token, &s.hasPulse, &s.inTheWay, &s.awaitsClient, &s.awaitsKey, &s.blockers); err != nil {
			return nil, err
		}
		seen[token] = s
	}
	return seen, rows.Err()
}

// terminate ends the session that holds the mark now: behind a pooler, a pid may have passed to another.
func (l *lookout) terminate(ctx context.Context, token token) error {
	ctx, cancel := context.WithTimeout(ctx, stallTicks*l.conns.tick)
	defer cancel()
	_, err := l.conn.ExecContext(ctx, fmt.Sprint("SAVEPOINT pulse; ", terminateMarked, token))
	if err != nil {
		_, _ = l.conn.ExecContext(ctx, "ROLLBACK TO SAVEPOINT pulse") // if this fails, so does the next look
	}
	return err
}

// leave ends the pulse, and gives the connection back.
func (l *lookout) leave(ctx context.Context) {
	if l.conn == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, l.conns.tick)
	defer cancel()
	if _, err := l.conn.ExecContext(ctx, "ROLLBACK"); err != nil {
		l.drop()
		return
	}
	l.conns.put(l.conn, false)
	l.conn = nil
}

func (l *lookout) drop() {
	discard(l.conn)
	l.conns.put(l.conn, true)
	l.conn = nil
}
