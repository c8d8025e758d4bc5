package beskedfordeler

import (
	"context"
	"sync"
	"time"
)

// soloTime bounds both how long a last chance waits for the other attempts to
// end, and how long it then keeps new ones waiting.
const soloTime = 5 * time.Second

// processArena is global because every consumer shares the process that dies.
var processArena = new(arena)

// An arena is where attempts run. A death counts against all that are in it, so
// the one that would condemn a message counts only while that message has the
// arena to itself. The others are kept out for a moment, never for long.
type arena struct {
	mu       sync.Mutex
	ordinary int // attempts under way that are no last chance
	solo     *solo
}

// A solo is a last chance's hold on the arena.
type solo struct {
	arena   *arena
	cleared chan struct{} // the ordinary attempts have ended
	expired chan struct{} // others may take the arena from it
	over    chan struct{}
	once    sync.Once
	acquit  func()
}

// enter admits an ordinary attempt, unless ctx is done first.
func (a *arena) enter(ctx context.Context) bool {
	return a.whenFree(ctx, func() { a.ordinary++ })
}

func (a *arena) leave() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ordinary--; a.ordinary == 0 && a.solo != nil {
		close(a.solo.cleared)
	}
}

// enterAlone admits a last chance, unless ctx is done first. It returns a solo
// if the message has the arena to itself; acquit is then called before any
// other is let in, to take back the record that would condemn it.
func (a *arena) enterAlone(ctx context.Context, acquit func()) (_ *solo, admitted bool) {
	s := &solo{arena: a, cleared: make(chan struct{}), expired: make(chan struct{}), over: make(chan struct{}), acquit: acquit}
	if !a.whenFree(ctx, func() {
		if a.solo = s; a.ordinary == 0 {
			close(s.cleared)
		}
	}) {
		return nil, false
	}
	select {
	case <-s.cleared:
		return s, true
	case <-time.After(soloTime):
	case <-ctx.Done():
	}
	s.leave()
	return nil, ctx.Err() == nil
}

func (a *arena) whenFree(ctx context.Context, admit func()) bool {
	for {
		a.mu.Lock()
		s := a.solo
		if s == nil {
			admit()
		}
		a.mu.Unlock()
		if s == nil {
			return true
		}
		select {
		case <-s.over:
		case <-s.expired:
			go s.end(s.acquit)
			select {
			case <-s.over:
			case <-ctx.Done():
				return false
			}
		case <-ctx.Done():
			return false
		}
	}
}

// begin starts the time for which the others are kept out.
func (s *solo) begin() { time.AfterFunc(soloTime, func() { close(s.expired) }) }

func (s *solo) leave() { s.end(func() {}) }

func (s *solo) end(first func()) {
	mine := false
	if s.once.Do(func() { mine = true }); !mine {
		return
	}
	first()
	s.arena.mu.Lock()
	defer s.arena.mu.Unlock()
	s.arena.solo = nil
	close(s.over)
}
