package inbox

import (
	"context"
	"crypto/rand"
	"database/sql"
	"encoding/json"
	"errors"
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
	query := "SELECT " + entryColumns + from + " ORDER BY received_ms, id"
	if f.Limit > 0 {
		query += fmt.Sprintf(" LIMIT %d", f.Limit)
	}
	rows, err := q.db.QueryContext(ctx, q.dialect.spell(query), args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var list []beskedfordeler.Entry
	for rows.Next() {
		e, err := scanEntry(rows.Scan)
		if err != nil {
			return nil, err
		}
		list = append(list, e)
	}
	return list, rows.Err()
}

func (q quarantine) Count(ctx context.Context, f beskedfordeler.Filter) (n int, err error) {
	from, args := selection(f)
	err = q.db.QueryRowContext(ctx, q.dialect.spell("SELECT count(*)"+from), args...).Scan(&n)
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

func (q quarantine) Get(ctx context.Context, id beskedfordeler.Key) (beskedfordeler.Entry, error) {
	var properties, body []byte
	e, err := scanEntry(q.stmts.getEntry.QueryRowContext(ctx, id[:]).Scan, &properties, &body)
	if errors.Is(err, sql.ErrNoRows) {
		return e, beskedfordeler.ErrNoEntry
	}
	if err != nil {
		return e, err
	}
	e.Body = body
	return e, json.Unmarshal(properties, &e.Properties)
}

// scanEntry reads entryColumns, and then any further ones into rest.
func scanEntry(scan func(...any) error, rest ...any) (e beskedfordeler.Entry, err error) {
	var id, key []byte
	var received int64
	err = scan(append([]any{&id, &e.Dueslag, &key, &e.BeskedID, &e.Reason, &e.Detail, &received, &e.Replay}, rest...)...)
	copy(e.ID[:], id)
	copy(e.Key[:], key)
	e.Received = fromMillis(received)
	return e, err
}

// CheckRoom implements [beskedfordeler.RoomChecker]. The entry is random, so that
// it takes all its room, and is deleted in the transaction that writes it.
func (s *Store) CheckRoom(ctx context.Context, bytes int) error {
	e := beskedfordeler.Entry{Body: make([]byte, bytes)}
	rand.Read(e.ID[:])
	rand.Read(e.Body)
	return s.write(ctx, func(tx *writeTx) error {
		if err := tx.putEntry(e); err != nil {
			return err
		}
		_, err := tx.exec(s.stmts.deleteEntry, e.ID[:])
		return err
	})
}

func (q quarantine) Put(ctx context.Context, e beskedfordeler.Entry) error {
	return q.write(ctx, func(tx *writeTx) error { return tx.putEntry(e) })
}

func (t *writeTx) putEntry(e beskedfordeler.Entry) error {
	properties, err := json.Marshal(e.Properties)
	if err != nil {
		return err
	}
	if e.Body == nil {
		e.Body = []byte{} // nil would be NULL
	}
	t.settle(beskedfordeler.Claim{ID: e.ID, Tried: true})
	// PostgreSQL refuses NUL and invalid UTF-8 in text, and an entry must never be refused.
	_, err = t.exec(t.stmts.putEntry, e.ID[:], e.Dueslag, e.Key[:], redact.Printable(e.BeskedID), string(e.Reason),
		redact.Printable(e.Detail), e.Received.UnixMilli(), e.Replay, string(properties), e.Body)
	return err
}

func (q quarantine) Replay(ctx context.Context, id beskedfordeler.Key) error {
	return q.change(ctx, q.stmts.markEntry, id)
}

func (q quarantine) Purge(ctx context.Context, id beskedfordeler.Key) error {
	return q.change(ctx, q.stmts.deleteEntry, id)
}

func (q quarantine) change(ctx context.Context, stmt *sql.Stmt, id beskedfordeler.Key) error {
	return q.write(ctx, func(tx *writeTx) error {
		rows, err := tx.exec(stmt, id[:])
		if err == nil && rows == 0 {
			return beskedfordeler.ErrNoEntry
		}
		return err
	})
}
