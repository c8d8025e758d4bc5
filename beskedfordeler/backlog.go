package beskedfordeler

import (
	"context"
	"slices"
	"sync"
)

// A backlog hands delivered jobs to workers so that no two of them work in one
// partition at once, and each partition is worked in order.
type backlog struct {
	workers, maxBatch int

	mu      sync.Mutex
	changed sync.Cond
	waiting []*job          // in the order of delivery
	busy    map[string]bool // the partitions that workers have
	size    int             // jobs that wait or are taken
}

func newBacklog(workers, maxBatch int) *backlog {
	b := &backlog{workers: workers, maxBatch: maxBatch, busy: map[string]bool{}}
	b.changed.L = &b.mu
	return b
}

func (b *backlog) add(j *job) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting = append(b.waiting, j)
	b.size++
	if !b.busy[j.partition] {
		b.changed.Broadcast()
	}
}

// take waits for a job, and returns it with those that can share its commit.
// It never waits for more than one. It returns nil once ctx is done.
func (b *backlog) take(ctx context.Context) (jobs []*job) {
	b.await(ctx, func() bool {
		jobs = b.pick()
		return jobs != nil
	})
	return jobs
}

func (b *backlog) pick() (jobs []*job) {
	share := min(b.maxBatch, (len(b.waiting)+b.workers-1)/b.workers)
	full := false
	b.waiting = slices.DeleteFunc(b.waiting, func(j *job) bool {
		if full || b.busy[j.partition] {
			return false
		}
		if len(jobs) > 0 && !j.shares() {
			full = true
			return false
		}
		jobs = append(jobs, j)
		full = len(jobs) == share || !j.shares()
		return true
	})
	for _, j := range jobs {
		b.busy[j.partition] = true
	}
	return jobs
}

// release ends a worker's turn with the jobs that it took. The first settled of
// them are done with, and the rest wait again. A job to keep is returned alone,
// with its partition still taken.
func (b *backlog) release(jobs []*job, settled int, keep bool) (kept []*job) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, j := range jobs {
		delete(b.busy, j.partition)
	}
	rest := jobs[settled:]
	if keep {
		kept, rest = rest[:1], rest[1:]
		b.busy[kept[0].partition] = true
	}
	b.waiting = slices.Insert(b.waiting, 0, rest...)
	b.size -= settled
	b.changed.Broadcast()
	return kept
}

func (b *backlog) len() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.size
}

// awaitEmpty reports whether every job was done with before ctx was.
func (b *backlog) awaitEmpty(ctx context.Context) bool {
	return b.await(ctx, func() bool { return b.size == 0 })
}

func (b *backlog) await(ctx context.Context, ready func() bool) bool {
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
