package inbox

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"strings"
	"time"
)

// Format is the version of the tables that this release writes.
const Format = 1

// ErrNewerFormat says that a later release has migrated the database. It is left untouched.
var ErrNewerFormat = errors.New("the store has a newer format than this release knows")

//go:embed migrations
var migrations embed.FS

const (
	createFormatTable = "CREATE TABLE IF NOT EXISTS dueslag_format (version integer NOT NULL PRIMARY KEY);\n"
	readFormat        = "SELECT coalesce(max(version), 0) FROM dueslag_format"
)

// MigrationSQL returns the script that takes a database from the given format,
// 0 for one without a store, to [Format]. Once an administrator has run it, the
// store needs no right but to read and write its tables.
func MigrationSQL(dialect Dialect, from int) (string, error) {
	steps, err := migrationSteps(dialect, from)
	if err != nil {
		return "", err
	}
	return "BEGIN;\n\n" + createFormatTable + steps + "\nCOMMIT;\n", nil
}

func migrationSteps(dialect Dialect, from int) (string, error) {
	if err := dialect.check(); err != nil {
		return "", err
	}
	if from < 0 {
		return "", fmt.Errorf("there is no format %d: use 0 for a database without a store", from)
	}
	if from > Format {
		return "", fmt.Errorf("%w: it is %d, and this release reads up to %d: upgrade this program", ErrNewerFormat, from, Format)
	}
	var script strings.Builder
	for version := from + 1; version <= Format; version++ {
		step, err := migrations.ReadFile(fmt.Sprintf("migrations/%s/%03d.sql", dialect, version))
		if err != nil {
			return "", err
		}
		fmt.Fprintf(&script, "\n%s\nINSERT INTO dueslag_format (version) VALUES (%d);\n", step, version)
	}
	return script.String(), nil
}

// migrate writes nothing to a database that is up to date, or too new.
func (s *Store) migrate(ctx context.Context) error {
	conn, err := s.db.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()

	format, err := s.format(ctx, conn)
	if err != nil {
		return fmt.Errorf("reading the store's format: %w", err)
	}
	if steps, err := migrationSteps(s.dialect, format); err != nil || steps == "" {
		return err
	}
	if err := s.migrateLocked(ctx, conn); err != nil {
		// There may be nothing to roll back. The rollback must be tried even if ctx has ended.
		undoing, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_, _ = conn.ExecContext(undoing, "ROLLBACK")
		return fmt.Errorf("migrating from format %d (an administrator can do it with the script from `dueslag migrations`): %w", format, err)
	}
	return nil
}

func (s *Store) format(ctx context.Context, conn *sql.Conn) (format int, err error) {
	query, _ := s.database.formatSQL()
	var exists bool
	if err := conn.QueryRowContext(ctx, query).Scan(&exists); err != nil || !exists {
		return 0, err
	}
	err = conn.QueryRowContext(ctx, readFormat).Scan(&format)
	return format, err
}

// migrateLocked reads the format again under a lock, since replicas start together.
func (s *Store) migrateLocked(ctx context.Context, conn *sql.Conn) error {
	_, begin := s.database.formatSQL()
	for _, statement := range []string{begin, createFormatTable} {
		if _, err := conn.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	var format int
	if err := conn.QueryRowContext(ctx, readFormat).Scan(&format); err != nil {
		return err
	}
	steps, err := migrationSteps(s.dialect, format)
	if err != nil {
		return err
	}
	_, err = conn.ExecContext(ctx, steps+"COMMIT")
	return err
}
