package skat_test

import (
	"errors"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dueslag/dueslag/adgang/skat"
)

// slow delays the next call, on its way there and on its way back.
type slow struct {
	*server
	next atomic.Pointer[[2]time.Duration]
}

func (s *slow) delayNext(there, back time.Duration) { s.next.Store(&[2]time.Duration{there, back}) }

func (s *slow) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if delay := s.next.Swap(nil); delay != nil {
		time.Sleep(delay[0])
		defer time.Sleep(delay[1])
	}
	s.server.ServeHTTP(w, r)
}

func wantFetches(t *testing.T, s *server, want int) {
	t.Helper()
	if got := s.count("Hent"); got != want {
		t.Errorf("SKAT was asked %d times, want %d", got, want)
	}
}

func wantGone(t *testing.T, c *skat.Client, id string) {
	t.Helper()
	_, err := c.Hent(t.Context(), id)
	if _, refused := errors.AsType[*skat.Error](err); !refused {
		t.Errorf("Hent after Slet: %v", err)
	}
}

func TestCacheTimeRunsFromWhenTheRequestWasSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &slow{server: newServer()}
		s.cacheTime = 1500 * time.Millisecond
		c := inProcess(t, s, skat.Config{})
		id, want := create(t, c, fourLevels()), time.Now().Add(s.cacheTime)
		s.delayNext(0, time.Second)
		if got := hent(t, c, id).ValidUntil; !got.Equal(want) {
			t.Errorf("valid until %v, want %v", got, want)
		}
		time.Sleep(499 * time.Millisecond)
		hent(t, c, id)
		wantFetches(t, s.server, 1)
		time.Sleep(time.Millisecond)
		hent(t, c, id)
		wantFetches(t, s.server, 2)
	})
}

func TestNothingIsCached(t *testing.T) {
	for size, allowed := range map[int]time.Duration{0: 0, -1: time.Hour} {
		s := newServer()
		s.cacheTime = allowed
		c := overLoopback(t, s, skat.Config{CacheSize: size})
		hent(t, c, hent(t, c, create(t, c, fourLevels())).ID)
		wantFetches(t, s, 2)
	}
}

func TestLongestCacheTimeDoesNotOverflow(t *testing.T) {
	c := inProcess(t, answering(200, output("Hent", cacheTime(strings.Repeat("9", 18)), minimal)), skat.Config{})
	if got := hent(t, c, "key").ValidUntil; got.Before(time.Now().AddDate(99, 0, 0)) {
		t.Error(got)
	}
}

func TestFullCacheDropsWhatExpiresFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer()
		c := inProcess(t, s, skat.Config{CacheSize: 2})
		var ids []string
		for range 3 {
			ids = append(ids, hent(t, c, create(t, c, fourLevels())).ID)
			time.Sleep(time.Second)
		}
		hent(t, c, ids[1])
		hent(t, c, ids[2])
		wantFetches(t, s, 3)
		hent(t, c, ids[0])
		wantFetches(t, s, 4)
	})
}

func TestOnlyOpdaterChangesACachedSession(t *testing.T) {
	c := overLoopback(t, newServer(), skat.Config{})
	id := create(t, c, fourLevels())
	var s skat.Session
	for range 3 {
		if s = hent(t, c, id); s.RolleGrupper[0] != "Moms" || s.Idents[0].Value != "11223344" {
			t.Fatal("a caller's change reached the cache")
		}
		s.RolleGrupper[0], s.Idents[0].Value = "Told", "99999999"
	}
	roundTrip(t, c, s)
}

func TestFailedSletForgetsToo(t *testing.T) {
	s := newServer()
	var h http.Handler = s
	c := inProcess(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { h.ServeHTTP(w, r) }), skat.Config{})
	id := hent(t, c, create(t, c, fourLevels())).ID
	h = answering(503, "")
	if err := c.Slet(t.Context(), id); err == nil {
		t.Fatal("Slet succeeded")
	}
	h = s
	hent(t, c, id)
	wantFetches(t, s, 2)
}

func TestSletForgets(t *testing.T) {
	for name, race := range map[string]func(s *slow, hent, slet func()){
		"after Hent": func(_ *slow, hent, slet func()) { hent(); slet() },
		"while a reply to Hent is on its way": func(s *slow, hent, slet func()) {
			s.delayNext(0, time.Second)
			overlap(hent, slet)
		},
		"when Hent overtakes it": func(s *slow, hent, slet func()) {
			s.delayNext(time.Second, 0)
			overlap(slet, hent)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &slow{server: newServer()}
				c := inProcess(t, s, skat.Config{})
				id := create(t, c, fourLevels())
				var hentErr, sletErr error
				race(s, func() { _, hentErr = c.Hent(t.Context(), id) }, func() { sletErr = c.Slet(t.Context(), id) })
				if err := errors.Join(hentErr, sletErr); err != nil {
					t.Fatal(err)
				}
				wantGone(t, c, id)
			})
		})
	}
}

// overlap runs inner while outer is blocked.
func overlap(outer, inner func()) {
	var wg sync.WaitGroup
	wg.Go(outer)
	synctest.Wait()
	inner()
	wg.Wait()
}
