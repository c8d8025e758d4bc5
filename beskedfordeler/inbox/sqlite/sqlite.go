// Package sqlite opens an [inbox.Store] in a SQLite file. It needs no cgo.
package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/internal/opened"
)

const busyTimeout = 10 * time.Second

var settings = url.Values{
	"_txlock": {"immediate"},
	"_pragma": {
		fmt.Sprintf("busy_timeout(%d)", busyTimeout.Milliseconds()),
		"synchronous(FULL)",
		"fullfsync(ON)", // on macOS, fsync alone stops at the drive's cache
		// Keys are random, so each dirties a page of its own. Rarer checkpoints copy a page fewer times.
		"wal_autocheckpoint(8000)",
		"foreign_keys(ON)",
		"temp_store(MEMORY)",  // savepoints' journals
		"secure_delete(FAST)", // overwrites what is purged, where that costs no extra I/O
	},
}

// Open opens the store at path, in WAL mode and with a full sync at each
// commit. A missing file is created with mode 0600, in folders of mode 0700.
// The file must be on a local disk.
func Open(ctx context.Context, path string) (*inbox.Store, error) {
	store, err := open(ctx, path)
	if code(err) == sqlite3.SQLITE_NOTADB {
		return nil, fmt.Errorf("%q is not a SQLite database: name another file", path)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the store %q: %w", path, err)
	}
	return store, nil
}

func open(ctx context.Context, path string) (*inbox.Store, error) {
	if path == "" || path == ":memory:" {
		return nil, errors.New("a store must be a file: in a test, use beskedfordeler.NewMemoryStore")
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if err := createPrivately(path); err != nil {
		return nil, err
	}
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: settings.Encode()}
	db, err := sql.Open("sqlite", uri.String())
	if err != nil {
		return nil, err
	}
	db.SetMaxIdleConns(4)
	store, err := inbox.Adopt(opened.Here(ctx), db, inbox.SQLite)
	if err != nil {
		return nil, err
	}
	// Only now, so that a file of a newer format is left as it was.
	if err := useWAL(ctx, db); err != nil {
		return nil, errors.Join(err, store.Close())
	}
	return store, nil
}

// createPrivately forestalls SQLite's mode 0644; the WAL inherits the file's. It
// never opens a file that exists, since closing it would drop this process's locks on it.
func createPrivately(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		return f.Close()
	}
	if info, statErr := os.Stat(path); statErr == nil && info.IsDir() {
		return errors.New("it is a folder: name a file in it")
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}

// useWAL retries by itself, because this change of mode does not use the busy timeout.
func useWAL(ctx context.Context, db *sql.DB) error {
	for deadline := time.Now().Add(busyTimeout); ; time.Sleep(5 * time.Millisecond) {
		var mode string
		err := db.QueryRowContext(ctx, "PRAGMA journal_mode = WAL").Scan(&mode)
		if err == nil && mode != "wal" {
			return errors.New("the file system does not support SQLite's WAL: use a local disk")
		}
		if code(err) != sqlite3.SQLITE_BUSY || time.Now().After(deadline) {
			return err
		}
	}
}

func code(err error) int {
	if lite, ok := errors.AsType[*sqlite.Error](err); ok {
		return lite.Code() & 0xff
	}
	return 0
}
