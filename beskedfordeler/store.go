package beskedfordeler

import (
	"context"
	"errors"
	"time"
)

// A Store remembers which messages are done with. The packages under inbox have
// stores for SQLite and PostgreSQL; only someone who writes another needs these
// methods, and inbox/storetest checks the result.
//
// A store is safe for concurrent use, and what a method wrote is on disk when
// it returns nil. Its errors are taken for outages, and the call is made again.
// A method returns soon after its context ends, even if the database is silent.
type Store interface {
	// Once calls handle if the claim is [VerdictFresh], and records the key if handle
	// returns nil. It returns handle's error as it is. Other claims of the key
	// wait meanwhile, but claims of other keys do not.
	Once(ctx context.Context, c Claim, handle func() error) (Verdict, error)

	// Begin starts a transaction for the given claims, or for the first few. It
	// is told them in advance so that it can lock them without a deadlock.
	Begin(ctx context.Context, claims []Claim) (Tx, error)

	// Attempts returns the records that exist for the given claim IDs.
	Attempts(ctx context.Context, ids []Key) (map[Key]Attempts, error)
	// SaveAttempts creates or replaces records.
	SaveAttempts(ctx context.Context, records map[Key]Attempts) error

	// Prune deletes up to limit of a dueslag's keys, and as many records of
	// attempts, written before the given time. It returns how many it deleted
	// in all, and never touches the quarantine. A record does not name its
	// dueslag, so a store may spare recent ones; ours keep them for 90 days.
	Prune(ctx context.Context, dueslag string, before time.Time, limit int) (int, error)

	// Quarantine returns the messages that were set aside.
	Quarantine() Quarantine
}

// A RoomChecker is a [Store] that can tell whether it has room for a message. A
// consumer asks before it subscribes, since a message that is delivered and
// cannot be saved is that much nearer to being dropped by the broker. Of other
// stores it learns only that a record of [Attempts] can be written.
type RoomChecker interface {
	// CheckRoom fails if a quarantine entry with a body of so many bytes could
	// not be written now. It leaves nothing behind.
	CheckRoom(ctx context.Context, bytes int) error
}

// An AttemptsDeleter is a [Store] that can delete records of [Attempts] which no
// commit and no entry has taken with it. In other stores they stay until pruned.
type AttemptsDeleter interface {
	// DeleteAttempts passes over an ID that has no record.
	DeleteAttempts(ctx context.Context, ids []Key) error
}

// A Tx records keys together with the writes of transactional handlers. It
// lasts until it is ended, or the context of [Store.Begin] is cancelled.
type Tx interface {
	// Once is like [Store.Once], but takes effect at Commit. It gives handle
	// a context, derived from ctx, in which the store's own handlers find the
	// transaction. If handle fails, its writes and the key are undone, and
	// earlier calls stand. An error of handle's that the database caused by
	// being down, busy or full is returned marked as [Unavailable].
	Once(ctx context.Context, c Claim, handle func(context.Context) error) (Verdict, error)
	// Capacity is how many of Begin's claims the transaction takes; at least 1.
	Capacity() int
	Commit() error
	// Rollback does nothing after Commit.
	Rollback()
}

// ErrWritesRefused is wrapped by an error of a [Tx] that is a handler's fault
// although it returned nil, such as a deferred constraint that fails at Commit.
var ErrWritesRefused = errors.New("the database refused the handler's writes")

// A Claim is a message, as a [Store] sees it.
type Claim struct {
	Dueslag string
	Key     Key
	// Fingerprint tells the same message from another under the same key.
	Fingerprint Key
	// ID stands for key and fingerprint together. It names the message's
	// [Attempts] and its quarantine [Entry].
	ID Key
	// Tried says that there may be [Attempts] under ID. They are deleted in the
	// commit that settles the claim, whatever its verdict.
	Tried bool
	// Replay says to disregard a quarantine entry under ID.
	Replay bool
}

// A Verdict is what a [Store] knows of a [Claim].
type Verdict int

// The verdicts. Only a fresh claim reaches the handler.
const (
	// VerdictFresh is an unknown key.
	VerdictFresh Verdict = iota + 1
	// VerdictKnown is a key recorded with this fingerprint, or an ID in quarantine.
	VerdictKnown
	// VerdictConflicting is a key recorded with another fingerprint, unless VerdictKnown.
	VerdictConflicting
)

// Attempts is the history of a message that is not yet done with.
type Attempts struct {
	// Failures counts the handler's errors and panics.
	Failures int
	// Trying is the time spent on those attempts and the waits between them.
	Trying time.Duration
	// LastFailure is zero before the first. A store keeps it to the millisecond.
	LastFailure time.Time
	// Unfinished counts the attempts, in a row, that began and never ended.
	Unfinished int
}
