package sink

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgconn"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
)

const (
	columns = "message_key, dueslag, besked_id, transaktions_id, beskedtype, received, body"

	createTable = `CREATE TABLE IF NOT EXISTS %s (
	id %s,
	message_key text NOT NULL,
	dueslag text NOT NULL,
	besked_id text NOT NULL,
	transaktions_id text NOT NULL,
	beskedtype text NOT NULL,
	received %s NOT NULL,
	body %s NOT NULL
)`
	// maxName is where PostgreSQL would cut a name without a word.
	maxName = 63
)

// NewTable returns a handler that inserts each message in the store's
// transaction. It creates the table if it is missing, and checks that it can be written.
func NewTable(ctx context.Context, store *inbox.Store, name string) (beskedfordeler.Handler, error) {
	table, err := quoteTable(name, store.Dialect())
	if err != nil {
		return nil, err
	}
	if err := prepareTable(ctx, store, table); err != nil {
		return nil, err
	}
	insert := "INSERT INTO " + table + " (" + columns + ") VALUES ($1, $2, $3, $4, $5, $6, $7)"
	return store.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
		_, err := tx.ExecContext(ctx, insert, m.Key.String(), m.Dueslag, m.BeskedID.Value(),
			m.Beskedkuvert.Leveranceinformation.TransaktionsID.Value(), m.Beskedtype().Value(),
			m.Received.UTC().Format("2006-01-02T15:04:05.000Z"), m.Raw())
		if mayBeAboutRow(err) {
			return err
		}
		return beskedfordeler.Unavailable(err)
	}), nil
}

func prepareTable(ctx context.Context, store *inbox.Store, table string) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	insertNothing := func() error {
		_, err := store.DB().ExecContext(ctx, "INSERT INTO "+table+" ("+columns+") SELECT NULL, NULL, NULL, NULL, NULL, NULL, NULL WHERE false")
		return err
	}
	if insertNothing() == nil {
		return nil // without asking for the right to create
	}
	create := fmt.Sprintf(createTable, table, "integer PRIMARY KEY AUTOINCREMENT", "text", "blob")
	if store.Dialect() == inbox.Postgres {
		create = fmt.Sprintf(createTable, table, "bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY", "timestamptz", "bytea")
	}
	_, createErr := store.DB().ExecContext(ctx, create)
	switch err := insertNothing(); {
	case err == nil:
		return nil // even if a replica won the race to create it
	case createErr != nil:
		return fmt.Errorf("%s cannot be written (%w) or created (%w)", table, err, createErr)
	default:
		return fmt.Errorf("%s exists but cannot be written (%w): it needs the columns %s; add them, or name a new table", table, err, columns)
	}
}

// quoteTable takes the name letter for letter, except that on PostgreSQL a dot ends a schema's name.
func quoteTable(name string, dialect inbox.Dialect) (string, error) {
	parts := []string{name}
	if dialect == inbox.Postgres {
		parts = strings.SplitN(name, ".", 2)
	}
	for i, part := range parts {
		if part == "" || len(part) > maxName || !utf8.ValidString(part) || strings.ContainsFunc(part, unicode.IsControl) {
			return "", fmt.Errorf("a name must have 1 to %d bytes of UTF-8, and no control characters", maxName)
		}
		parts[i] = `"` + strings.ReplaceAll(part, `"`, `""`) + `"`
	}
	return strings.Join(parts, "."), nil
}

// mayBeAboutRow tells a constraint or trigger that objects to this one message from
// a fault that all would meet, such as a dropped table. A timeout or an
// internal error can be either, and the store finds out which.
func mayBeAboutRow(err error) bool {
	if pg, ok := errors.AsType[*pgconn.PgError](err); ok {
		const dataException, integrityViolation, limitExceeded, intervention, raised, internal = "22", "23", "54", "57", "P0", "XX"
		switch pg.Code[:min(2, len(pg.Code))] {
		case dataException, integrityViolation, limitExceeded, intervention, raised, internal:
			return true
		}
	}
	lite, ok := errors.AsType[*sqlite.Error](err)
	return ok && lite.Code()&0xff == sqlite3.SQLITE_CONSTRAINT
}
