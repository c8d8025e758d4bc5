package pgpool

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/dueslag/dueslag/internal/queueing"
)

// A Tx is a watched transaction. End it through its own methods, not SQL's.
type Tx struct {
	SQL *sql.Tx
	// Lax says that the connection has synchronous_commit off, which the transaction has overruled.
	Lax bool

	pool  *Pool
	token token
	begun time.Time
	ctx   context.Context
	lose  context.CancelCauseFunc
	// release gives the connection back.
	release func()
	// doubtful says that the connection may be of no more use, and that the server may still hold the transaction.
	doubtful bool
	seated   bool
}

// A StallError is why the watch ended a transaction.
type StallError struct{ reason string }

func (s *StallError) Error() string { return s.reason }

var errEnded = errors.New("the transaction has ended")

// BeginSeated is [Pool.Begin] for a transaction that lasts while a handler runs. It takes
// the given advisory locks in turn. If ctx ends meanwhile, the error wraps [ErrOpening].
func (p *Pool) BeginSeated(ctx context.Context, locks []string) (*Tx, error) {
	if err := p.takeSeat(ctx); err != nil {
		return nil, err
	}
	t, err := p.begin(ctx, func(t *Tx) error { return t.open(locks) })
	if state := SQLState(err); state == LockTimeout || state == Cancelled {
		// A wait that the role's timeouts keep this short is never looked at, and no lease runs out.
		t, err = p.begin(ctx, func(t *Tx) error { return t.openPatiently(locks) })
	}
	if err != nil {
		p.leaveSeat()
		return nil, err
	}
	t.seated = true
	return t, nil
}

func (p *Pool) takeSeat(ctx context.Context) error {
	if p.seats == nil {
		return nil
	}
	select {
	case p.seats <- struct{}{}:
		return nil
	default:
	}
	return queueing.Wait(ctx, func() error {
		select {
		case p.seats <- struct{}{}:
			return nil
		case <-ctx.Done():
			return fmt.Errorf("all %d connections for handlers are in use: use fewer workers, or a larger pool (pool_max_conns in the URL): %w", cap(p.seats), ctx.Err())
		}
	})
}

func (p *Pool) leaveSeat() {
	if p.seats != nil {
		<-p.seats
	}
}

// Begin starts a transaction that can write, waits for the disk, and lasts as long as ctx.
func (p *Pool) Begin(ctx context.Context) (*Tx, error) {
	return p.begin(ctx, func(t *Tx) error { return t.open(nil) })
}

// ErrOpening says that a transaction had begun when its context ended.
var ErrOpening = errors.New("the transaction's first statement did not finish")

func (p *Pool) begin(ctx context.Context, open func(*Tx) error) (_ *Tx, err error) {
	conn, err := p.conns.get(ctx)
	if err != nil {
		return nil, err
	}
	t := &Tx{pool: p, token: token(rand.Int32()), begun: time.Now()}
	t.ctx, t.lose = context.WithCancelCause(ctx)
	socket := socketOf(conn)
	sever := sync.OnceFunc(func() {
		if socket != nil {
			socket.Close()
		}
	})
	keepSocket := context.AfterFunc(t.ctx, sever)
	t.release = sync.OnceFunc(func() {
		if !keepSocket() {
			sever() // now, and not once another has the connection
			t.doubtful = true
		}
		t.lose(errEnded)
		p.conns.put(conn, t.doubtful)
		if p.watch != nil && t.SQL != nil {
			p.watch.remove(t)
		}
		if t.seated {
			p.leaveSeat()
		}
	})

	// A stricter level would hide a row committed while its lock was awaited.
	if t.SQL, err = conn.BeginTx(t.ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted}); err != nil {
		t.doubtful = true
		t.release()
		return nil, t.Explain(err)
	}
	if p.watch != nil {
		p.watch.add(t)
	}
	if err := open(t); err != nil {
		if err = t.Explain(err); ctx.Err() != nil {
			err = fmt.Errorf("%w: %w", ErrOpening, err)
		}
		_ = t.Rollback()
		return nil, err
	}
	return t, nil
}

// WaitForDisk is an expression that turns synchronous_commit on for the transaction, if it is off.
const WaitForDisk = "CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'on', true) END"

// opening is one statement, so that the driver can keep it prepared. The mark comes before the wait for the locks.
var opening = fmt.Sprintf(`SELECT current_setting('transaction_read_only') = 'on', %s IS NOT NULL,
	CASE WHEN $1 THEN pg_advisory_xact_lock_shared(%d, $2) END IS NULL,
	(SELECT count(pg_advisory_xact_lock(k)) FROM unnest(string_to_array($3, ',')::bigint[]) AS k)`, WaitForDisk, markClass)

func (t *Tx) open(locks []string) error {
	var readOnly, unmarked bool
	var taken int
	err := t.SQL.QueryRowContext(t.ctx, opening, t.pool.vouches, int32(t.token), strings.Join(locks, ",")).Scan(&readOnly, &t.Lax, &unmarked, &taken)
	if err == nil && readOnly {
		// A lock there keeps nobody out, and a plain handler's key could not be recorded.
		t.doubtful = true
		return errors.New("the PostgreSQL server is read-only, as in a switchover: if that lasts, point the URL at the primary")
	}
	return err
}

// openPatiently is open with the timeouts off while it waits for the locks.
func (t *Tx) openPatiently(locks []string) error {
	const set = "SELECT set_config('lock_timeout', $1, true), set_config('statement_timeout', $2, true)"
	var lock, statement string
	err := t.SQL.QueryRowContext(t.ctx, "SELECT current_setting('lock_timeout'), current_setting('statement_timeout')").Scan(&lock, &statement)
	if err == nil {
		_, err = t.SQL.ExecContext(t.ctx, set, "0", "0")
	}
	if err == nil {
		err = t.open(locks)
	}
	if err == nil {
		_, err = t.SQL.ExecContext(t.ctx, set, lock, statement)
	}
	return err
}

// Context ends with the transaction. If the watch ended it, the cause is a [StallError].
func (t *Tx) Context() context.Context { return t.ctx }

// Explain takes note of a statement's error, and replaces one that only says that the transaction was cut off.
func (t *Tx) Explain(err error) error {
	if err == nil {
		return nil
	}
	const readOnly = "25006"
	if SQLState(err) == readOnly {
		t.doubtful = true
	}
	cause := context.Cause(t.ctx)
	if _, stalled := errors.AsType[*StallError](cause); stalled {
		return cause
	}
	if cause != nil && !errors.Is(cause, errEnded) {
		return fmt.Errorf("waiting for PostgreSQL: %w", t.ctx.Err())
	}
	return err
}

// Commit ends the transaction, whatever it returns.
func (t *Tx) Commit() error { return t.end(t.SQL.Commit) }

// Rollback does nothing after Commit, but return an error.
func (t *Tx) Rollback() error { return t.end(t.SQL.Rollback) }

func (t *Tx) end(how func() error) error {
	defer t.release()
	err := how()
	if err != nil && !errors.Is(err, sql.ErrTxDone) {
		t.doubtful = true
	}
	return t.Explain(err)
}

// The states of a statement that a timeout has ended.
const (
	LockTimeout = "55P03"
	Cancelled   = "57014"
)

// SQLState returns the code of the server's error in err, or "" if the server said nothing.
func SQLState(err error) string {
	type serverError interface {
		error
		SQLState() string
	}
	if pg, ok := errors.AsType[serverError](err); ok {
		return pg.SQLState()
	}
	return ""
}

// knock returns a channel that is closed once the call to the driver that is
// under way, if any, has returned. database/sql refuses the argument's name while
// it holds the connection's lock, so nothing is sent, and open Rows are not disturbed.
func (t *Tx) knock() <-chan struct{} {
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		_, _ = t.SQL.ExecContext(t.ctx, "", sql.Named("_", 0))
	}()
	return answered
}
