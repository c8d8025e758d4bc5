package skat

import (
	"sync"
	"time"
)

// cache keeps sessions until their ValidUntil.
type cache struct {
	limit int

	mu       sync.Mutex
	sessions map[string]Session
	fetches  map[string]*fetch
}

// fetch stands for the calls of Hent that are under way for one session. forget
// disowns it, since their replies may describe the session as it was before.
type fetch struct{ calls int }

func newCache(limit int) *cache {
	return &cache{limit: limit, sessions: map[string]Session{}, fetches: map[string]*fetch{}}
}

// load returns the cached session, or else calls hent and keeps its answer.
func (c *cache) load(id string, hent func() (Session, error)) (s Session, err error) {
	s, f := c.begin(id)
	if f == nil {
		return s, nil
	}
	defer func() { c.end(id, f, s) }()
	return hent()
}

// begin returns either the session or a fetch to pass to end.
func (c *cache) begin(id string) (Session, *fetch) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.sessions[id]; time.Now().Before(s.ValidUntil) {
		return s.clone(), nil
	}
	delete(c.sessions, id)
	if c.fetches[id] == nil {
		c.fetches[id] = new(fetch)
	}
	c.fetches[id].calls++
	return Session{}, c.fetches[id]
}

// end takes the zero Session from a call that failed.
func (c *cache) end(id string, f *fetch, s Session) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fetches[id] != f {
		return
	}
	if f.calls--; f.calls == 0 {
		delete(c.fetches, id)
	}
	delete(c.sessions, id)
	if c.limit <= 0 || !time.Now().Before(s.ValidUntil) {
		return
	}
	if len(c.sessions) >= c.limit {
		c.evict()
	}
	c.sessions[id] = s.clone()
}

// evict drops whichever of a few sessions expires first, so that a full cache
// costs no more than an empty one.
func (c *cache) evict() {
	var victim Session
	sample := 8
	for _, s := range c.sessions {
		if victim.ID == "" || s.ValidUntil.Before(victim.ValidUntil) {
			victim = s
		}
		if sample--; sample == 0 {
			break
		}
	}
	delete(c.sessions, victim.ID)
}

func (c *cache) forget(id string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.sessions, id)
	delete(c.fetches, id)
}
