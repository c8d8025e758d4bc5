package inbox

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/internal/pgpool"
)

const (
	// lossesInARow is how often the connection may end under one message, and work just before, by chance.
	lossesInARow = 5
	// provenSlow is the slowness of a first timeout and two that were seen to be no lock's doing.
	provenSlow = 5
	// maxSuspicions is far more than the messages that can be in hand at once.
	maxSuspicions = 4096
)

var (
	// Connection, serialisation and deadlock, resources, lock, shutdown, system, corruption.
	postgresOutages = []string{"08", "40", "53", pgpool.LockTimeout, "57P", "58", "XX"}
	// What one statement can provoke in a sound database: a protocol violation,
	// a write after SET READ ONLY, a limit on temporary files, a missing file, an internal error.
	postgresDoubts = []string{"08P01", "25006", "53400", "58P0", "XX000"}
)

func hasState(err error, prefixes ...string) bool {
	state := pgpool.SQLState(err)
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(state, prefix) })
}

func (t *postgresTx) undo() error {
	_, err := t.exec(rollbackTo)
	// The driver calls a connection bad while Rows are open on it. A rollback closes them first, and so shows whether it is.
	t.leftBusy = errors.Is(err, driver.ErrBadConn) && t.tx.Rollback() == nil
	return err
}

func (t *postgresTx) blame(c beskedfordeler.Claim, err, lost error) (fault, error) {
	suspicions := &t.database.suspicions
	if stall, ok := errors.AsType[*pgpool.StallError](lost); ok {
		if errors.Is(err, stall) {
			return faultOfDatabase, err
		}
		return faultOfDatabase, fmt.Errorf("%w: %w", stall, err)
	}
	switch {
	case t.leftBusy:
		return faultOfMessage, fmt.Errorf("close the Rows of a query before the next statement, and before the handler returns: %w", err)

	case hasState(err, pgpool.Cancelled), lost != nil && errors.Is(err, context.DeadlineExceeded):
		return t.blameTimeout(c, err)

	case lost != nil && errors.Is(err, context.Canceled):
		return faultOfDatabase, err

	case lost != nil:
		losses := suspicions.of(c.ID).losses + 1
		suspicions.set(c.ID, suspicion{losses: losses})
		if losses >= lossesInARow {
			return faultOfEither, fmt.Errorf("the connection has ended under this message %d times in a row: %w", losses, err)
		}
		if hasState(err, postgresOutages...) || pgpool.SQLState(err) == "" {
			return faultOfDatabase, err
		}
		return faultOfMessage, err
	}

	suspicions.clear(c.ID)
	switch {
	case hasState(err, postgresDoubts...), errors.Is(err, driver.ErrBadConn):
		return faultOfEither, err
	case hasState(err, postgresOutages...):
		return faultOfDatabase, err
	}
	return faultOfMessage, err
}

// blameTimeout needs several tries, since only those after the first are observed.
func (t *postgresTx) blameTimeout(c beskedfordeler.Claim, err error) (fault, error) {
	suspicions := &t.database.suspicions
	if t.observation == pgpool.LockedOut {
		suspicions.set(c.ID, suspicion{slowness: 1})
		return faultOfDatabase, fmt.Errorf("a statement timed out on a table or row that another session has locked: %w", err)
	}
	slowness := suspicions.of(c.ID).slowness + 1
	if t.observation == pgpool.Running {
		slowness++
	}
	suspicions.set(c.ID, suspicion{slowness: slowness})
	if slowness < provenSlow && t.tx.CanObserve() {
		return faultOfDatabase, fmt.Errorf("a statement timed out, and the next tries will show whether a lock is the cause: %w", err)
	}
	return faultOfMessage, err
}

func (*postgresTx) blameCommit(err error) fault {
	const idleTooLong = "25P0"
	switch {
	case hasState(err, postgresDoubts...):
		return faultOfEither
	case hasState(err, postgresOutages...), hasState(err, pgpool.Cancelled, idleTooLong), pgpool.SQLState(err) == "":
		return faultOfDatabase
	}
	return faultOfMessage
}

// A suspicion is what a message's last tries came to, where one try cannot tell whose fault that was.
type suspicion struct {
	// slowness counts timeouts since the last lock: twice those where the statement was seen to run.
	slowness int
	losses   int
}

// suspicions last as long as the process, since forgetting one only costs a try.
type suspicions struct {
	mu   sync.Mutex
	byID map[beskedfordeler.Key]suspicion
}

func (s *suspicions) of(id beskedfordeler.Key) suspicion {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byID[id]
}

func (s *suspicions) set(id beskedfordeler.Key, to suspicion) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byID == nil || len(s.byID) >= maxSuspicions {
		s.byID = map[beskedfordeler.Key]suspicion{}
	}
	s.byID[id] = to
}

func (s *suspicions) clear(id beskedfordeler.Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.byID, id)
}
