package telemetry

import (
	"sync"
	"time"
)

const ageWindow = 5 * time.Minute

// recentAges has each dueslag's highest message age in this window and the
// last. Unlike a histogram's rate, that shows the very first late message, and
// unlike the latest age, it falls when no more come.
type recentAges struct {
	mu                sync.Mutex
	window            time.Time
	current, previous map[string]time.Duration
}

func (a *recentAges) add(dueslag string, age time.Duration, now time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.advance(now)
	a.current[dueslag] = max(a.current[dueslag], age)
}

func (a *recentAges) highest(dueslag string, now time.Time) time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.advance(now)
	return max(a.current[dueslag], a.previous[dueslag])
}

func (a *recentAges) advance(now time.Time) {
	switch elapsed := now.Sub(a.window); {
	case elapsed >= 2*ageWindow:
		a.window, a.previous, a.current = now, nil, map[string]time.Duration{}
	case elapsed >= ageWindow:
		a.window, a.previous, a.current = a.window.Add(ageWindow), a.current, map[string]time.Duration{}
	}
}
