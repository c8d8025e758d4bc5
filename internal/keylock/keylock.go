// Package keylock provides a mutex for each key.
package keylock

import (
	"context"
	"sync"
)

// Locks holds memory only for the keys that are locked. The zero value is ready for use.
type Locks[K comparable] struct {
	mu   sync.Mutex
	held map[K]chan struct{}
}

// Lock waits until all the keys are free and takes them at once, so that two
// callers cannot deadlock. A key may be given twice.
func (l *Locks[K]) Lock(ctx context.Context, keys ...K) (unlock func(), err error) {
	released := make(chan struct{})
	for {
		busy := l.take(keys, released)
		if busy == nil {
			return sync.OnceFunc(func() { l.release(keys, released) }), nil
		}
		select {
		case <-busy:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (l *Locks[K]) take(keys []K, released chan struct{}) (busy <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, key := range keys {
		if holder := l.held[key]; holder != nil {
			return holder
		}
	}
	if l.held == nil {
		l.held = map[K]chan struct{}{}
	}
	for _, key := range keys {
		l.held[key] = released
	}
	return nil
}

func (l *Locks[K]) release(keys []K, released chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, key := range keys {
		delete(l.held, key)
	}
	close(released)
}
