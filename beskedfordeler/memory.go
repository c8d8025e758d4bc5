package beskedfordeler

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/retention"
	"github.com/dueslag/dueslag/internal/keylock"
)

// NewMemoryStore returns a [Store] for tests. It forgets everything, the
// quarantine too, when the process ends.
func NewMemoryStore() Store {
	return &memoryStore{keys: map[Key]memoryKey{}, attempts: map[Key]memoryAttempts{}, entries: map[Key]Entry{}, places: map[Key]int{}}
}

type memoryStore struct {
	locks keylock.Locks[Key]

	mu       sync.Mutex
	keys     map[Key]memoryKey
	attempts map[Key]memoryAttempts
	entries  map[Key]Entry
	// places orders the entries of one instant as they were first written.
	places  map[Key]int
	written int
}

type memoryKey struct {
	dueslag     string
	fingerprint Key
	written     time.Time
}

type memoryAttempts struct {
	Attempts
	written time.Time
}

func (s *memoryStore) Once(ctx context.Context, c Claim, handle func() error) (Verdict, error) {
	tx, err := s.Begin(ctx, []Claim{c})
	if err != nil {
		return 0, err
	}
	defer tx.Rollback()
	verdict, err := tx.Once(ctx, c, func(context.Context) error { return handle() })
	if err != nil {
		return 0, err
	}
	return verdict, tx.Commit()
}

func (s *memoryStore) Begin(ctx context.Context, claims []Claim) (Tx, error) {
	keys := make([]Key, len(claims))
	for i, c := range claims {
		keys[i] = c.Key
	}
	unlock, err := s.locks.Lock(ctx, keys...)
	if err != nil {
		return nil, err
	}
	return &memoryTx{store: s, unlock: unlock, capacity: len(claims), keys: map[Key]memoryKey{}}, nil
}

func (s *memoryStore) Attempts(_ context.Context, ids []Key) (map[Key]Attempts, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found := map[Key]Attempts{}
	for _, id := range ids {
		if record, ok := s.attempts[id]; ok {
			found[id] = record.Attempts
		}
	}
	return found, nil
}

func (s *memoryStore) SaveAttempts(_ context.Context, records map[Key]Attempts) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, record := range records {
		s.attempts[id] = memoryAttempts{record, time.Now()}
	}
	return nil
}

func (s *memoryStore) DeleteAttempts(_ context.Context, ids []Key) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range ids {
		delete(s.attempts, id)
	}
	return nil
}

func (s *memoryStore) Prune(_ context.Context, dueslag string, before time.Time, limit int) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	attemptsBefore := retention.AttemptsBefore(before)
	return deleteUpTo(s.keys, limit, func(k memoryKey) bool { return k.dueslag == dueslag && k.written.Before(before) }) +
		deleteUpTo(s.attempts, limit, func(a memoryAttempts) bool { return a.written.Before(attemptsBefore) }), nil
}

func deleteUpTo[V any](m map[Key]V, limit int, expired func(V) bool) (deleted int) {
	for key, value := range m {
		if deleted < limit && expired(value) {
			delete(m, key)
			deleted++
		}
	}
	return deleted
}

func (s *memoryStore) Quarantine() Quarantine { return memoryQuarantine{s} }

type memoryTx struct {
	store    *memoryStore
	unlock   func()
	capacity int
	keys     map[Key]memoryKey
	settled  []Key
}

func (tx *memoryTx) Once(ctx context.Context, c Claim, handle func(context.Context) error) (Verdict, error) {
	verdict := tx.judge(c)
	if verdict == VerdictFresh {
		if err := handle(ctx); err != nil {
			return 0, err
		}
		tx.keys[c.Key] = memoryKey{c.Dueslag, c.Fingerprint, time.Now()}
	}
	if c.Tried {
		tx.settled = append(tx.settled, c.ID)
	}
	return verdict, nil
}

func (tx *memoryTx) judge(c Claim) Verdict {
	tx.store.mu.Lock()
	defer tx.store.mu.Unlock()
	recorded, known := tx.keys[c.Key]
	if !known {
		recorded, known = tx.store.keys[c.Key]
	}
	_, quarantined := tx.store.entries[c.ID]
	switch {
	case quarantined && !c.Replay, known && recorded.fingerprint == c.Fingerprint:
		return VerdictKnown
	case known:
		return VerdictConflicting
	}
	return VerdictFresh
}

func (tx *memoryTx) Capacity() int { return tx.capacity }

func (tx *memoryTx) Commit() error {
	defer tx.unlock()
	tx.store.mu.Lock()
	defer tx.store.mu.Unlock()
	maps.Copy(tx.store.keys, tx.keys)
	for _, id := range tx.settled {
		delete(tx.store.attempts, id)
	}
	return nil
}

func (tx *memoryTx) Rollback() { tx.unlock() }

type memoryQuarantine struct{ *memoryStore }

func (q memoryQuarantine) List(_ context.Context, f Filter) ([]Entry, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	var list []Entry
	for _, e := range q.entries {
		if strings.EqualFold(cmp.Or(f.Dueslag, e.Dueslag), e.Dueslag) && cmp.Or(f.Reason, e.Reason) == e.Reason && (e.Replay || !f.Replay) {
			e.Body, e.Properties = nil, Properties{}
			list = append(list, e)
		}
	}
	slices.SortFunc(list, func(a, b Entry) int {
		return cmp.Or(a.Received.Compare(b.Received), cmp.Compare(q.places[a.ID], q.places[b.ID]))
	})
	if f.Limit > 0 {
		list = list[:min(f.Limit, len(list))]
	}
	return list, nil
}

func (q memoryQuarantine) Count(ctx context.Context, f Filter) (int, error) {
	f.Limit = 0
	list, err := q.List(ctx, f)
	return len(list), err
}

func (q memoryQuarantine) Get(_ context.Context, id Key) (found Entry, err error) {
	err = q.with(id, func(e Entry) { found = detached(e) })
	return found, err
}

func (q memoryQuarantine) Replay(_ context.Context, id Key) error {
	return q.with(id, func(e Entry) {
		e.Replay = true
		q.entries[id] = e
	})
}

func (q memoryQuarantine) Purge(_ context.Context, id Key) error {
	return q.with(id, func(Entry) {
		delete(q.entries, id)
		delete(q.places, id)
	})
}

func (q memoryQuarantine) Put(_ context.Context, e Entry) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if old, ok := q.entries[e.ID]; !ok || !old.Received.Equal(e.Received) {
		q.written++
		q.places[e.ID] = q.written
	}
	q.entries[e.ID] = detached(e)
	delete(q.attempts, e.ID)
	return nil
}

func (q memoryQuarantine) with(id Key, use func(Entry)) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	e, ok := q.entries[id]
	if !ok {
		return ErrNoEntry
	}
	use(e)
	return nil
}

func detached(e Entry) Entry {
	e.Body, e.Properties.Headers = bytes.Clone(e.Body), maps.Clone(e.Properties.Headers)
	return e
}
