package inbox

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/dueslag/dueslag/beskedfordeler"
)

const (
	savepoint  = "SAVEPOINT dueslag_message"
	release    = "RELEASE SAVEPOINT dueslag_message"
	rollbackTo = "ROLLBACK TO SAVEPOINT dueslag_message"

	// postgresBatch stays under the 64 subtransactions past which PostgreSQL slows every other session.
	postgresBatch = 60
)

// txKey finds a store's transaction in a handler's context.
type txKey struct{ store *Store }

// A batch is a transaction that messages share. Each runs under a savepoint.
type batch struct {
	*writeTx
	life     context.Context
	capacity int
	unlock   func()
	broken   error // the transaction is lost, and must not be committed
}

// Begin implements [beskedfordeler.Store].
func (s *Store) Begin(ctx context.Context, claims []beskedfordeler.Claim) (beskedfordeler.Tx, error) {
	if s.dialect == Postgres {
		claims = claims[:min(len(claims), postgresBatch)]
	}
	keys := make([]beskedfordeler.Key, len(claims))
	for i, c := range claims {
		keys[i] = c.Key
	}
	unlock, err := s.keys.Lock(ctx, keys...)
	if err != nil {
		return nil, err
	}
	t, err := s.beginLocked(ctx, claims)
	if err != nil {
		unlock()
		return nil, err
	}
	b := &batch{writeTx: t, life: ctx, capacity: len(claims), unlock: unlock}
	if _, err := t.tx.ExecContext(t.ctx, savepoint); err != nil {
		b.Rollback()
		return nil, err
	}
	return b, nil
}

func (b *batch) Capacity() int { return b.capacity }

// Once writes the key before the handler runs. In SQLite a transaction that
// reads first can fail as busy without waiting, and the key then also goes
// along if a handler commits against the rules.
func (b *batch) Once(ctx context.Context, c beskedfordeler.Claim, handle func(context.Context) error) (beskedfordeler.Verdict, error) {
	if b.broken != nil {
		return 0, b.broken
	}
	fresh, err := b.claim(c)
	if err != nil {
		b.undo()
		return 0, err
	}
	if !fresh {
		return b.judgeUnclaimed(c)
	}

	if err := handle(context.WithValue(ctx, txKey{b.Store}, b.tx)); err != nil {
		b.undo()
		return 0, b.blame(err)
	}
	if err := b.keep(); err != nil {
		if b.undo(); b.broken == nil {
			return 0, fmt.Errorf("%w: a statement failed, and the handler did not return its error: %w", beskedfordeler.ErrWritesRefused, err)
		}
		return 0, b.blame(err)
	}
	b.settle(c)
	return beskedfordeler.VerdictFresh, nil
}

func (b *batch) judgeUnclaimed(c beskedfordeler.Claim) (beskedfordeler.Verdict, error) {
	verdict, err := b.judge(b.ctx, b.writeTx, c)
	if err == nil && verdict == beskedfordeler.VerdictFresh {
		err = errors.New("the key was pruned or purged while it was being claimed")
	}
	if err != nil {
		b.undo()
		return 0, err
	}
	b.settle(c)
	return verdict, nil
}

// keep moves the savepoint past the message that was just handled.
func (b *batch) keep() error {
	if b.dialect == Postgres {
		_, err := b.tx.ExecContext(b.ctx, release+"; "+savepoint) // one round trip
		return err
	}
	if _, err := b.exec(b.stmts.release); err != nil {
		return err
	}
	_, err := b.exec(b.stmts.savepoint)
	return err
}

func (b *batch) undo() {
	if _, err := b.tx.ExecContext(b.ctx, rollbackTo); err != nil {
		b.broken = fmt.Errorf("the transaction was lost: %w", err)
	}
}

// blame marks a handler's error if the message is not at fault. A lost
// transaction is an outage, unless the handler's own timeout or constraint ended it.
func (b *batch) blame(err error) error {
	switch {
	case errors.Is(b.broken, sql.ErrTxDone) && b.life.Err() == nil:
		return beskedfordeler.Halt(errors.New("inbox: the handler committed or rolled back the transaction: leave that to the store, and return nil or an error"))
	case b.dialect.isOutage(err),
		b.broken != nil && !b.dialect.isRefusal(err) && !errors.Is(err, context.DeadlineExceeded):
		return beskedfordeler.Unavailable(err)
	}
	return err
}

func (b *batch) Commit() error {
	defer b.Rollback()
	if b.broken != nil {
		return b.broken
	}
	err := b.writeTx.Commit()
	if err != nil && b.dialect.isRefusal(err) {
		return fmt.Errorf("%w: %w", beskedfordeler.ErrWritesRefused, err)
	}
	return err
}

func (b *batch) Rollback() {
	defer b.unlock()
	b.writeTx.Rollback()
}
