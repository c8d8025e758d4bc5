package beskedfordeler

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dueslag/dueslag/sasl"
)

const (
	// steadyAfter is how long a link without messages must last to count as progress.
	steadyAfter = time.Minute
	// drainFirstTries is how often Drain tries to make its first connection.
	drainFirstTries = 5
	// warnInterval is how often a certificate that nears its expiry is logged.
	warnInterval = 12 * time.Hour
)

// A Consumer receives one dueslag over one connection. For several dueslag or
// authorities, run a consumer for each; they can share a store.
type Consumer struct {
	cfg     Config
	access  *access
	monitor *monitor
	busy    atomic.Bool
}

// NewConsumer checks cfg. It dials nothing.
func NewConsumer(cfg Config) (*Consumer, error) {
	resolved, err := cfg.resolved()
	access := resolved.access()
	if err := configError(access.resolve(), err); err != nil {
		return nil, err
	}
	return &Consumer{cfg: resolved, access: access, monitor: newMonitor(resolved.Dueslag)}, nil
}

// Run hands messages to h until ctx is cancelled. It then lets running handlers
// finish, acknowledges what they did, and returns nil.
//
// Run reconnects for as long as it takes, and changes to a new token before the
// old one expires. It returns an error only where no retry can help: for [Halt],
// for a token that has expired and cannot be renewed, and, before the first
// subscription, for a plain mistake such as an untrusted server or a
// certificate that the STS does not know. The last two are a [*ConnectError].
func (c *Consumer) Run(ctx context.Context, h Handler) error {
	return c.run(ctx, h, func(p *pipeline) error {
		var wg sync.WaitGroup
		defer wg.Wait()
		defer p.stop(nil)
		wg.Go(p.keepHouse)
		return c.receive(p)
	})
}

// Drain is like Run, but returns nil once the dueslag is empty and all is
// acknowledged, and ctx's error if it is stopped before that. It gives up on a
// first connection after a few tries, and on an outage after
// [Config.DrainPatience].
func (c *Consumer) Drain(ctx context.Context, h Handler) error {
	return c.run(ctx, h, func(p *pipeline) error {
		p.draining = true
		p.replayMarked(nil)
		if err := c.receive(p); !errors.Is(err, errDrained) {
			return cmp.Or(err, ctx.Err())
		}
		p.prune()
		return nil
	})
}

// Status can be called at any time, from any goroutine.
func (c *Consumer) Status() Status {
	status := c.monitor.snapshot()
	status.CertificateExpires = c.cfg.Certificate.Current().Leaf.NotAfter
	return status
}

func (c *Consumer) run(ctx context.Context, h Handler, body func(*pipeline) error) error {
	if h == nil {
		return errors.New("beskedfordeler: the handler is nil")
	}
	if c.busy.Swap(true) {
		return errors.New("beskedfordeler: the consumer is running already: to handle more at once, set Workers")
	}
	defer c.busy.Store(false)
	defer c.monitor.update(func(s *Status) { s.Connected = false })
	defer c.access.rest()
	defer watchCertificate(c.cfg)()
	return runPipeline(ctx, c.cfg, h, c.monitor, body)
}

// receive is the only reconnect loop. It returns nil when the run is stopped.
func (c *Consumer) receive(p *pipeline) error {
	var (
		next       credentials // fetched for a changeover
		subscribed bool
		failures   int
		progressed = time.Now()
	)
	for {
		s := newSession(p, c.access)
		err := s.run(next)
		next, subscribed = s.next, subscribed || s.subscribed()
		if errors.Is(err, errDrained) {
			return err
		}
		if p.running.Err() != nil {
			return nil
		}
		// Connecting is not progress: a message can end each connection that it is delivered on.
		if errors.Is(err, errChangeover) || s.progressed() {
			failures, progressed = 0, time.Now()
		}
		if errors.Is(err, errChangeover) {
			p.Logger.Debug("changing to a new token")
			continue
		}

		failures++
		p.disconnected(err)
		failure, connecting := errors.AsType[*ConnectError](err)
		switch {
		case errors.Is(err, sasl.ErrNoRenewal), connecting && failure.misconfigured && !subscribed:
			return err
		case p.draining && !subscribed && failures >= drainFirstTries:
			return err
		case p.draining && failures > 1 && time.Since(progressed) > p.DrainPatience:
			return fmt.Errorf("gave up draining after %s without progress: %w", p.DrainPatience, err)
		}
		wait := p.Backoff.wait(failures)
		if connecting {
			p.Logger.Error("could not connect", "failures", failures, "retry_in", wait, "error", err)
		} else {
			p.Logger.Warn("lost the link", "failures", failures, "retry_in", wait, "error", err)
		}
		if !sleep(p.running, wait) {
			return nil
		}
	}
}

func (p *pipeline) disconnected(why error) {
	p.monitor.update(func(s *Status) { s.Connected, s.LinkError = false, why })
}

// watchCertificate logs what is about to go wrong with the certificate, until stop is called.
func watchCertificate(cfg Config) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() {
		for watching := cfg.Certificate != nil; watching; watching = sleep(ctx, warnInterval) {
			if warning := cfg.Certificate.Warning(time.Now()); warning != "" {
				cfg.Logger.Warn("the certificate needs attention", "warning", warning)
			}
		}
	})
	return func() {
		cancel()
		wg.Wait()
	}
}
