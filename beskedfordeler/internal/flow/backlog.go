// Package flow keeps track of deliveries between the broker and the workers:
// how many to take, which may be worked on next, and how they are acknowledged.
// It does no I/O of its own, and knows nothing of what a message holds.
package flow

import (
	"context"
	"slices"
	"sync"
)

// An Item is a delivery, as a [Backlog] sees it.
type Item interface {
	// Partition names the items that it is kept in order with.
	Partition() string
	// Shares reports whether it can be committed together with others.
	Shares() bool
	// Void reports whether it is no longer to be begun. That is for good.
	Void() bool
	Bytes() int
}

// A Load is what a [Backlog] holds, waiting or taken.
type Load struct {
	Items, Bytes int
	// Lopsided says that some workers have items, and others have none.
	Lopsided bool
}

// A Backlog hands items to workers so that no two of them work in one partition
// at once, and each partition is worked in order.
type Backlog[I Item] struct {
	workers, maxBatch int
	released          chan struct{}

	mu      sync.Mutex
	changed sync.Cond
	waiting []I             // in the order of delivery
	busy    map[string]bool // the partitions that workers have
	working int
	load    Load
}

// NewBacklog returns a backlog for so many workers, who take up to maxBatch items each.
func NewBacklog[I Item](workers, maxBatch int) *Backlog[I] {
	b := &Backlog[I]{workers: workers, maxBatch: maxBatch, busy: map[string]bool{}, released: make(chan struct{}, 1)}
	b.changed.L = &b.mu
	return b
}

// Add puts an item last.
func (b *Backlog[I]) Add(item I) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting = append(b.waiting, item)
	b.count(item, 1)
	if !b.busy[item.Partition()] {
		b.changed.Broadcast()
	}
}

func (b *Backlog[I]) count(item I, n int) {
	b.load.Items += n
	b.load.Bytes += n * item.Bytes()
}

// Take waits for an item, and returns it with those that can share its commit.
// It never waits for more than one. It returns nil once ctx is done.
func (b *Backlog[I]) Take(ctx context.Context) (items []I) {
	defer context.AfterFunc(ctx, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.changed.Broadcast()
	})()
	b.mu.Lock()
	defer b.mu.Unlock()
	for ; ctx.Err() == nil; b.changed.Wait() {
		if items = b.pick(); items != nil {
			return items
		}
	}
	return nil
}

func (b *Backlog[I]) pick() (items []I) {
	share := min(b.maxBatch, (len(b.waiting)+b.workers-1)/b.workers)
	full := false
	b.waiting = slices.DeleteFunc(b.waiting, func(item I) bool {
		if full || b.busy[item.Partition()] {
			return false
		}
		if len(items) > 0 && !item.Shares() {
			full = true
			return false
		}
		items = append(items, item)
		full = len(items) == share || !item.Shares()
		return true
	})
	for _, item := range items {
		b.busy[item.Partition()] = true
	}
	if items != nil {
		b.working++
	}
	return items
}

// Release ends a worker's turn with the items that it took. The first done of
// them are done with, and the rest wait again. With keep, the first of the rest
// is returned instead, and its partition stays taken.
func (b *Backlog[I]) Release(items []I, done int, keep bool) (kept []I) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, item := range items {
		delete(b.busy, item.Partition())
	}
	for _, item := range items[:done] {
		b.count(item, -1)
	}
	rest := items[done:]
	if keep {
		kept, rest = rest[:1], rest[1:]
		b.busy[kept[0].Partition()] = true
	} else {
		b.working--
	}
	b.waiting = slices.Insert(b.waiting, 0, b.withoutVoid(rest)...)
	b.changed.Broadcast()
	select {
	case b.released <- struct{}{}:
	default:
	}
	return kept
}

// Sweep forgets the waiting items that are void.
func (b *Backlog[I]) Sweep() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting = b.withoutVoid(b.waiting)
}

func (b *Backlog[I]) withoutVoid(items []I) []I {
	return slices.DeleteFunc(items, func(item I) bool {
		void := item.Void()
		if void {
			b.count(item, -1)
		}
		return void
	})
}

// Released tells its one listener that a turn has ended since it last heard.
func (b *Backlog[I]) Released() <-chan struct{} { return b.released }

// Load can be called at any time.
func (b *Backlog[I]) Load() Load {
	b.mu.Lock()
	defer b.mu.Unlock()
	load := b.load
	load.Lopsided = b.working > 0 && b.working < b.workers
	return load
}
