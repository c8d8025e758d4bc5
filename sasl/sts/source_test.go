package sts

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dueslag/dueslag/internal/testing/signtest"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/internal/fixture"
	"github.com/dueslag/dueslag/sasl/oces"
)

var errDown = &Error{HTTPStatus: 503}

// A rig is a source on a simulated clock, with a function for an STS.
type rig struct {
	*testing.T
	client   *Client
	source   sasl.TokenSource
	certFile string
	log      bytes.Buffer

	mu            sync.Mutex
	latency, skew time.Duration
	failure       error
	fetches       int
}

// simulate runs test with tokens as long as the real ones, and as short as those of tests.
func simulate(t *testing.T, test func(r *rig, lifetime time.Duration)) {
	for _, lifetime := range []time.Duration{time.Second, 8 * time.Hour} {
		t.Run(lifetime.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(newRig(t, lifetime), lifetime) })
		})
	}
}

func newRig(t *testing.T, lifetime time.Duration) *rig {
	id := fixture.Issue("System", nil)
	r := &rig{T: t, certFile: fixture.File(t, id.CertPEM()+id.KeyPEM())}
	r.client = signtest.Must(NewClient(Config{
		URL:         "https://127.0.0.1:1",
		Certificate: signtest.Must(oces.Load(r.certFile, "")),
		Logger:      slog.New(slog.NewTextHandler(&r.log, nil)),
	}))
	t.Cleanup(r.client.Close)
	r.client.fetch = func(ctx context.Context, req request) (*sasl.Token, error) {
		r.mu.Lock()
		r.fetches++
		latency, skew, failure := r.latency, r.skew, r.failure
		r.mu.Unlock()
		select {
		case <-ctx.Done():
			return nil, errDown
		case <-time.After(latency):
		}
		if failure != nil {
			return nil, failure
		}
		return sasl.ParseToken([]byte(fixture.Assertion(req.pair.Leaf, req.entityID, time.Now().Add(skew), lifetime)))
	}
	r.source = r.client.Source("12345678", EntityModtag)
	return r
}

func (r *rig) set(latency time.Duration, failure error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.latency, r.failure = latency, failure
}

func (r *rig) token() *sasl.Token {
	r.Helper()
	token, err := r.source.Token(r.Context())
	if err == nil {
		err = token.Check(nil, time.Now())
	}
	if err != nil {
		r.Fatal(err)
	}
	return token
}

func (r *rig) wantFetches(low, high int) {
	r.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.fetches < low || r.fetches > high {
		r.Errorf("%d fetches, want %d to %d", r.fetches, low, high)
	}
}

func TestRenewsEarlyWithJitter(t *testing.T) {
	simulate(t, func(r *rig, lifetime time.Duration) {
		ages := map[time.Duration]bool{}
		for range 50 {
			old := r.token()
			for r.token() == old {
				time.Sleep(lifetime / 50)
			}
			age := time.Since(old.NotBefore)
			if ages[age] = true; age < lifetime*60/100 || age > lifetime*76/100 {
				r.Errorf("renewed after %v", age)
			}
		}
		if len(ages) < 3 || r.log.Len() > 0 {
			r.Errorf("renewed at %v; logged %q", ages, &r.log)
		}
		r.wantFetches(51, 51)
	})
}

func TestConcurrentCallersShareAFetchThatOutlivesTheFirst(t *testing.T) {
	simulate(t, func(r *rig, _ time.Duration) {
		r.set(100*time.Millisecond, nil)
		ctx, cancel := context.WithTimeout(r.Context(), 50*time.Millisecond)
		defer cancel()
		var callers sync.WaitGroup
		callers.Go(func() {
			if _, err := r.source.Token(ctx); !errors.Is(err, context.DeadlineExceeded) {
				r.Errorf("the first caller got %v", err)
			}
		})
		synctest.Wait()
		for range 20 {
			callers.Go(func() {
				if _, err := r.client.Source("12345678", EntityModtag).Token(r.Context()); err != nil {
					r.Error(err)
				}
			})
		}
		callers.Wait()
		r.wantFetches(1, 1)
	})
}

func TestCacheIsByCVREntityAndCertificate(t *testing.T) {
	simulate(t, func(r *rig, _ time.Duration) {
		for range 2 {
			r.token()
			signtest.Must(r.client.Source("87654321", EntityModtag).Token(r.Context()))
			signtest.Must(r.client.Source("12345678", EntityAfsend).Token(r.Context()))
		}
		r.wantFetches(3, 3)
		renewed := fixture.Issue("System", nil)
		fixture.Write(r, r.certFile, renewed.CertPEM()+renewed.KeyPEM())
		if !r.token().Certificate.Equal(renewed.Cert) {
			r.Error("the token is for the old certificate")
		}
	})
}

func TestOutageLongerThanALifetime(t *testing.T) {
	simulate(t, func(r *rig, lifetime time.Duration) {
		old := r.token()
		r.set(0, errDown)
		for range 3000 {
			time.Sleep(lifetime / 1000)
			token, err := r.source.Token(r.Context())
			if valid := time.Now().Before(old.NotOnOrAfter); valid && token != old || !valid && !errors.Is(err, errDown) {
				r.Fatalf("after %v: %v, %v", time.Since(old.NotBefore), token, err)
			}
		}
		pause := min(lifetime/2, time.Minute)
		r.wantFetches(3, int(3*lifetime/(pause/2))+5)
		if log := r.log.String(); !strings.Contains(log, "WARN") || strings.Contains(log, "ERROR") || strings.Contains(log, fixture.Secret) {
			r.Errorf("logged %.300q", log)
		}
		r.set(0, nil)
		time.Sleep(pause)
		r.token()
	})
}

func TestBacksOffBeforeTheFirstToken(t *testing.T) {
	simulate(t, func(r *rig, _ time.Duration) {
		r.set(0, errDown)
		for range 1000 {
			if _, err := r.source.Token(r.Context()); !errors.Is(err, errDown) {
				r.Fatal(err)
			}
			time.Sleep(60 * time.Millisecond)
		}
		r.wantFetches(6, 9)
	})
}

func TestCallersJoinARetry(t *testing.T) {
	simulate(t, func(r *rig, _ time.Duration) {
		r.set(0, errDown)
		if _, err := r.source.Token(r.Context()); err == nil {
			r.Fatal("no error")
		}
		time.Sleep(time.Second)
		r.set(100*time.Millisecond, nil)
		go r.source.Token(r.Context()) //nolint:errcheck // It only starts the fetch.
		synctest.Wait()
		r.token()
		r.wantFetches(2, 2)
	})
}

func TestHangingSTSDoesNotHoldUpAValidToken(t *testing.T) {
	simulate(t, func(r *rig, lifetime time.Duration) {
		old := r.token()
		r.set(100*time.Hour, nil)
		time.Sleep(lifetime * 76 / 100)
		start := time.Now()
		for range 100 {
			if r.token() != old {
				r.Fatal("not the old token")
			}
		}
		if waited := time.Since(start); waited > min(2*time.Second, lifetime/10) {
			r.Errorf("100 calls waited %v", waited)
		}
		r.wantFetches(2, 2)

		r.set(0, nil)
		time.Sleep(maxTimeout)
		synctest.Wait()
		time.Sleep(2 * time.Second)
		if r.token() == old {
			r.Error("the hanging fetch was never given up")
		}
	})
}

func TestSlowFetchIsKeptForTheNextCall(t *testing.T) {
	simulate(t, func(r *rig, lifetime time.Duration) {
		old := r.token()
		latency := min(lifetime/5, 10*time.Second)
		r.set(latency, nil)
		time.Sleep(lifetime * 76 / 100)
		ctx, cancel := context.WithCancel(r.Context())
		token, _ := r.source.Token(ctx)
		cancel()
		time.Sleep(latency)
		if token != old || r.token() == old {
			r.Error("want the old token, then the new")
		}
		r.wantFetches(2, 2)
	})
}

func TestInvalidate(t *testing.T) {
	simulate(t, func(r *rig, _ time.Duration) {
		invalidate := r.source.(sasl.Invalidator).Invalidate
		first := r.token()
		invalidate(first)
		second := r.token()
		invalidate(first)
		invalidate(nil)
		if second == first || r.token() != second {
			r.Error("want one new token")
		}
		r.wantFetches(2, 2)

		r.set(0, errDown)
		invalidate(second)
		if r.token() != second {
			r.Error("with the STS down, the refused token is the best there is")
		}
	})
}

func TestNoCallerCanHammer(t *testing.T) {
	for name, call := range map[string]func(*rig){
		"refusing each token": func(r *rig) { r.source.(sasl.Invalidator).Invalidate(r.token()) },
		"giving up at once": func(r *rig) {
			ctx, cancel := context.WithTimeout(r.Context(), 5*time.Millisecond)
			defer cancel()
			_, _ = r.source.Token(ctx)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, 8*time.Hour)
				r.set(10*time.Millisecond, nil)
				for start := time.Now(); time.Since(start) < 5*time.Second; {
					call(r)
				}
				r.wantFetches(2, 41)
			})
		})
	}
}

func TestClockSkew(t *testing.T) {
	simulate(t, func(r *rig, lifetime time.Duration) {
		for _, skew := range []time.Duration{lifetime / 2, -lifetime / 2} {
			r.skew = skew
			r.source.(sasl.Invalidator).Invalidate(r.token())
			old := r.token()
			for r.token() == old {
				time.Sleep(lifetime / 100)
			}
			if atSTS := time.Now().Add(skew); !atSTS.Before(old.NotOnOrAfter) {
				r.Errorf("with a skew of %v, renewed after the token's end", skew)
			}
		}
		r.skew = -2 * lifetime
		time.Sleep(lifetime)
		if _, err := r.source.Token(r.Context()); !errors.Is(err, sasl.ErrExpired) || errors.Is(err, sasl.ErrNoRenewal) || !strings.Contains(err.Error(), "clock") {
			r.Errorf("expired on arrival: %v", err)
		}
	})
}
