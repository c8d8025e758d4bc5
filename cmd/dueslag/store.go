package main

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/spf13/pflag"
	sqlitedriver "modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/postgres"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/sqlite"
)

var (
	postgresURL = regexp.MustCompile(`^postgres(ql)?://`)
	// otherDatabase must not become the name of a file, least of all with its password.
	otherDatabase = regexp.MustCompile(`(?i)://|^(postgres(ql)?|sqlite3?|file|jdbc):|^:memory:$|(^|[ ;])(host|server|dbname|password)=`)
)

func registerStore(flags *pflag.FlagSet, target *string) {
	flags.StringVar(target, "store", "", "the `STORE` of keys and quarantine: a SQLite file or postgres://... (default dueslag/inbox.db in the user's state folder)")
}

// A storePlace is a PostgreSQL URL or the absolute path of a SQLite file.
type storePlace struct{ url, path string }

func (a *app) findStore(flag string) (storePlace, error) {
	switch {
	case postgresURL.MatchString(flag):
		return storePlace{url: flag}, nil
	case otherDatabase.MatchString(flag):
		return storePlace{}, usagef("--store must be the path of a SQLite file, or a URL that begins with postgres://")
	case flag == "":
		dir := stateDir(runtime.GOOS, a.getenv)
		if dir == "" {
			return storePlace{}, usagef("--store is missing, and this user has no home folder for the default: name a SQLite file or a postgres:// URL")
		}
		flag = filepath.Join(dir, "dueslag", "inbox.db")
	}
	path, err := filepath.Abs(flag)
	return storePlace{path: path}, badFlag("store", err)
}

// stateDir returns "" where the user has none.
func stateDir(goos string, getenv func(string) string) string {
	home := getenv("HOME")
	switch xdg := getenv("XDG_STATE_HOME"); {
	case filepath.IsAbs(xdg):
		return xdg
	case goos == "windows":
		return getenv("LocalAppData")
	case home == "":
		return ""
	case goos == "darwin":
		return filepath.Join(home, "Library", "Application Support")
	}
	return filepath.Join(home, ".local", "state")
}

// String leaves out a URL's credentials.
func (p storePlace) String() string {
	if p.url == "" {
		return p.path
	}
	config, err := pgx.ParseConfig(p.url)
	if err != nil {
		return "PostgreSQL"
	}
	return fmt.Sprintf("the database %s at %s:%d", config.Database, config.Host, config.Port)
}

func (p storePlace) open(ctx context.Context) (store *inbox.Store, err error) {
	if p.url != "" {
		store, err = postgres.Open(ctx, p.url)
	} else {
		store, err = sqlite.Open(ctx, p.path)
	}
	return store, databaseError("store", err)
}

// databaseError blames the flag only for a mistake, since a supervisor does not
// start the command again after one.
func databaseError(flag string, err error) error {
	if mayPass(err) {
		return fmt.Errorf("--store is unavailable: %w", err)
	}
	return badFlag(flag, err)
}

// mayPass is true of a database that is out of reach, starting, read-only, busy or full.
func mayPass(err error) bool {
	if states := sqlStates(err); len(states) > 0 {
		const connection, readOnly, rolledBack, resources, locked, intervention, system = "08", "25006", "40", "53", "55P03", "57", "58"
		return slices.ContainsFunc([]string{connection, readOnly, rolledBack, resources, locked, intervention, system}, func(class string) bool {
			return slices.ContainsFunc(states, func(state string) bool { return strings.HasPrefix(state, class) })
		})
	}
	if lite, ok := errors.AsType[*sqlitedriver.Error](err); ok {
		return slices.Contains([]int{sqlite3.SQLITE_BUSY, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR}, lite.Code()&0xff)
	}
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	_, lost := errors.AsType[*net.OpError](err)
	passing := []error{io.ErrUnexpectedEOF, driver.ErrBadConn, syscall.ENOSPC, context.DeadlineExceeded, context.Canceled}
	return connecting || lost || slices.ContainsFunc(passing, func(kind error) bool { return errors.Is(err, kind) })
}

// sqlStates returns the code of every error of PostgreSQL's in err's tree.
func sqlStates(err error) (states []string) {
	switch err := err.(type) { //nolint:errorlint // this is the walk
	case *pgconn.PgError:
		return []string{err.Code}
	case interface{ Unwrap() error }:
		return sqlStates(err.Unwrap())
	case interface{ Unwrap() []error }:
		for _, cause := range err.Unwrap() {
			states = append(states, sqlStates(cause)...)
		}
	}
	return states
}

// openExisting creates neither a file nor tables.
func (p storePlace) openExisting(ctx context.Context) (*inbox.Store, error) {
	exists, err := p.exists(ctx)
	if err != nil {
		return nil, databaseError("store", err)
	}
	if !exists {
		return nil, usagef("there is no store in %s: give the --store that consume or listen uses", p)
	}
	return p.open(ctx)
}

func (p storePlace) exists(ctx context.Context) (exists bool, err error) {
	var db *sql.DB
	query := "SELECT to_regclass('dueslag_format') IS NOT NULL"
	if p.url == "" {
		if info, err := os.Stat(p.path); errors.Is(err, fs.ErrNotExist) || err == nil && info.IsDir() {
			return false, nil
		}
		uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(p.path), "/"), RawQuery: "mode=rw&_pragma=busy_timeout(10000)"}
		if db, err = sql.Open("sqlite", uri.String()); err != nil {
			return false, err
		}
		query = "SELECT count(*) > 0 FROM sqlite_master WHERE name = 'dueslag_format'"
	} else {
		config, err := pgx.ParseConfig(p.url)
		if err != nil {
			return true, nil // opening it says what is wrong, without quoting the URL
		}
		delete(config.RuntimeParams, "pool_max_conns") // the store's, and unknown to the server
		db = stdlib.OpenDB(*config)
	}
	defer db.Close()
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	err = db.QueryRowContext(ctx, query).Scan(&exists)
	return exists, err
}
