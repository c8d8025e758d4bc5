package inbox

import (
	"context"
	"database/sql"
	"maps"
	"slices"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// Attempts implements [beskedfordeler.Store].
func (s *Store) Attempts(ctx context.Context, ids []beskedfordeler.Key) (map[beskedfordeler.Key]beskedfordeler.Attempts, error) {
	records := map[beskedfordeler.Key]beskedfordeler.Attempts{}
	for _, id := range ids {
		err := s.database.query(ctx, getAttempts, []any{id[:]}, func(rows *sql.Rows) error {
			var a beskedfordeler.Attempts
			var lastFailure int64
			err := rows.Scan(&a.Failures, &a.Trying, &lastFailure, &a.Unfinished)
			a.LastFailure = fromMillis(lastFailure)
			records[id] = a
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return records, nil
}

// SaveAttempts implements [beskedfordeler.Store].
func (s *Store) SaveAttempts(ctx context.Context, records map[beskedfordeler.Key]beskedfordeler.Attempts) error {
	return s.write(ctx, func(tx *writeTx) error {
		for _, id := range slices.SortedFunc(maps.Keys(records), compareKeys) {
			a := records[id]
			_, err := tx.exec(putAttempts, id[:], a.Failures, int64(a.Trying), a.LastFailure.UnixMilli(), a.Unfinished, time.Now().UnixMilli())
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// DeleteAttempts implements [beskedfordeler.AttemptsDeleter].
func (s *Store) DeleteAttempts(ctx context.Context, ids []beskedfordeler.Key) error {
	return s.write(ctx, func(tx *writeTx) error {
		tx.tried = slices.Clone(ids)
		return nil
	})
}

func fromMillis(ms int64) time.Time { return time.UnixMilli(ms).UTC() }
