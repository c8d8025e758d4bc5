package inbox

import (
	"context"
	"database/sql"
	"errors"
	"strings"
)

const entryColumns = "id, dueslag, message_key, besked_id, reason, detail, received_ms, replay"

// statements are prepared once for each connection that uses them.
type statements struct {
	claim, judge, pruneKeys                                 *sql.Stmt
	getAttempts, putAttempts, deleteAttempts, pruneAttempts *sql.Stmt
	getEntry, putEntry, markEntry, deleteEntry              *sql.Stmt

	lockKeys           *sql.Stmt // PostgreSQL only
	savepoint, release *sql.Stmt // SQLite only

	all []*sql.Stmt
}

func (s *statements) prepare(ctx context.Context, db *sql.DB, dialect Dialect) error {
	queries := map[**sql.Stmt]string{
		// The row count tells a duplicate; an error would end a PostgreSQL transaction.
		&s.claim: `INSERT INTO dueslag_keys (message_key, fingerprint, dueslag, written_ms)
			SELECT $1, $2, $3, $4 WHERE NOT EXISTS (SELECT 1 FROM dueslag_quarantine WHERE id = $5)
			ON CONFLICT (message_key) DO NOTHING`,
		&s.judge: `SELECT (SELECT fingerprint FROM dueslag_keys WHERE message_key = $1),
			EXISTS (SELECT 1 FROM dueslag_quarantine WHERE id = $2)`,
		&s.pruneKeys: `DELETE FROM dueslag_keys WHERE written_ms < $1 AND message_key IN
			(SELECT message_key FROM dueslag_keys WHERE written_ms < $1 AND dueslag = $3 ORDER BY written_ms LIMIT $2)`,

		&s.getAttempts: `SELECT failures, trying_ns, last_failure_ms, unfinished FROM dueslag_attempts WHERE id = $1`,
		&s.putAttempts: `INSERT INTO dueslag_attempts (id, failures, trying_ns, last_failure_ms, unfinished, written_ms)
			VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (id) DO UPDATE SET
			failures = $2, trying_ns = $3, last_failure_ms = $4, unfinished = $5, written_ms = $6`,
		&s.deleteAttempts: `DELETE FROM dueslag_attempts WHERE id = $1`,
		&s.pruneAttempts: `DELETE FROM dueslag_attempts WHERE written_ms < $1 AND id IN
			(SELECT id FROM dueslag_attempts WHERE written_ms < $1 LIMIT $2)`,

		&s.getEntry: `SELECT ` + entryColumns + `, properties, body FROM dueslag_quarantine WHERE id = $1`,
		&s.putEntry: `INSERT INTO dueslag_quarantine (` + entryColumns + `, properties, body)
			VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) ON CONFLICT (id) DO UPDATE SET dueslag = $2, message_key = $3,
			besked_id = $4, reason = $5, detail = $6, received_ms = $7, replay = $8, properties = $9, body = $10`,
		&s.markEntry:   `UPDATE dueslag_quarantine SET replay = TRUE WHERE id = $1`,
		&s.deleteEntry: `DELETE FROM dueslag_quarantine WHERE id = $1`,
	}
	if dialect == Postgres {
		queries[&s.lockKeys] = `SELECT pg_advisory_xact_lock(k) FROM unnest(string_to_array($1, ',')::bigint[]) AS k`
	} else {
		queries[&s.savepoint], queries[&s.release] = savepoint, release
	}
	for field, query := range queries {
		stmt, err := db.PrepareContext(ctx, dialect.spell(query))
		if err != nil {
			return errors.Join(err, s.close())
		}
		*field, s.all = stmt, append(s.all, stmt)
	}
	return nil
}

func (s *statements) close() (err error) {
	for _, stmt := range s.all {
		err = errors.Join(err, stmt.Close())
	}
	return err
}

// spell numbers the parameters as the database does: to SQLite, $1 is a name.
func (d Dialect) spell(query string) string {
	if d == SQLite {
		return strings.ReplaceAll(query, "$", "?")
	}
	return query
}
