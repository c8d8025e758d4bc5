package inbox

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// A writeTx is a transaction that writes the store's tables.
type writeTx struct {
	transaction
	tried []beskedfordeler.Key // whose attempts go with the commit
}

func (s *Store) write(ctx context.Context, f func(*writeTx) error) error {
	tx, err := s.database.begin(ctx)
	if err != nil {
		return err
	}
	defer tx.rollback()
	t := &writeTx{transaction: tx}
	if err := f(t); err != nil {
		return err
	}
	return t.finish()
}

// change returns how many rows the statement changed.
func (t *writeTx) change(s statement, args ...any) (int, error) {
	result, err := t.exec(s, args...)
	if err != nil {
		return 0, err
	}
	rows, err := result.RowsAffected()
	return int(rows), err
}

// claim records c's key, unless it is known or c is in quarantine.
func (t *writeTx) claim(c beskedfordeler.Claim) (fresh bool, err error) {
	rows, err := t.change(claimKey, c.Key[:], c.Fingerprint[:], c.Dueslag, time.Now().UnixMilli(), barringID(c))
	return rows == 1, err
}

func (t *writeTx) settle(c beskedfordeler.Claim) {
	if c.Tried {
		t.tried = append(t.tried, c.ID)
	}
}

// finish deletes the settled claims' attempts, and commits.
func (t *writeTx) finish() error {
	if err := t.deleteTried(); err != nil {
		return err
	}
	return t.commit()
}

func (t *writeTx) deleteTried() error {
	if len(t.tried) == 0 {
		return nil
	}
	slices.SortFunc(t.tried, compareKeys)
	return t.asStore(func() error {
		for _, id := range t.tried {
			if _, err := t.exec(deleteAttempts, id[:]); err != nil {
				return err
			}
		}
		return nil
	})
}

// compareKeys gives the order in which rows of attempts are written, to keep transactions from deadlocking.
func compareKeys(a, b beskedfordeler.Key) int { return bytes.Compare(a[:], b[:]) }
