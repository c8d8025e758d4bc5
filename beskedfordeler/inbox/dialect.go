package inbox

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A Dialect is a kind of database.
type Dialect string

// The dialects.
const (
	SQLite   Dialect = "sqlite"
	Postgres Dialect = "postgres"
)

func (d Dialect) check() error {
	if d != SQLite && d != Postgres {
		return fmt.Errorf("inbox: unknown dialect %q: use %q or %q", string(d), SQLite, Postgres)
	}
	return nil
}

func (d Dialect) checkDurable(ctx context.Context, db *sql.DB) error {
	query, tooLax, remedy := "SELECT least(current_setting('synchronous_commit') <> 'off', current_setting('fsync') <> 'off')::text",
		[]string{"false"}, "set synchronous_commit and fsync to on"
	if d == SQLite {
		query, tooLax, remedy = "PRAGMA synchronous", []string{"0", "1"}, "open it with PRAGMA synchronous = FULL"
	}
	var setting string
	if err := db.QueryRowContext(ctx, query).Scan(&setting); err != nil {
		return fmt.Errorf("reaching the %s database: %w", d, err)
	}
	if slices.Contains(tooLax, setting) {
		return fmt.Errorf("the database commits without waiting for the disk, so a power cut would lose acknowledged messages: %s", remedy)
	}
	return nil
}

// The drivers' errors are known by their methods, so that none is imported.
type (
	postgresError interface {
		error
		SQLState() string
	}
	sqliteError interface {
		error
		Code() int
	}
)

var (
	// Connection, read-only, serialisation and deadlock, resources, lock, shutdown, system, internal.
	postgresOutages = []string{"08", "25006", "40", "53", "55P03", "57P", "58", "XX"}
	// BUSY, LOCKED, NOMEM, READONLY, IOERR, CORRUPT, FULL, CANTOPEN.
	sqliteOutages = []int{5, 6, 7, 8, 10, 11, 13, 14}
	// For drivers whose errors have no Code method. SQLite never translates these.
	sqliteOutageTexts = []string{"database is locked", "readonly database", "disk I/O error", "database or disk is full"}
)

const sqliteConstraint = 19

// isOutage reports whether err is about the database's state, and not about what was asked of it.
func (d Dialect) isOutage(err error) bool {
	if errors.Is(err, driver.ErrBadConn) {
		return true
	}
	if d == Postgres {
		pg, ok := errors.AsType[postgresError](err)
		return ok && slices.ContainsFunc(postgresOutages, func(class string) bool { return strings.HasPrefix(pg.SQLState(), class) })
	}
	if lite, ok := errors.AsType[sqliteError](err); ok {
		return slices.Contains(sqliteOutages, lite.Code()&0xff)
	}
	return slices.ContainsFunc(sqliteOutageTexts, func(text string) bool { return strings.Contains(err.Error(), text) })
}

// isRefusal reports whether the database, in good health, said no to what was written.
func (d Dialect) isRefusal(err error) bool {
	if d == Postgres {
		_, ok := errors.AsType[postgresError](err)
		return ok && !d.isOutage(err)
	}
	if lite, ok := errors.AsType[sqliteError](err); ok {
		return lite.Code()&0xff == sqliteConstraint
	}
	return strings.Contains(err.Error(), "constraint failed")
}
