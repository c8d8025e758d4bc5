package contract

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/kuvert"
)

var (
	quorum       = brokerSetup{queue: testbroker.QueueKind{Quorum: true, DeliveryLimit: 20}}
	hastyQuorum  = brokerSetup{queue: quorum.queue, shortAckTimeout: true}
	hastyClassic = brokerSetup{shortAckTimeout: true}
)

// at has h handle the message with the given name, and accepts all others.
func at(name string, h beskedfordeler.Handler) handle {
	return func(ctx context.Context, m *beskedfordeler.Message) error {
		if m.BeskedID.Value() != name {
			return nil
		}
		return h.Handle(ctx, m)
	}
}

var (
	hang = handle(func(ctx context.Context, _ *beskedfordeler.Message) error {
		<-ctx.Done()
		return ctx.Err()
	})
	unavailable = handle(func(context.Context, *beskedfordeler.Message) error { return beskedfordeler.Unavailable(errFailed) })
)

// widened leaves m40 with h, and the seven behind it in the consumer's hands.
func widened(t *testing.T, w *world, h beskedfordeler.Handler) *run {
	w.cfg.Prefetch, w.cfg.StopTimeout = 8, time.Millisecond
	w.cfg.Store = beskedfordeler.NewMemoryStore() // quick enough to earn the window on any machine
	w.publish(messages(numbered(60)...)...)
	r := start(t, w.cfg, at("m40", h))
	r.called(41)
	w.await(12, 8)
	return r
}

func TestWindowStartsAtOne(t *testing.T) {
	eachWorldWith(t, quorum, func(t *testing.T, w *world) {
		w.cfg.StopTimeout = time.Millisecond
		w.publish(messages(numbered(10)...)...)
		start(t, w.cfg, hang).called(1)
		w.await(9, 1)
	})
}

func TestWindowGrowsToPrefetchAndIsOneAgainAfterALostLink(t *testing.T) {
	for name, setup := range map[string]brokerSetup{"classic": {}, "quorum": quorum} {
		t.Run(name, func(t *testing.T) {
			eachWorldWith(t, setup, func(t *testing.T, w *world) {
				r := widened(t, w, hang)
				w.cut()
				equal(t, "calls", r.called(42), append(numbered(41), "m40"))
				w.await(19, 1)
			})
		})
	}
}

func TestWindowIsOneAgainAfterAFailure(t *testing.T) {
	server := bftest.New(t)
	cfg := server.Config()
	cfg.Prefetch, cfg.StopTimeout = 8, time.Millisecond
	cfg.Backoff.Min = 10 * time.Millisecond
	publish(server, messages(numbered(60)...)...)
	r := start(t, cfg, handle(func(ctx context.Context, m *beskedfordeler.Message) error {
		if m.BeskedID.Value() == "m40" {
			must(t, server.Wait(ctx, func(s bftest.Stats) bool { return s.Unacked == 8 }))
			if server.Stats().Consumers > 0 {
				return errFailed
			}
		}
		return nil
	}))
	r.settled(60) // m40 succeeds only once the wide subscription has ended
	equal(t, "redelivered", server.Stats().Redelivered, 0)
}

func TestWindowFollowsTheBytesInHand(t *testing.T) {
	server := bftest.New(t)
	for _, name := range numbered(30) {
		publish(server, append(message(name), bytes.Repeat([]byte(" "), 3<<20)...))
	}
	drain(t, server.Config(), accept)
	if most := server.Stats().MaxUnacked; most > 5 {
		t.Errorf("%d messages of 3 MiB were in hand at once", most)
	}
}

func TestChangingTheWindowKeepsOrderAndRedeliversNothing(t *testing.T) {
	// Without a delivery limit, a quorum queue puts last what is under way at a cancel.
	eachWorldWith(t, brokerSetup{queue: testbroker.QueueKind{Quorum: true}}, func(t *testing.T, w *world) {
		w.cfg.Store = beskedfordeler.NewMemoryStore()
		names := numbered(3000)
		w.publish(messages(names...)...)
		var got []string
		drain(t, w.cfg, handle(func(_ context.Context, m *beskedfordeler.Message) error {
			if strings.HasSuffix(m.BeskedID.Value(), "99") && m.Attempt == 1 {
				return errFailed
			}
			equal(t, "redelivered", m.Redelivered, false)
			got = append(got, m.BeskedID.Value())
			return nil
		}))
		equal(t, "in order", slices.Equal(got, names), true)
	})
}

func TestRunOfFailingMessagesCostsTheOthersNoDelivery(t *testing.T) {
	eachWorldWith(t, hastyQuorum, func(t *testing.T, w *world) {
		w.cfg.GiveUpAfter = testbroker.ShortAckTimeout / 4
		names := numbered(30)
		w.publish(messages(names...)...)
		status := drain(t, w.cfg, handle(func(_ context.Context, m *beskedfordeler.Message) error {
			equal(t, "redelivered", m.Redelivered, false)
			if slices.Index(names, m.BeskedID.Value()) < 6 {
				return errFailed
			}
			return nil
		})).Status()
		equal(t, "handled, quarantined", []int64{status.Handled, status.Quarantined}, []int64{24, 6})
	})
}

func TestSlowHandlerIsNeverCutShortByTheAckTimeout(t *testing.T) {
	for name, quick := range map[string]int{"slow from the start": 0, "slow with a wide window in hand": 200} {
		t.Run(name, func(t *testing.T) {
			eachWorldWith(t, hastyClassic, func(t *testing.T, w *world) {
				w.cfg.GiveUpAfter = testbroker.ShortAckTimeout / 2
				w.cfg.Store = beskedfordeler.NewMemoryStore()
				names := numbered(quick + 14)
				w.publish(messages(names...)...)
				r := drain(t, w.cfg, handle(func(_ context.Context, m *beskedfordeler.Message) error {
					if slices.Index(names, m.BeskedID.Value()) >= quick {
						time.Sleep(testbroker.ShortAckTimeout / 8) // the slowness is the subject
					}
					return nil
				}))
				equal(t, "calls", r.called(0), names)
				equal(t, "lost the link", strings.Contains(r.logged(), "lost the link"), false)
			})
		})
	}
}

func TestSlowHandlersGetAllTheWorkers(t *testing.T) {
	eachWorldWith(t, quorum, func(t *testing.T, w *world) {
		w.cfg.Workers, w.cfg.StopTimeout = 6, time.Millisecond
		for _, name := range numbered(40) {
			w.publish(message(name, kuvert.WithObjekt(name)))
		}
		start(t, w.cfg, hang).called(6)
		w.await(32, 8) // 1, 2, 4, 8
	})
}
