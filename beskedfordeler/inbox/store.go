// Package inbox is a [beskedfordeler.Store] in a SQLite or PostgreSQL database.
//
// It imports no driver. The packages sqlite and postgres below it open a store
// in one call; [New] puts one in a database that you already have. Its tables
// are named dueslag_*, and are created and migrated when it is opened.
//
// Any number of consumers can share a store. Consumers in several processes
// need PostgreSQL; the quarantine can be worked on from another process in both.
package inbox

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/internal/retention"
	"github.com/dueslag/dueslag/internal/keylock"
)

// openTimeout outlasts SQLite's busy timeout, and the lock of a process that stopped while it migrated.
const openTimeout = 30 * time.Second

// A Store keeps keys and the quarantine, and runs transactional handlers.
type Store struct {
	db       *sql.DB
	dialect  Dialect
	database database
	owned    bool

	keys     keylock.Locks[beskedfordeler.Key]
	arrivals arrivals
}

var (
	_ beskedfordeler.Store           = (*Store)(nil)
	_ beskedfordeler.RoomChecker     = (*Store)(nil)
	_ beskedfordeler.AttemptsDeleter = (*Store)(nil)
)

// New puts a store in db, which stays yours to close. It refuses a database
// that is set not to wait for the disk at a commit, and gives up after 30 seconds.
//
// On PostgreSQL each running handler holds one of db's connections, and the store
// needs one more to watch the slow ones. Set db's limit first, to 3 or more.
// Messages share commits only if the connections have the setting
// dueslag.share_commits=on, which lets the store run RESET ALL between them.
//
// On SQLite, use WAL and a busy timeout. The store replaces the commit hook of
// the connections on which it runs transactional handlers.
func New(ctx context.Context, db *sql.DB, dialect Dialect) (*Store, error) {
	if err := dialect.check(); err != nil {
		return nil, err
	}
	s := &Store{db: db, dialect: dialect}
	if dialect == SQLite {
		s.database = newSQLite(ctx, db)
	} else {
		s.database = newPostgres(ctx, db)
	}
	opening, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	err := s.open(opening)
	if err == nil {
		return s, nil
	}
	if opening.Err() != nil && ctx.Err() == nil {
		err = fmt.Errorf("the database did not answer in %s: check the network, and whether a dueslag_ table is locked (%w): %w", openTimeout, opening.Err(), err)
	}
	return nil, errors.Join(fmt.Errorf("inbox: %w", err), s.Close())
}

func (s *Store) open(ctx context.Context) error {
	if err := s.database.inspect(ctx); err != nil {
		return err
	}
	if err := s.migrate(ctx); err != nil {
		return err
	}
	err := s.database.prepare(ctx)
	if err != nil && ctx.Err() == nil {
		return fmt.Errorf("the dueslag_ tables cannot be read as their format says: %w", err)
	}
	return err
}

func notDurable(remedy string) error {
	return fmt.Errorf("the database commits without waiting for the disk, so a power cut would lose acknowledged messages: %s", remedy)
}

// Adopt is like [New], but db is closed with the store, or at once on an error.
func Adopt(ctx context.Context, db *sql.DB, dialect Dialect) (*Store, error) {
	s, err := New(ctx, db, dialect)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	s.owned = true
	return s, nil
}

// DB returns the database, for your own tables.
func (s *Store) DB() *sql.DB { return s.db }

// Dialect returns the kind of database.
func (s *Store) Dialect() Dialect { return s.dialect }

// Close releases the store. Stop its consumers first.
func (s *Store) Close() error {
	err := s.database.close()
	if s.owned {
		err = errors.Join(err, s.db.Close())
	}
	return err
}

// InTx returns a handler whose writes through tx commit together with the
// message's key, and so happen exactly once.
//
// f must neither commit nor roll back, and must write only through tx. It can
// be called again for a message whose transaction was lost. Waiting messages
// may share a transaction; one that fails is undone alone.
func (s *Store) InTx(f func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error) beskedfordeler.Handler {
	return beskedfordeler.Transactional(beskedfordeler.HandlerFunc(func(ctx context.Context, m *beskedfordeler.Message) error {
		tx, ok := ctx.Value(txKey{s}).(*sql.Tx)
		if !ok {
			return beskedfordeler.Halt(errors.New("inbox: an InTx handler was called outside its store's transaction: " +
				"give the consumer that same store, and mark any handler around it with beskedfordeler.Transactional"))
		}
		return f(ctx, tx, m)
	}))
}

// Once implements [beskedfordeler.Store].
func (s *Store) Once(ctx context.Context, c beskedfordeler.Claim, handle func() error) (beskedfordeler.Verdict, error) {
	unlock, err := s.lockInProcess(ctx, c)
	if err != nil {
		return 0, err
	}
	defer unlock()
	locked, err := s.database.lockKey(ctx, c)
	if err != nil {
		return 0, err
	}
	read := func(query statement, args []any, into ...any) error {
		return s.database.query(ctx, query, args, func(rows *sql.Rows) error { return rows.Scan(into...) })
	}
	if locked != nil {
		defer locked.rollback()
		read = locked.scanRow
	}

	verdict, err := judge(c, read)
	if err == nil && verdict == beskedfordeler.VerdictFresh {
		err = handle()
	}
	if err != nil || verdict != beskedfordeler.VerdictFresh && !c.Tried {
		return verdict, err
	}

	record := func(tx *writeTx) (err error) {
		tx.settle(c)
		if verdict == beskedfordeler.VerdictFresh {
			c.Replay = true // it is handled, even if another process has quarantined a copy meanwhile
			_, err = tx.claim(c)
		}
		return err
	}
	if locked == nil {
		return verdict, s.write(ctx, record)
	}
	tx := &writeTx{transaction: locked}
	if err := record(tx); err != nil {
		return 0, err
	}
	return verdict, tx.finish()
}

func (s *Store) lockInProcess(ctx context.Context, claims ...beskedfordeler.Claim) (unlock func(), err error) {
	keys := make([]beskedfordeler.Key, len(claims))
	for i, c := range claims {
		keys[i] = c.Key
	}
	if unlock, err = s.keys.Lock(ctx, keys...); err != nil {
		return nil, fmt.Errorf("waiting for the message's key, which a handler in this process holds: %w", err)
	}
	return unlock, nil
}

// judge reads what is known of a claim.
func judge(c beskedfordeler.Claim, scanRow func(statement, []any, ...any) error) (beskedfordeler.Verdict, error) {
	var fingerprint []byte
	var quarantined bool
	if err := scanRow(judgeKey, []any{c.Key[:], barringID(c)}, &fingerprint, &quarantined); err != nil {
		return 0, err
	}
	switch {
	case quarantined, string(fingerprint) == string(c.Fingerprint[:]):
		return beskedfordeler.VerdictKnown, nil
	case fingerprint != nil:
		return beskedfordeler.VerdictConflicting, nil
	}
	return beskedfordeler.VerdictFresh, nil
}

// barringID is the ID of the quarantine entry that would make c a duplicate.
func barringID(c beskedfordeler.Claim) []byte {
	if c.Replay {
		return nil
	}
	return c.ID[:]
}

// Prune implements [beskedfordeler.Store].
func (s *Store) Prune(ctx context.Context, dueslag string, before time.Time, limit int) (deleted int, err error) {
	err = s.write(ctx, func(tx *writeTx) error {
		keys, err := tx.change(pruneKeys, before.UnixMilli(), limit, dueslag)
		if err != nil {
			return err
		}
		attempts, err := tx.change(pruneAttempts, retention.AttemptsBefore(before).UnixMilli(), limit)
		deleted = keys + attempts
		return err
	})
	return deleted, err
}
