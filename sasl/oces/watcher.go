package oces

import (
	"crypto/tls"
	"fmt"
	"sync"
	"time"
)

// A watcher follows a certificate's files. It compares their content, since
// size and time can survive a renewal, and decrypts only what has changed.
type watcher struct {
	password string

	mu      sync.Mutex
	current *tls.Certificate
	seen    snapshot
	onDisk  *tls.Certificate // what seen holds; nil if it is broken
	broken  error
	failure error // what state last returned
}

func newWatcher(files Files, password string) (*watcher, error) {
	seen, err := files.read()
	if err != nil {
		return nil, err
	}
	pair, err := seen.pair(password)
	if err != nil {
		return nil, err
	}
	if err := checkValidity(pair.Leaf, time.Now()); err != nil {
		return nil, fmt.Errorf("oces: %s: %w", files.Certificate, err)
	}
	return &watcher{password: password, current: pair, seen: seen, onDisk: pair}, nil
}

func (w *watcher) state() (*tls.Certificate, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.reload(); err == nil || w.failure == nil || err.Error() != w.failure.Error() {
		w.failure = err
	}
	return w.current, w.failure
}

func (w *watcher) reload() error {
	read, err := w.seen.refreshed()
	if err != nil {
		return err
	}
	if !read.equal(w.seen) {
		w.seen, w.failure = read, nil
		w.onDisk, w.broken = read.pair(w.password)
	}
	if w.broken != nil || w.onDisk == w.current {
		return w.broken
	}
	// Asked on each call: a certificate that was put there early is taken up when its time comes.
	if err := checkValidity(w.onDisk.Leaf, time.Now()); err != nil {
		return fmt.Errorf("oces: %s: %w", read.certificate.path, err)
	}
	w.current = w.onDisk
	return nil
}
