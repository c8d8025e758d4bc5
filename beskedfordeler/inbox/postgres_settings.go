package inbox

import (
	"context"
	"database/sql"
)

// An identity is the settings that decide which tables a statement finds, and what it may do to them.
type identity struct{ user, role, searchPath string }

const (
	readIdentity statement = `SELECT current_setting('session_authorization'), current_setting('role'), current_setting('search_path')`
	// The user comes first, since setting it resets the role.
	assumeIdentity statement = `SELECT set_config('session_authorization', $1, true), set_config('role', $2, true), set_config('search_path', $3, true)`
)

// sessionSettings are those of the pool's connections before any handler has run.
type sessionSettings struct {
	identity
	// reset is statements that bring them back, each with its semicolon.
	reset string
}

// readSessionSettings also finds what was set after the login, as a pooler does
// with the client's time zone. RESET ALL would lose that, and leaves the role alone.
func readSessionSettings(ctx context.Context, d *postgresDatabase) (s sessionSettings, err error) {
	err = d.query(ctx, readIdentity, nil, func(rows *sql.Rows) error { return rows.Scan(&s.user, &s.role, &s.searchPath) })
	if err != nil {
		return s, err
	}
	err = d.query(ctx, `SELECT format('SET SESSION AUTHORIZATION %L; SET role = %L; RESET ALL; ', $1::text, $2::text)
		|| coalesce((SELECT 'SELECT ' || string_agg(format('set_config(%L, %L, false)', name, current_setting(name)), ', ') || '; '
			FROM pg_settings WHERE source = 'session' AND name NOT LIKE 'transaction%'), '')`,
		[]any{s.user, s.role}, func(rows *sql.Rows) error { return rows.Scan(&s.reset) })
	return s, err
}

func (t *postgresTx) asStore(f func() error) error {
	if !t.altered {
		return f()
	}
	var handlers identity
	if err := t.scanRow(readIdentity, nil, &handlers.user, &handlers.role, &handlers.searchPath); err != nil {
		return err
	}
	if handlers == t.database.settings.identity {
		return f()
	}
	if err := t.assume(t.database.settings.identity); err != nil {
		return err
	}
	if err := f(); err != nil {
		return err
	}
	return t.assume(handlers)
}

func (t *postgresTx) assume(who identity) error {
	_, err := t.exec(assumeIdentity, who.user, who.role, who.searchPath)
	return err
}
