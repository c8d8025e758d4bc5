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
	"github.com/dueslag/dueslag/internal/keylock"
)

// A Store keeps keys and the quarantine, and runs transactional handlers.
type Store struct {
	db      *sql.DB
	dialect Dialect
	owned   bool
	stmts   statements

	keys keylock.Locks[beskedfordeler.Key]
	// writer queues this process's writes to SQLite, which would otherwise poll for its one lock.
	writer chan struct{}
}

var (
	_ beskedfordeler.Store           = (*Store)(nil)
	_ beskedfordeler.RoomChecker     = (*Store)(nil)
	_ beskedfordeler.AttemptsDeleter = (*Store)(nil)
)

// New puts a store in db, which stays yours to close. It refuses a database
// that is set not to wait for the disk at a commit.
//
// On PostgreSQL each running handler holds one of db's connections, so leave
// room in the pool. On SQLite, use WAL and a busy timeout.
func New(ctx context.Context, db *sql.DB, dialect Dialect) (*Store, error) {
	if err := dialect.check(); err != nil {
		return nil, err
	}
	s := &Store{db: db, dialect: dialect}
	if dialect == SQLite {
		s.writer = make(chan struct{}, 1)
	}
	if err := dialect.checkDurable(ctx, db); err != nil {
		return nil, fmt.Errorf("inbox: %w", err)
	}
	if err := s.migrate(ctx); err != nil {
		return nil, fmt.Errorf("inbox: %w", err)
	}
	if err := s.stmts.prepare(ctx, db, dialect); err != nil {
		return nil, fmt.Errorf("inbox: the dueslag_ tables are not as their format says: %w", err)
	}
	return s, nil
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
	err := s.stmts.close()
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
	unlock, err := s.keys.Lock(ctx, c.Key)
	if err != nil {
		return 0, err
	}
	defer unlock()

	// PostgreSQL keeps other processes off the key with a lock that lasts a
	// transaction. In SQLite an open transaction would stop every other writer.
	var tx *writeTx
	if s.dialect == Postgres {
		if tx, err = s.beginLocked(ctx, []beskedfordeler.Claim{c}); err != nil {
			return 0, err
		}
		defer tx.Rollback()
	}
	verdict, err := s.judge(ctx, tx, c)
	if err == nil && verdict == beskedfordeler.VerdictFresh {
		err = handle()
	}
	if err != nil || verdict != beskedfordeler.VerdictFresh && !c.Tried {
		return verdict, err
	}

	if tx == nil {
		if tx, err = s.begin(ctx); err != nil {
			return 0, err
		}
		defer tx.Rollback()
	}
	if verdict == beskedfordeler.VerdictFresh {
		c.Replay = true // it is handled, even if another process has quarantined a copy meanwhile
		if _, err := tx.claim(c); err != nil {
			return 0, err
		}
	}
	tx.settle(c)
	return verdict, tx.Commit()
}

// judge reads what is known of a claim, in tx unless that is nil.
func (s *Store) judge(ctx context.Context, tx *writeTx, c beskedfordeler.Claim) (beskedfordeler.Verdict, error) {
	stmt := s.stmts.judge
	if tx != nil {
		stmt = tx.bound(stmt)
	}
	var fingerprint []byte
	var quarantined bool
	if err := stmt.QueryRowContext(ctx, c.Key[:], barringID(c)).Scan(&fingerprint, &quarantined); err != nil {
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
		keys, err := tx.exec(s.stmts.pruneKeys, before.UnixMilli(), limit, dueslag)
		if err != nil {
			return err
		}
		attempts, err := tx.exec(s.stmts.pruneAttempts, before.UnixMilli(), limit)
		deleted = keys + attempts
		return err
	})
	return deleted, err
}
