package sink

import (
	"maps"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
)

const (
	// minStrikes is more than one, since a service may go down between a probe and a post.
	minStrikes = 2
	// maxDoublings keeps a run of bad messages moving, at about two hours each.
	maxDoublings = 7
	// forgetAfter clears out the messages that were quarantined, or went to another replica.
	forgetAfter = 24 * time.Hour
)

// suspects are the messages that a post has left in doubt. The zero value is ready for use.
type suspects struct {
	mu       sync.Mutex
	byKey    map[beskedfordeler.Key]suspect
	accepted int // posts, ever
	// blamedInARow counts messages since the last accepted post. Each makes it likelier
	// that the probe is answered for a service that is down, and doubles the strikes needed.
	blamedInARow int
	swept        time.Time
}

type suspect struct {
	strikes  int // posts that got no answer from a service that was up
	blamed   bool
	accepted int // suspects.accepted at the last post
	posted   time.Time
}

// lookUp also reports whether another message was accepted since this one's last post.
func (s *suspects) lookUp(key beskedfordeler.Key) (found, othersPass bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	known, found := s.byKey[key]
	return found, found && s.accepted > known.accepted
}

// settle forgets a message that was accepted or refused.
func (s *suspects) settle(key beskedfordeler.Key, v verdict) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.byKey, key)
	if v == accepted {
		s.accepted++
		s.blamedInARow = 0
	}
}

// note records a post, and reports whether to hold it against the message.
func (s *suspects) note(key beskedfordeler.Key, strike bool, now time.Time) (blame bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byKey == nil {
		s.byKey = make(map[beskedfordeler.Key]suspect)
	}
	if now.Sub(s.swept) > forgetAfter {
		maps.DeleteFunc(s.byKey, func(_ beskedfordeler.Key, old suspect) bool { return now.Sub(old.posted) > forgetAfter })
		s.swept = now
	}
	known := s.byKey[key]
	known.accepted, known.posted = s.accepted, now
	if strike {
		known.strikes++
		if !known.blamed && known.strikes >= minStrikes<<min(s.blamedInARow, maxDoublings) {
			known.blamed = true
			s.blamedInARow++
		}
	}
	s.byKey[key] = known
	return strike && known.blamed
}
