package inbox

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// healthyRoom is what a database must be able to write before a message is blamed in its stead.
const healthyRoom = 1 << 20

// txKey finds a store's transaction in a handler's context.
type txKey struct{ store *Store }

// A batch is a transaction that messages share. Each runs under a savepoint.
type batch struct {
	writeTx
	store    *Store
	tx       batchTransaction
	life     context.Context
	capacity int
	unlock   func()
	broken   error // the transaction is lost, and must not be committed
}

// Begin implements [beskedfordeler.Store].
func (s *Store) Begin(ctx context.Context, claims []beskedfordeler.Claim) (beskedfordeler.Tx, error) {
	claims = claims[:min(len(claims), s.database.batchLimit())]
	unlock, err := s.lockInProcess(ctx, claims...)
	if err != nil {
		return nil, err
	}
	tx, err := s.database.beginBatch(ctx, claims)
	if err != nil {
		unlock()
		return nil, err
	}
	return &batch{writeTx: writeTx{transaction: tx}, store: s, tx: tx, life: ctx, capacity: len(claims), unlock: unlock}, nil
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

	err = b.tx.call(ctx, c, func(ctx context.Context, tx *sql.Tx) error {
		return handle(context.WithValue(ctx, txKey{b.store}, tx))
	})
	if err != nil {
		b.undo()
		return 0, b.blame(c, err)
	}
	if err := b.tx.keep(); err != nil {
		b.undo()
		return 0, b.blameSilentHandler(c, err)
	}
	b.settle(c)
	return beskedfordeler.VerdictFresh, nil
}

func (b *batch) judgeUnclaimed(c beskedfordeler.Claim) (beskedfordeler.Verdict, error) {
	verdict, err := judge(c, b.scanRow)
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

func (b *batch) undo() {
	if err := b.tx.undo(); err != nil {
		b.broken = fmt.Errorf("the transaction was lost: %w", err)
	}
}

// blame marks a handler's error if the message is not at fault.
func (b *batch) blame(c beskedfordeler.Claim, err error) error {
	switch {
	case b.life.Err() != nil:
		return beskedfordeler.Unavailable(err)
	case errors.Is(b.broken, sql.ErrTxDone):
		return beskedfordeler.Halt(errors.New("inbox: the handler committed or rolled back the transaction: leave that to the store, and return nil or an error"))
	}
	fault, err := b.tx.blame(c, err, b.broken)
	if b.isOutage(fault) {
		return beskedfordeler.Unavailable(err)
	}
	return err
}

// blameSilentHandler explains why the writes of a handler that returned nil could not be kept.
func (b *batch) blameSilentHandler(c beskedfordeler.Claim, err error) error {
	const cause = "%w: a statement failed and the handler did not return its error, or it left Rows open: %w"
	if b.broken == nil {
		return fmt.Errorf(cause, beskedfordeler.ErrWritesRefused, err)
	}
	if b.life.Err() != nil || errors.Is(b.broken, sql.ErrTxDone) {
		return b.blame(c, err)
	}
	fault, err := b.tx.blame(c, err, b.broken)
	if b.isOutage(fault) {
		return beskedfordeler.Unavailable(err)
	}
	return fmt.Errorf(cause, beskedfordeler.ErrWritesRefused, err)
}

// isOutage settles a doubt by a write of the store's own. That ends the
// transaction, since the pool may have no other connection.
func (b *batch) isOutage(f fault) bool {
	if f != faultOfEither {
		return f == faultOfDatabase
	}
	if b.broken == nil {
		b.broken = errors.New("the transaction was given up to test the database")
	}
	b.rollback()
	return b.store.CheckRoom(b.life, healthyRoom) != nil
}

func (b *batch) Commit() error {
	defer b.Rollback()
	if b.broken != nil {
		return b.broken
	}
	if err := b.deleteTried(); err != nil {
		return err
	}
	err := b.commit()
	if err != nil && !b.isOutage(b.tx.blameCommit(err)) {
		return fmt.Errorf("%w: %w", beskedfordeler.ErrWritesRefused, err)
	}
	return err
}

func (b *batch) Rollback() {
	defer b.unlock()
	b.rollback()
}
