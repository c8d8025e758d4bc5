package pgpool

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"
)

// Waits, in ticks.
const (
	// stallTicks is how long a call may be seen to get nowhere.
	stallTicks = 3
	// pulseTicks is how long the server keeps the pulse of a process that has stopped.
	pulseTicks = 4
	// leaseTicks is how long a transaction may go without a pulse. It leaves its
	// owner time to notice that it is slow, and to replace a silent connection.
	leaseTicks = 10
)

// A watch looks at the server once in a tick, from a connection of its own, for
// as long as a transaction is more than a tick old. Faster ones cost it nothing.
type watch struct {
	tick time.Duration
	life context.Context
	end  context.CancelFunc

	mu        sync.Mutex
	open      map[*Tx]*progress
	abandoned []token     // ended here, but perhaps not at the server
	timer     *time.Timer // nil while there is nothing to watch

	inRound sync.Mutex // guards the rest, and each progress
	lookout lookout
	// unvouched has the transactions that were last seen without a pulse. All
	// count, in the way or not, so that a stopped peer's leases run out together.
	unvouched map[token]lease
	// refusal is why the last of those could not be ended.
	refusal error
}

// A lease is how a transaction without a pulse stands.
type lease struct {
	rounds int
	// abandoned says that it is our own, and to be ended even if it is in nobody's way.
	abandoned bool
}

// progress is what earlier rounds saw of a transaction.
type progress struct {
	answered <-chan struct{}
	knocked  time.Time
	stalls   int
}

func newWatch(conns *connections) *watch {
	w := &watch{tick: conns.tick, open: map[*Tx]*progress{}, lookout: lookout{conns: conns}, unvouched: map[token]lease{}}
	w.life, w.end = context.WithCancel(context.Background())
	return w
}

func (w *watch) add(t *Tx) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.open[t] = new(progress)
	if w.timer == nil {
		w.timer = time.AfterFunc(w.tick, w.round)
	}
}

func (w *watch) remove(t *Tx) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.open, t)
	if t.doubtful {
		w.abandoned = append(w.abandoned, t.token)
	}
}

func (w *watch) close() {
	w.end()
	w.inRound.Lock()
	defer w.inRound.Unlock()
	w.lookout.leave(w.life)
}

func (w *watch) round() {
	w.inRound.Lock()
	defer w.inRound.Unlock()
	if w.life.Err() != nil {
		return
	}
	next := time.Now().Add(w.tick)
	slow := w.takeStock()
	busy := len(slow) > 0
	for _, l := range w.unvouched {
		busy = busy || l.rounds > 1 // a peer's quick transactions have no pulse either
	}
	if busy {
		w.inspect(slow)
	} else {
		w.lookout.leave(w.life)
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	if busy || len(w.open)+len(w.abandoned) > 0 {
		w.timer.Reset(time.Until(next))
	} else {
		w.timer = nil
	}
}

// takeStock returns the slow transactions, and has the leases of abandoned ones run out.
func (w *watch) takeStock() map[*Tx]*progress {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, token := range w.abandoned {
		w.unvouched[token] = lease{rounds: leaseTicks, abandoned: true}
	}
	w.abandoned = nil
	slow := maps.Clone(w.open)
	maps.DeleteFunc(slow, func(t *Tx, _ *progress) bool { return time.Since(t.begun) < w.tick })
	return slow
}

func (w *watch) inspect(slow map[*Tx]*progress) {
	var mine []token
	for t, p := range slow {
		mine = append(mine, t.token)
		if !p.inSameCall() {
			*p = progress{answered: t.knock(), knocked: time.Now()}
		}
	}
	seen, err := w.lookout.look(w.life, mine)
	if w.life.Err() != nil {
		return
	}
	if err == nil {
		w.expireLeases(seen)
	}
	for t, p := range slow {
		switch stall := w.diagnose(t.token, seen, err); {
		case stall == nil:
			p.stalls = 0
		case !p.inSameCall():
		case p.stalls >= stallTicks, err != nil && time.Since(p.knocked) >= stallTicks*w.tick:
			t.lose(stall)
		default:
			p.stalls++
		}
	}
}

// inSameCall reports whether the call to the driver that was under way at the knock still is.
func (p *progress) inSameCall() bool {
	select {
	case <-p.answered:
		return false
	default:
		return p.answered != nil
	}
}

// diagnose returns why a call gets nowhere, or nil if the server may be at work on it.
func (w *watch) diagnose(token token, seen map[token]sighting, lookErr error) *StallError {
	switch s, found := seen[token]; {
	case errors.Is(lookErr, errNoRoom), SQLState(lookErr) != "":
		return nil // a full pool or server says nothing of this connection
	case lookErr != nil:
		return &StallError{fmt.Sprintf("PostgreSQL does not answer, on a new connection either: check the server and the network (%v)", lookErr)}
	case s.awaitsKey && w.refusal != nil:
		return &StallError{fmt.Sprintf("another process holds the message's key (PostgreSQL pid %s), and a stopped process's session could not be ended: "+
			"end it with pg_terminate_backend, and give all replicas one role (%v)", s.blockers, w.refusal)}
	case s.awaitsKey:
		return &StallError{fmt.Sprintf("another process holds the message's key (PostgreSQL pid %s): it is free when that handler returns, "+
			"or about a minute after that process has stopped", s.blockers)}
	case s.blockers != "":
		return &StallError{fmt.Sprintf("a statement waits for a table or row that another session has locked (PostgreSQL pid %s): let that session finish, or end it", s.blockers)}
	case !found, s.awaitsClient:
		return &StallError{"the connection to PostgreSQL has gone silent, and is replaced: if it recurs, check the network"}
	}
	return nil
}

func (w *watch) expireLeases(seen map[token]sighting) {
	maps.DeleteFunc(w.unvouched, func(token token, _ lease) bool {
		s, found := seen[token]
		return !found || s.hasPulse
	})
	for token, s := range seen {
		if s.hasPulse {
			continue
		}
		l := w.unvouched[token]
		l.rounds++
		if w.unvouched[token] = l; l.rounds >= leaseTicks && (s.inTheWay || l.abandoned) {
			if w.refusal = w.lookout.terminate(w.life, token); w.refusal != nil {
				delete(w.unvouched, token) // it is tried again after another lease
			}
		}
	}
}
