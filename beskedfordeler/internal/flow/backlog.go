// Package flow keeps track of deliveries between the broker and the workers:
// which may be worked on next, and how they are acknowledged. It does no I/O of
// its own, and knows nothing of what a message holds.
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
}

// A Backlog hands items to workers so that no two of them work in one partition
// at once, and each partition is worked in order.
type Backlog[I Item] struct {
	workers, maxBatch int

	mu      sync.Mutex
	changed sync.Cond
	waiting []I             // in the order of delivery
	busy    map[string]bool // the partitions that workers have
	size    int             // items that wait or are taken
}

// NewBacklog returns a backlog for so many workers, who take up to maxBatch items each.
func NewBacklog[I Item](workers, maxBatch int) *Backlog[I] {
	b := &Backlog[I]{workers: workers, maxBatch: maxBatch, busy: map[string]bool{}}
	b.changed.L = &b.mu
	return b
}

// Add puts an item last.
func (b *Backlog[I]) Add(item I) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting = append(b.waiting, item)
	b.size++
	if !b.busy[item.Partition()] {
		b.changed.Broadcast()
	}
}

// Take waits for an item, and returns it with those that can share its commit.
// It never waits for more than one. It returns nil once ctx is done.
func (b *Backlog[I]) Take(ctx context.Context) (items []I) {
	b.Await(ctx, func() bool {
		items = b.pick()
		return items != nil
	})
	return items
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
	rest := items[done:]
	if keep {
		kept, rest = rest[:1], rest[1:]
		b.busy[kept[0].Partition()] = true
	}
	b.waiting = slices.Insert(b.waiting, 0, rest...)
	b.size -= done
	b.changed.Broadcast()
	return kept
}

// Len counts the items that wait or are taken.
func (b *Backlog[I]) Len() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.size
}

// Await reports whether ready was true before ctx was done. It asks after each
// change, with the backlog locked.
func (b *Backlog[I]) Await(ctx context.Context, ready func() bool) bool {
	defer context.AfterFunc(ctx, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.changed.Broadcast()
	})()
	b.mu.Lock()
	defer b.mu.Unlock()
	for ctx.Err() == nil {
		if ready() {
			return true
		}
		b.changed.Wait()
	}
	return false
}
