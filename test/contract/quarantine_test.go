package contract

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/kuvert"
)

func TestRunningConsumerTakesUpAReplay(t *testing.T) {
	eachStore(t, func(t *testing.T, _ *bftest.Server, w *world) {
		var mended atomic.Bool
		w.publish(message("a"))
		r := start(t, w.cfg, w.recordThen(handle(func(_ context.Context, m *beskedfordeler.Message) error {
			if !mended.Load() {
				return beskedfordeler.Permanent(fmt.Errorf("replayed=%v", m.Replayed))
			}
			return map[int]error{1: errFailed}[m.Attempt]
		})))
		r.settled(1)
		operator := w.database.Open(t).Quarantine()
		id := onlyEntry(t, w.Store).ID

		must(t, operator.Replay(t.Context(), id))
		r.settled(2)
		if e := onlyEntry(t, w.Store); e.ID != id || e.Replay || e.Detail != "replayed=true" {
			t.Errorf("after a replay that failed: %v, %v, %s", e.ID, e.Replay, e.Detail)
		}

		mended.Store(true)
		must(t, operator.Replay(t.Context(), id))
		r.awaitLog("replayed a message", 1)
		w.publish(message("a"))
		equal(t, "outcomes", r.settled(4)[2:], []string{"handled", "duplicate"})
		equal(t, "ledger", w.Values(), []string{"a"})
		equal(t, "entries", len(quarantined(t, w.Store)), 0)
	})
}

func replayAll(t *testing.T, store beskedfordeler.Store) {
	for _, e := range quarantined(t, store) {
		must(t, store.Quarantine().Replay(t.Context(), e.ID))
	}
}

func TestReplayedConflictIsHandledUnderItsOwnKey(t *testing.T) {
	server := bftest.New(t)
	cfg, keys := server.Config(), map[beskedfordeler.Key]bool{}
	h := handle(func(_ context.Context, m *beskedfordeler.Message) error {
		keys[m.Key] = true
		return nil
	})
	publish(server, message("a"), message("a", kuvert.WithXML("<other/>")))
	drain(t, cfg, h)
	key := onlyEntry(t, cfg.Store).Key
	replayAll(t, cfg.Store)
	equal(t, "outcomes", drain(t, cfg, h).settled(0), []string{"handled"})
	equal(t, "two keys, the entry's among them", len(keys) == 2 && keys[key], true)
	equal(t, "entries", len(quarantined(t, cfg.Store)), 0)
}

func TestReplayTakesTheWholePathWithTodaysSettings(t *testing.T) {
	server := bftest.New(t)
	cfg := server.Config()
	publish(server, []byte(strings.Replace(string(message("future")), ">1.0<", ">2.1<", 1)), []byte("broken"))
	drain(t, cfg, accept)

	cfg.MajorVersions = []int{1, 2}
	mux := &beskedfordeler.Mux{}
	replayAll(t, cfg.Store)
	equal(t, "quarantined again", drain(t, cfg, mux).Status().Quarantined, 2)
	equal(t, "entries", len(quarantined(t, cfg.Store)), 2)

	mux.Route("urn:uuid:"+strings.ToUpper(testType), accept)
	replayAll(t, cfg.Store)
	equal(t, "handled", drain(t, cfg, mux).Status().Handled, 1)
	equal(t, "left", onlyEntry(t, cfg.Store).Reason, beskedfordeler.ReasonMalformed)
}

func TestCopyThatFailsACheckDoesNotShadowTheOriginal(t *testing.T) {
	server := bftest.New(t)
	cfg := server.Config()
	cfg.Checks = append(cfg.Checks, func(h *kuvert.Haendelsesbesked) error {
		return map[bool]error{true: errFailed}[h.Beskedkuvert.Leveranceinformation.Sikkerhedsklassificering.Present()]
	})
	publish(server, message("a", kuvert.WithSikkerhedsklassificering("forged")), message("a"))
	equal(t, "outcomes", drain(t, cfg, accept).settled(0), []string{"quarantined check", "handled"})
}

func TestNULAndInvalidUTF8AreQuarantined(t *testing.T) {
	eachStore(t, func(t *testing.T, server *bftest.Server, w *world) {
		const awkward = "a\x00\xff\x1b[2J"
		headers := map[string]string{awkward: awkward, "plain": "blå", "token": "a sender's"}
		for _, body := range []string{string(message("a")), strings.Replace(string(message("id")), ">id<", ">"+awkward+"<", 1)} {
			server.Dueslag().PublishRaw(bftest.Raw{Body: []byte(body), MessageID: awkward, Headers: headers})
		}
		r := drain(t, w.cfg, handle(func(context.Context, *beskedfordeler.Message) error {
			return beskedfordeler.Permanent(errors.New(awkward + " 0101709999"))
		}))
		equal(t, "outcomes", r.settled(0), []string{"quarantined permanent", "quarantined malformed"})
		for _, e := range quarantined(t, w.Store) {
			equal(t, "headers", []string{e.Properties.Headers["plain"], e.Properties.Headers["token"]}, []string{"blå", ""})
			equal(t, "message-id is kept", strings.HasPrefix(e.Properties.MessageID, "a\x00"), true)
			if e.Reason == beskedfordeler.ReasonPermanent {
				equal(t, "detail", e.Detail, `a\x00\xff\x1b[2J **********`)
			}
		}
	})
}

func TestOldKeysArePrunedBesideConsumption(t *testing.T) {
	eachStore(t, func(t *testing.T, _ *bftest.Server, w *world) {
		w.publish(messages("old", "recent")...)
		drain(t, w.cfg, w.InTx(ledger.Record))
		day := (24 * time.Hour).Milliseconds()
		w.Exec(fmt.Sprintf("UPDATE dueslag_keys SET written_ms = written_ms - %d", 89*day))
		w.publish(message("old"))
		equal(t, "on day 89", drain(t, w.cfg, accept).settled(0), []string{"duplicate"})

		w.Exec(fmt.Sprintf("UPDATE dueslag_keys SET written_ms = written_ms - %d", 2*day))
		pruned := &pruneWatcher{w.Store, make(chan int, 100)}
		w.cfg.Store = pruned
		r := start(t, w.cfg, accept)
		equal(t, "pruned on day 91", receive(t, pruned.deleted), 2)
		w.publish(message("old"))
		equal(t, "outcomes", r.settled(1), []string{"handled"})
	})
}

type pruneWatcher struct {
	beskedfordeler.Store
	deleted chan int
}

func (s *pruneWatcher) Prune(ctx context.Context, dueslag string, before time.Time, limit int) (int, error) {
	n, err := s.Store.Prune(ctx, dueslag, before, limit)
	s.deleted <- n
	return n, err
}
