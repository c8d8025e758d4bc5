package beskedfordeler

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
	"github.com/dueslag/dueslag/beskedfordeler/internal/rules"
)

// A simStore is one process's way to the store, with its faults.
type simStore struct {
	real    Store
	process *simProcess
}

func (s simStore) read(ctx context.Context) error {
	sim := s.process.sim
	wait := sim.upTo(2 * time.Millisecond)
	if sim.holds(storeSilent) {
		wait = 1000 * simNight
	}
	if !pause.For(ctx, wait) {
		return ctx.Err()
	}
	if s.process.dead.Load() || sim.holds(storeDown) {
		return errSimulated
	}
	return nil
}

func (s simStore) mayWrite(ctx context.Context) error {
	if err := s.read(ctx); err != nil {
		return err
	}
	if s.process.sim.holds(storeReadOnly) || s.flakes() {
		return errSimulated
	}
	return nil
}

func (s simStore) flakes() bool {
	return s.process.sim.holds(storeFlaky) && s.process.sim.intN(4) == 0
}

// write can fail after commit has taken effect, as when the answer is lost.
func (s simStore) write(ctx context.Context, commit func() error) error {
	if err := s.mayWrite(ctx); err != nil {
		return err
	}
	if err := commit(); err != nil || !s.flakes() {
		return err
	}
	return errSimulated
}

func (s simStore) Once(ctx context.Context, c Claim, handle func() error) (Verdict, error) {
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

func (s simStore) Begin(ctx context.Context, claims []Claim) (Tx, error) {
	if err := s.read(ctx); err != nil {
		return nil, err
	}
	store := s.real
	if s.process.sim.forgetKeys {
		store = NewMemoryStore()
	}
	tx, err := store.Begin(ctx, claims)
	return &simTx{Tx: tx, store: s, ctx: ctx}, err
}

func (s simStore) Attempts(ctx context.Context, ids []Key) (map[Key]Attempts, error) {
	if err := s.read(ctx); err != nil {
		return nil, err
	}
	return s.real.Attempts(ctx, ids)
}

func (s simStore) SaveAttempts(ctx context.Context, records map[Key]Attempts) error {
	err := s.write(ctx, func() error { return s.real.SaveAttempts(ctx, records) })
	s.process.failedToSave.CompareAndSwap(false, err != nil)
	if err != nil {
		s.excuseDeaths(ctx, records)
	}
	return err
}

// excuseDeaths notes a last chance whose end could not be written down. To the
// next process that looks like a death.
func (s simStore) excuseDeaths(ctx context.Context, unsaved map[Key]Attempts) {
	saved, _ := s.real.Attempts(ctx, slices.Collect(maps.Keys(unsaved)))
	for _, record := range saved {
		if rules.Record(record).Deadly() {
			s.process.sim.deathsExcused.Store(true)
		}
	}
}

func (s simStore) Prune(ctx context.Context, dueslag string, before time.Time, limit int) (int, error) {
	if err := s.mayWrite(ctx); err != nil {
		return 0, err
	}
	return s.real.Prune(ctx, dueslag, before, limit)
}

func (s simStore) Quarantine() Quarantine { return simQuarantine{s.real.Quarantine(), s} }

type simTxKey struct{}

type simTx struct {
	Tx
	store   simStore
	ctx     context.Context
	keys    []Key
	effects []*simMessage
}

func (tx *simTx) Once(ctx context.Context, c Claim, handle func(context.Context) error) (Verdict, error) {
	verdict, err := tx.Tx.Once(context.WithValue(ctx, simTxKey{}, tx), c, handle)
	if verdict == VerdictFresh {
		tx.keys = append(tx.keys, c.Key)
	}
	return verdict, err
}

func (tx *simTx) Commit() error {
	return tx.store.write(tx.ctx, func() error {
		p := tx.store.process
		p.sim.mu.Lock()
		defer p.sim.mu.Unlock()
		p.sim.effects = append(p.sim.effects, tx.effects...)
		for _, key := range tx.keys {
			delete(p.unrecorded, key)
		}
		return tx.Tx.Commit()
	})
}

type simQuarantine struct {
	Quarantine
	store simStore
}

func (q simQuarantine) List(ctx context.Context, f Filter) ([]Entry, error) {
	if err := q.store.read(ctx); err != nil {
		return nil, err
	}
	return q.Quarantine.List(ctx, f)
}

func (q simQuarantine) Get(ctx context.Context, id Key) (Entry, error) {
	if err := q.store.read(ctx); err != nil {
		return Entry{}, err
	}
	return q.Quarantine.Get(ctx, id)
}

func (q simQuarantine) Put(ctx context.Context, e Entry) error {
	e.Received = e.Received.Truncate(time.Millisecond) // all that a store must keep
	return q.store.write(ctx, func() error { return q.Quarantine.Put(ctx, e) })
}

func (q simQuarantine) Purge(ctx context.Context, id Key) error {
	return q.store.write(ctx, func() error { return q.Quarantine.Purge(ctx, id) })
}
