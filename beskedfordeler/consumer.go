package beskedfordeler

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/sasl/sts"
)

// A Consumer receives one dueslag over one connection. For several dueslag or
// authorities, run a consumer for each; they can share a store.
type Consumer struct {
	cfg     Config
	login   *link.Login
	monitor *monitor
	busy    atomic.Bool
}

// NewConsumer checks cfg. It dials nothing.
func NewConsumer(cfg Config) (*Consumer, error) {
	resolved, err := cfg.resolved()
	login := resolved.login(sts.EntityModtag)
	if err := configError(login.Resolve(), err); err != nil {
		return nil, err
	}
	return &Consumer{cfg: resolved, login: login, monitor: newMonitor(resolved.Dueslag)}, nil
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
	return c.run(ctx, h, (*puller).run)
}

// Drain is like Run, but returns nil once the dueslag is empty and all is
// acknowledged, and ctx's error if it is stopped before that. It gives up on a
// first connection after a few tries, and after [Config.DrainPatience] on an
// outage, a pause, or a replay that keeps failing.
func (c *Consumer) Drain(ctx context.Context, h Handler) error {
	return c.run(ctx, h, (*puller).drain)
}

// Status can be called at any time, from any goroutine.
func (c *Consumer) Status() Status {
	status := c.monitor.snapshot()
	status.CertificateExpires = c.cfg.Certificate.Current().Leaf.NotAfter
	return status
}

func (c *Consumer) run(ctx context.Context, h Handler, pull func(*puller) error) error {
	if h == nil {
		return errors.New("beskedfordeler: the handler is nil")
	}
	if c.busy.Swap(true) {
		return errors.New("beskedfordeler: the consumer is running already: to handle more at once, set Workers")
	}
	defer c.busy.Store(false)
	defer c.monitor.stopped()
	defer c.login.Rest()
	defer watchCertificate(c.cfg.Certificate, c.cfg.Logger)()

	e := newEngine(ctx, c.cfg, h, c.monitor)
	dialer := &link.Dialer{Login: c.login, Dueslag: c.cfg.Dueslag}
	err := pull(newPuller(e, func(ctx context.Context) (receiver, error) { return dialer.Dial(ctx) }))
	if errors.Is(err, errStopped) {
		err = ctx.Err()
		if last := e.lastSetback.Load(); last != nil && errors.Is(err, context.DeadlineExceeded) {
			err = fmt.Errorf("%w, with a message held back by: %w", err, redact.Error(*last))
		}
	}
	return cmp.Or(e.close(), err)
}
