package inbox

import (
	"context"
	"crypto/rand"
	"database/sql"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/internal/redact"
)

// Quarantine returns the messages that were set aside.
func (s *Store) Quarantine() beskedfordeler.Quarantine { return quarantine{s} }

type quarantine struct{ *Store }

func (q quarantine) List(ctx context.Context, f beskedfordeler.Filter) ([]beskedfordeler.Entry, error) {
	from, args := selection(f)
	query := "SELECT " + entryColumns + ", " + arrivalOfRow + from + " ORDER BY " + arrivalOrder(q.database)
	if f.Limit > 0 {
		query += fmt.Sprintf(" LIMIT %d", f.Limit)
	}
	var list []beskedfordeler.Entry
	err := q.database.query(ctx, statement(query), args, func(rows *sql.Rows) error {
		e, err := scanEntry(rows)
		list = append(list, e)
		return err
	})
	if err != nil {
		return nil, err
	}
	return list, nil
}

func (q quarantine) Count(ctx context.Context, f beskedfordeler.Filter) (n int, err error) {
	from, args := selection(f)
	err = q.database.query(ctx, statement("SELECT count(*)"+from), args, func(rows *sql.Rows) error { return rows.Scan(&n) })
	return n, err
}

func selection(f beskedfordeler.Filter) (from string, args []any) {
	from = " FROM dueslag_quarantine WHERE TRUE"
	if f.Dueslag != "" {
		args = append(args, strings.ToLower(f.Dueslag))
		from += fmt.Sprintf(" AND dueslag = $%d", len(args))
	}
	if f.Reason != "" {
		args = append(args, string(f.Reason))
		from += fmt.Sprintf(" AND reason = $%d", len(args))
	}
	if f.Replay {
		from += " AND replay = TRUE"
	}
	return from, args
}

func (q quarantine) Get(ctx context.Context, id beskedfordeler.Key) (e beskedfordeler.Entry, err error) {
	var properties, body []byte
	found := false
	err = q.database.query(ctx, getEntry, []any{id[:]}, func(rows *sql.Rows) (err error) {
		found = true
		e, err = scanEntry(rows, &properties, &body)
		return err
	})
	if err != nil {
		return e, err
	}
	if !found {
		return e, beskedfordeler.ErrNoEntry
	}
	e.Body = body
	return e, json.Unmarshal(properties, &e.Properties)
}

// scanEntry reads entryColumns and the arrival, and then any further columns into rest.
func scanEntry(rows *sql.Rows, rest ...any) (e beskedfordeler.Entry, err error) {
	var id, key []byte
	var received int64
	var arrival string
	err = rows.Scan(append([]any{&id, &e.Dueslag, &key, &e.BeskedID, &e.Reason, &e.Detail, &received, &e.Replay, &arrival}, rest...)...)
	copy(e.ID[:], id)
	copy(e.Key[:], key)
	e.Received = receivedAt(received, arrival)
	return e, err
}

// CheckRoom implements [beskedfordeler.RoomChecker]. The entry is random, so that
// it takes all its room, and is deleted in the transaction that writes it.
func (s *Store) CheckRoom(ctx context.Context, bytes int) error {
	e := beskedfordeler.Entry{Body: make([]byte, bytes)}
	rand.Read(e.ID[:])
	rand.Read(e.Body)
	return s.write(ctx, func(tx *writeTx) error {
		if err := s.put(tx, e); err != nil {
			return err
		}
		_, err := tx.exec(deleteEntry, e.ID[:])
		return err
	})
}

func (q quarantine) Put(ctx context.Context, e beskedfordeler.Entry) error {
	return q.write(ctx, func(tx *writeTx) error { return q.put(tx, e) })
}

func (s *Store) put(t *writeTx, e beskedfordeler.Entry) error {
	properties, err := json.Marshal(e.Properties)
	if err != nil {
		return err
	}
	if e.Body == nil {
		e.Body = []byte{} // nil would be NULL
	}
	t.settle(beskedfordeler.Claim{ID: e.ID, Tried: true})
	// PostgreSQL refuses NUL and invalid UTF-8 in text, and an entry must never be refused.
	_, err = t.exec(putEntry, e.ID[:], e.Dueslag, e.Key[:], redact.Printable(e.BeskedID), string(e.Reason),
		redact.Printable(e.Detail), e.Received.UnixMilli(), e.Replay, s.arrivals.stamp(properties, e.Received), e.Body)
	return err
}

func (q quarantine) Replay(ctx context.Context, id beskedfordeler.Key) error {
	var unplaced bool
	if err := q.database.query(ctx, lacksArrival, []any{id[:]}, func(rows *sql.Rows) error { return rows.Scan(&unplaced) }); err != nil {
		return err
	}
	return q.write(ctx, func(tx *writeTx) error {
		if unplaced {
			if _, err := tx.exec(fixArrivals(q.database), id[:]); err != nil {
				return err
			}
		}
		return tx.changeEntry(markEntry, id)
	})
}

func (q quarantine) Purge(ctx context.Context, id beskedfordeler.Key) error {
	return q.write(ctx, func(tx *writeTx) error { return tx.changeEntry(deleteEntry, id) })
}

func (t *writeTx) changeEntry(s statement, id beskedfordeler.Key) error {
	rows, err := t.change(s, id[:])
	if err == nil && rows == 0 {
		return beskedfordeler.ErrNoEntry
	}
	return err
}
