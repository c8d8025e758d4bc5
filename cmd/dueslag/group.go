package main

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// The wait before a refused dueslag is tried again doubles between these.
const (
	firstRetry   = time.Second
	slowestRetry = time.Minute
)

// A consumerGroup runs the consumers of one process. A lone consumer that is
// refused ends the process, which its supervisor sees. One of several does not,
// so the group tries it again for as long as another keeps the process alive.
type consumerGroup struct {
	consumers []*beskedfordeler.Consumer
	log       *slog.Logger
	stopAll   func()

	mu sync.Mutex
	// failedAt is a consumer's count of subscriptions when its last run failed.
	failedAt map[*beskedfordeler.Consumer]int64
}

func newConsumerGroup(consumers []*beskedfordeler.Consumer, log *slog.Logger, stopAll func()) *consumerGroup {
	return &consumerGroup{consumers: consumers, log: log, stopAll: stopAll, failedAt: map[*beskedfordeler.Consumer]int64{}}
}

// run is [beskedfordeler.Consumer.Run]. At a stop it returns the last refusal, if that still stands.
func (g *consumerGroup) run(ctx context.Context, c *beskedfordeler.Consumer, h beskedfordeler.Handler) error {
	var refusal error
	for wait := firstRetry; ; wait = min(2*wait, slowestRetry) {
		err := c.Run(ctx, h)
		if !g.isDown(c) {
			refusal, wait = nil, firstRetry
		}
		if err == nil {
			return refusal
		}
		if g.fail(c); g.allAreDown() {
			g.stopAll()
		}
		if _, refused := errors.AsType[*beskedfordeler.ConnectError](err); !refused || ctx.Err() != nil {
			return err
		}
		refusal = err
		g.log.Error("this dueslag is refused, and will be tried again; the others go on", "dueslag", c.Status().Dueslag, "retry_in", wait, "error", err)
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return refusal
		}
	}
}

func (g *consumerGroup) fail(c *beskedfordeler.Consumer) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.failedAt[c] = c.Status().Connections
}

// isDown reports whether c has failed, and not subscribed since.
func (g *consumerGroup) isDown(c *beskedfordeler.Consumer) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	subscriptions, failed := g.failedAt[c]
	return failed && subscriptions == c.Status().Connections
}

func (g *consumerGroup) allAreDown() bool {
	for _, c := range g.consumers {
		if !g.isDown(c) {
			return false
		}
	}
	return true
}
