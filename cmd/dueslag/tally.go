package main

import (
	"fmt"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/telemetry"
)

// A tally adds up what has become of the messages since it began.
type tally struct {
	sources []telemetry.Receiver
	began   time.Time
}

func (t *tally) sum() (sum beskedfordeler.Status) {
	for _, s := range t.sources {
		status := s.Status()
		sum.Handled += status.Handled
		sum.Duplicates += status.Duplicates
		sum.Quarantined += status.Quarantined
	}
	return sum
}

func (t *tally) String() string {
	sum := t.sum()
	return fmt.Sprintf("%d handled, %s skipped, %d quarantined in %s",
		sum.Handled, counted(sum.Duplicates, "duplicate", "duplicates"), sum.Quarantined, time.Since(t.began).Round(100*time.Millisecond))
}

func (t *tally) showProgress(c *console) (stop func()) {
	done := make(chan struct{})
	var wg sync.WaitGroup
	wg.Go(func() {
		defer c.show("")
		for {
			c.show("draining: " + t.String())
			select {
			case <-done:
				return
			case <-time.After(200 * time.Millisecond):
			}
		}
	})
	return func() {
		close(done)
		wg.Wait()
	}
}

// summarise goes to standard error, since standard output may hold the messages.
func (a *app) summarise(t *tally, drained bool) {
	ending, sum := "stopped", t.sum()
	if drained {
		ending = "drained"
	}
	if a.logs.json() {
		a.log.Info(ending, "handled", sum.Handled, "duplicates", sum.Duplicates, "quarantined", sum.Quarantined)
		return
	}
	advice := ""
	if sum.Quarantined > 0 {
		advice = "; see 'dueslag quarantine list'"
	}
	fmt.Fprintf(a.console, "%s: %s%s\n", ending, t, advice)
}
