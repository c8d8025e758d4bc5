package oces

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// A watcher follows a certificate's files. It compares their content, since
// size and time can survive a renewal, and decrypts only what has changed.
type watcher struct {
	files    Files
	password string
	follow   bool

	mu      sync.Mutex
	current *tls.Certificate
	seen    snapshot
	onDisk  *tls.Certificate // what seen holds; nil if it is broken
	broken  error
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

	w := &watcher{files: files, password: password, follow: true, current: pair, seen: seen, onDisk: pair}
	for _, path := range []*string{&w.files.Certificate, &w.files.Key, &w.files.PasswordFile} {
		if *path == "" {
			continue
		}
		// A pipe can be read only once, and the program may change its directory.
		if info, err := os.Stat(*path); err == nil && !info.Mode().IsRegular() {
			w.follow = false
		}
		if absolute, err := filepath.Abs(*path); err == nil {
			*path = absolute
		}
	}
	return w, nil
}

func (w *watcher) state() (*tls.Certificate, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.follow {
		return w.current, nil
	}
	read, err := w.files.read()
	if err != nil {
		return w.current, err
	}
	if !read.equal(w.seen) {
		w.seen = read
		w.onDisk, w.broken = read.pair(w.password)
	}
	if w.broken != nil || w.onDisk == w.current {
		return w.current, w.broken
	}
	// Asked on each call: a certificate that was put there early is taken up when its time comes.
	if err := checkValidity(w.onDisk.Leaf, time.Now()); err != nil {
		return w.current, fmt.Errorf("oces: %s: %w", w.files.Certificate, err)
	}
	w.current = w.onDisk
	return w.current, nil
}
