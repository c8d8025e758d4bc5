package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/pflag"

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
	return store, storeError(err)
}

// storeError tells a database that is out of reach, which may pass, from a mistake.
func storeError(err error) error {
	_, unreachable := errors.AsType[*net.OpError](err)
	if unreachable || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		return fmt.Errorf("--store cannot be reached: %w", err)
	}
	return badFlag("store", err)
}

// openExisting creates neither a file nor tables.
func (p storePlace) openExisting(ctx context.Context) (*inbox.Store, error) {
	exists, err := p.exists(ctx)
	if err != nil {
		return nil, storeError(err)
	}
	if !exists {
		return nil, usagef("there is no store in %s: give the --store that consume or listen uses", p)
	}
	return p.open(ctx)
}

func (p storePlace) exists(ctx context.Context) (exists bool, err error) {
	driver, source, query := "pgx", p.url, "SELECT to_regclass('dueslag_format') IS NOT NULL"
	if p.url == "" {
		if info, err := os.Stat(p.path); errors.Is(err, fs.ErrNotExist) || err == nil && info.IsDir() {
			return false, nil
		}
		uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(p.path), "/"), RawQuery: "mode=rw&_pragma=busy_timeout(10000)"}
		driver, source, query = "sqlite", uri.String(), "SELECT count(*) > 0 FROM sqlite_master WHERE name = 'dueslag_format'"
	} else if _, err := pgx.ParseConfig(p.url); err != nil {
		return true, nil // opening it says what is wrong, without quoting the URL
	}
	db, err := sql.Open(driver, source)
	if err != nil {
		return false, err
	}
	defer db.Close()
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	err = db.QueryRowContext(ctx, query).Scan(&exists)
	return exists, err
}
