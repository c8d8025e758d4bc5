package inbox

import "database/sql"

// A statement is SQL that both dialects understand, with parameters from $1.
type statement string

const (
	// The row count tells a duplicate; an error would end a PostgreSQL transaction.
	claimKey statement = `INSERT INTO dueslag_keys (message_key, fingerprint, dueslag, written_ms)
		SELECT $1, $2, $3, $4 WHERE NOT EXISTS (SELECT 1 FROM dueslag_quarantine WHERE id = $5)
		ON CONFLICT (message_key) DO NOTHING`
	judgeKey statement = `SELECT (SELECT fingerprint FROM dueslag_keys WHERE message_key = $1),
		EXISTS (SELECT 1 FROM dueslag_quarantine WHERE id = $2)`
	pruneKeys statement = `DELETE FROM dueslag_keys WHERE written_ms < $1 AND message_key IN
		(SELECT message_key FROM dueslag_keys WHERE written_ms < $1 AND dueslag = $3 ORDER BY written_ms LIMIT $2)`

	getAttempts statement = `SELECT failures, trying_ns, last_failure_ms, unfinished FROM dueslag_attempts WHERE id = $1`
	putAttempts statement = `INSERT INTO dueslag_attempts (id, failures, trying_ns, last_failure_ms, unfinished, written_ms)
		VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (id) DO UPDATE SET
		failures = $2, trying_ns = $3, last_failure_ms = $4, unfinished = $5, written_ms = $6`
	deleteAttempts statement = `DELETE FROM dueslag_attempts WHERE id = $1`
	pruneAttempts  statement = `DELETE FROM dueslag_attempts WHERE written_ms < $1 AND id IN
		(SELECT id FROM dueslag_attempts WHERE written_ms < $1 LIMIT $2)`

	entryColumns = "id, dueslag, message_key, besked_id, reason, detail, received_ms, replay"

	getEntry statement = `SELECT ` + entryColumns + `, ` + arrivalOfRow + `, properties, body FROM dueslag_quarantine WHERE id = $1`
	putEntry statement = `INSERT INTO dueslag_quarantine AS stored (` + entryColumns + `, properties, body)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) ON CONFLICT (id) DO UPDATE SET dueslag = $2, message_key = $3,
		besked_id = $4, reason = $5, detail = $6, received_ms = $7, replay = $8, body = $10, properties = ` + propertiesKeepingPlace
	markEntry   statement = `UPDATE dueslag_quarantine SET replay = TRUE WHERE id = $1`
	deleteEntry statement = `DELETE FROM dueslag_quarantine WHERE id = $1`

	savepoint  = "SAVEPOINT dueslag_message"
	release    = "RELEASE SAVEPOINT dueslag_message"
	rollbackTo = "ROLLBACK TO SAVEPOINT dueslag_message"
)

func scanAll(rows *sql.Rows, scan func(*sql.Rows) error) error {
	defer rows.Close()
	for rows.Next() {
		if err := scan(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}
