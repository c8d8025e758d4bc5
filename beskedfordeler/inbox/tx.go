package inbox

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/binary"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// A writeTx is a transaction that writes the store's tables.
type writeTx struct {
	*Store
	tx       *sql.Tx
	ctx      context.Context // for the store's own statements
	done     func()
	prepared map[*sql.Stmt]*sql.Stmt
	tried    []beskedfordeler.Key // whose attempts go with the commit
}

func (s *Store) begin(ctx context.Context) (*writeTx, error) {
	t := &writeTx{Store: s, ctx: ctx, done: func() {}, prepared: map[*sql.Stmt]*sql.Stmt{}}
	// A stricter level would hide a key committed while its lock was awaited.
	options := &sql.TxOptions{Isolation: sql.LevelReadCommitted}
	if s.dialect == SQLite {
		select {
		case s.writer <- struct{}{}:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		t.done = sync.OnceFunc(func() { <-s.writer })
		// No statement waits for a network, and watching a context costs more than running one.
		t.ctx, options = context.Background(), nil
	}
	var err error
	if t.tx, err = s.db.BeginTx(ctx, options); err != nil {
		t.done()
		return nil, err
	}
	return t, nil
}

// beginLocked begins a transaction that has the claims' keys to itself, across
// processes. All take their locks in one order, so none can deadlock.
func (s *Store) beginLocked(ctx context.Context, claims []beskedfordeler.Claim) (*writeTx, error) {
	t, err := s.begin(ctx)
	if err != nil || s.dialect == SQLite {
		return t, err
	}
	locks := make([]string, len(claims))
	for i, c := range claims {
		locks[i] = strconv.FormatInt(int64(binary.BigEndian.Uint64(c.Key[:])), 10)
	}
	slices.Sort(locks)
	if _, err := t.exec(s.stmts.lockKeys, strings.Join(locks, ",")); err != nil {
		t.Rollback()
		return nil, err
	}
	return t, nil
}

func (s *Store) write(ctx context.Context, f func(*writeTx) error) error {
	t, err := s.begin(ctx)
	if err != nil {
		return err
	}
	defer t.Rollback()
	if err := f(t); err != nil {
		return err
	}
	return t.Commit()
}

func (t *writeTx) bound(stmt *sql.Stmt) *sql.Stmt {
	if t.prepared[stmt] == nil {
		t.prepared[stmt] = t.tx.StmtContext(t.ctx, stmt)
	}
	return t.prepared[stmt]
}

// exec returns how many rows the statement changed.
func (t *writeTx) exec(stmt *sql.Stmt, args ...any) (int, error) {
	result, err := t.bound(stmt).ExecContext(t.ctx, args...)
	if err != nil {
		return 0, err
	}
	rows, err := result.RowsAffected()
	return int(rows), err
}

// claim records c's key, unless it is known or c is in quarantine.
func (t *writeTx) claim(c beskedfordeler.Claim) (fresh bool, err error) {
	rows, err := t.exec(t.stmts.claim, c.Key[:], c.Fingerprint[:], c.Dueslag, time.Now().UnixMilli(), barringID(c))
	return rows == 1, err
}

func (t *writeTx) settle(c beskedfordeler.Claim) {
	if c.Tried {
		t.tried = append(t.tried, c.ID)
	}
}

func (t *writeTx) Commit() error {
	defer t.done()
	slices.SortFunc(t.tried, compareKeys)
	for _, id := range t.tried {
		if _, err := t.exec(t.stmts.deleteAttempts, id[:]); err != nil {
			return err
		}
	}
	return t.tx.Commit()
}

func (t *writeTx) Rollback() {
	defer t.done()
	_ = t.tx.Rollback() // it fails only where the transaction is gone already
}

// compareKeys gives the order in which rows of attempts are written, to keep transactions from deadlocking.
func compareKeys(a, b beskedfordeler.Key) int { return bytes.Compare(a[:], b[:]) }
