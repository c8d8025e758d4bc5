package telemetry_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/telemetry"
	"github.com/dueslag/dueslag/kuvert"
)

const consumed = "messaging_client_consumed_messages_total"

func TestMetricsFollowAConsumer(t *testing.T) {
	r, broker := newRig(t), bftest.New(t)
	r.consume(broker.Config(), beskedfordeler.HandlerFunc(func(_ context.Context, m *beskedfordeler.Message) error {
		if m.Attempt == 1 {
			return errors.New("not yet")
		}
		return nil
	}))
	before := r.scrape()
	if got := before.values(consumed); len(got) != 11 || slices.Max(got) != 0 {
		t.Errorf("before any message: %v, want two outcomes and nine reasons at zero", got)
	}

	good := r.encode(createdAt(time.Now().Add(-2 * time.Hour)))
	r.deliver(broker.Dueslag(), good, good, "<broken")
	s := r.scrape()
	if got, want := len(s.values(consumed)), len(before.values(consumed)); got != want {
		t.Errorf("%d series, of which only %d began at zero", got, want)
	}
	s.want(t, 1, consumed, `dueslag_outcome="handled"`, `messaging_system_name="beskedfordeler"`, `messaging_operation_name="process"`, bftest.DefaultDueslag)
	s.want(t, 1, consumed, `dueslag_outcome="duplicate"`)
	s.want(t, 1, consumed, `dueslag_outcome="quarantined"`, `error_type="malformed"`)
	s.want(t, 1, "messaging_process_duration_seconds_count", beskedtype, `error_type="_OTHER"`)
	s.want(t, 0, "dueslag_message_age_seconds_bucket", `le="3600"`)
	s.want(t, 1, "dueslag_message_age_seconds_bucket", `le="14400"`)
	for name, want := range map[string]float64{
		"dueslag_connected": 1, "dueslag_connections_total": 1, "dueslag_outage": 0, "dueslag_store_up": 1,
		"dueslag_handler_failures_total": 1, "dueslag_quarantine_size": 1, "dueslag_message_in_hand_seconds": 0,
		"dueslag_certificate_expiry_seconds": float64(broker.Certificate().Current().Leaf.NotAfter.Unix()),
	} {
		s.want(t, want, name, bftest.DefaultDueslag)
	}
	if left := time.Until(time.Unix(int64(s.one("dueslag_token_expiry_seconds")), 0)); left < 7*time.Hour || left > 9*time.Hour {
		t.Errorf("a token of 8 hours has %s left", left)
	}
}

func createdAt(at time.Time) *kuvert.Haendelsesbesked {
	h := kuvert.New(beskedtype)
	h.Beskedkuvert.Leveranceinformation.Dannelsestidspunkt = kuvert.At(at)
	return h
}

func TestAHandlerThatHangsShowsAsStuck(t *testing.T) {
	r, broker := newRig(t), bftest.New(t)
	release := make(chan struct{})
	r.consume(broker.Config(), beskedfordeler.HandlerFunc(func(ctx context.Context, _ *beskedfordeler.Message) error {
		select {
		case <-release:
		case <-ctx.Done():
		}
		return nil
	}))
	message := broker.Publish(kuvert.New(beskedtype))
	r.await("the time in hand to grow", func() bool { return r.scrape().one("dueslag_message_in_hand_seconds") > 0.05 })
	close(release)
	r.check(message.WaitAcked(r.ctx))
	r.scrape().want(t, 0, "dueslag_message_in_hand_seconds")
}

func TestMaxAgeHoldsForFiveToTenMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Watch(fixed{}, nil)
		handle := func(h *kuvert.Haendelsesbesked, replayed bool) {
			m := &beskedfordeler.Message{Haendelsesbesked: h, Dueslag: bftest.DefaultDueslag, Replayed: replayed}
			r.Hooks().Settled(beskedfordeler.Result{Dueslag: m.Dueslag, Outcome: beskedfordeler.OutcomeHandled, Message: m})
		}
		const maxAge = "dueslag_message_max_age_seconds"
		handle(kuvert.New(beskedtype), false)
		handle(createdAt(time.Now().Add(time.Hour)), false)
		handle(createdAt(time.Now().Add(-time.Hour)), true)
		r.scrape().want(t, 0, maxAge)
		r.scrape().want(t, 0, "dueslag_message_age_seconds_sum")

		time.Sleep(4 * time.Minute)
		handle(createdAt(time.Now().Add(-2*time.Hour)), false)
		time.Sleep(5 * time.Minute)
		handle(createdAt(time.Now().Add(-time.Minute)), false)
		r.scrape().want(t, 7200, maxAge)
		time.Sleep(5 * time.Minute)
		r.scrape().want(t, 60, maxAge)
		time.Sleep(10 * time.Minute)
		r.scrape().want(t, 0, maxAge)
	})
}

// deaf is a quarantine that heeds no context.
type deaf struct {
	beskedfordeler.Quarantine
	asked  atomic.Int32
	answer chan struct{}
}

func (d *deaf) Count(_ context.Context, f beskedfordeler.Filter) (int, error) {
	if f.Reason != "" {
		return 0, nil
	}
	d.asked.Add(1)
	<-d.answer
	return 7, nil
}

func TestAScrapeOutlivesADeadStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, dead := newRig(t), &deaf{answer: make(chan struct{})}
		for i := range 5 {
			r.Watch(fixed{Dueslag: fmt.Sprint("dead", i), Connected: true}, dead)
		}
		r.Watch(fixed{Dueslag: "alive"}, beskedfordeler.NewMemoryStore().Quarantine())
		for range 2 {
			began := time.Now()
			s := r.scrape()
			if took := time.Since(began); took >= 10*time.Second { // by the bubble's clock
				t.Errorf("the scrape took %s, and Prometheus would have given up", took)
			}
			s.want(t, 0, "dueslag_store_up", `"dead0"`)
			s.want(t, 1, "dueslag_connected", `"dead0"`)
			s.want(t, 1, "dueslag_store_up", `"alive"`)
			s.want(t, 0, "dueslag_quarantine_size") // of the live store alone
		}
		if asked := dead.asked.Load(); asked != 5 {
			t.Errorf("%d counts hang, want one for each dueslag", asked)
		}
		close(dead.answer)
		synctest.Wait()
		r.scrape().want(t, 7, "dueslag_quarantine_size", `"dead0"`)
	})
}

func TestSendersCannotMultiplyTheSeries(t *testing.T) {
	r := newRig(t)
	handle := func(beskedtype string) {
		_, done := r.Hooks().Handling(r.ctx, &beskedfordeler.Message{Haendelsesbesked: kuvert.New(beskedtype)})
		done(nil)
	}
	handle(beskedtype)
	for i := range 100 {
		handle(fmt.Sprintf("%08x-0000-4000-8000-000000000000", i))
		handle(fmt.Sprint("urn:free-text:", i))
	}
	handle("7654895C-A3F3-4C77-8AFD-4C77330F963C")

	const calls = "messaging_process_duration_seconds_count"
	s := r.scrape()
	if got := len(s.values(calls)); got != 33 {
		t.Errorf("%d series, want 32 types and the rest", got)
	}
	s.want(t, 2, calls, beskedtype)
	s.want(t, 200-31, calls, `dueslag_beskedtype="_OTHER"`)
}

func TestReceiversOfOneDueslagAreReportedByTheWorst(t *testing.T) {
	r := newRig(t)
	r.Watch(fixed{Connected: true, Connections: 1, TokenExpires: time.Unix(2000, 0)}, nil)
	stop := r.Watch(fixed{Connections: 2, TokenExpires: time.Unix(1000, 0), Outage: errors.New("down")}, nil)
	r.Watch(fixed{Connected: true}, nil)
	s := r.scrape()
	s.want(t, 0, "dueslag_connected")
	s.want(t, 1, "dueslag_outage")
	s.want(t, 3, "dueslag_connections_total")
	s.want(t, 1000, "dueslag_token_expiry_seconds")
	if got := append(s.values("dueslag_certificate_expiry_seconds"), s.values("dueslag_store_up")...); len(got) > 0 {
		t.Errorf("what is unknown is reported as %v", got)
	}

	stop()
	r.scrape().want(t, 1, "dueslag_connected")
	r.check(r.Close())
	if got := r.scrape().values("dueslag_connected"); len(got) > 0 {
		t.Errorf("receivers are read after Close: %v", got)
	}
}

func TestARunOfQuarantinesAndAPauseAreReportedByTheWorst(t *testing.T) {
	r := newRig(t)
	r.Watch(fixed{QuarantinedInARow: 3}, nil)
	r.scrape().want(t, 0, "dueslag_paused")
	r.Watch(fixed{QuarantinedInARow: 12, Paused: true}, nil)
	r.Watch(fixed{}, nil)
	r.scrape().want(t, 12, "dueslag_quarantined_in_a_row")
	r.scrape().want(t, 1, "dueslag_paused")
}

func TestRescuedMessagesAreCountedApart(t *testing.T) {
	r, q := newRig(t), beskedfordeler.NewMemoryStore().Quarantine()
	r.Watch(fixed{}, q)
	for i, reason := range []beskedfordeler.Reason{beskedfordeler.ReasonRescued, beskedfordeler.ReasonRescued, beskedfordeler.ReasonCheck} {
		r.check(q.Put(r.ctx, beskedfordeler.Entry{ID: beskedfordeler.Key{byte(i)}, Dueslag: bftest.DefaultDueslag, Reason: reason}))
	}
	r.scrape().want(t, 1, "dueslag_quarantine_size")
	r.scrape().want(t, 2, "dueslag_rescued")
}

func TestRefusedPostsAndThePinsExpiryAreMeasured(t *testing.T) {
	r, broker := newRig(t), bftest.New(t)
	_, endpoint := r.listen(broker, broker.Config(), accept)
	const refused = "dueslag_push_refused_total"
	r.scrape().want(t, 0, refused, "unknown_certificate")
	stranger := &tls.ConnectionState{PeerCertificates: []*x509.Certificate{broker.SignerCertificate()}}
	for _, caller := range []*tls.ConnectionState{stranger, stranger, nil} {
		post := httptest.NewRequest(http.MethodPost, "/", nil)
		post.TLS = caller
		endpoint.ServeHTTP(httptest.NewRecorder(), post)
	}
	s := r.scrape()
	s.want(t, 2, refused, "unknown_certificate")
	s.want(t, 1, refused, "no_certificate")
	s.want(t, float64(broker.BrokerCertificate().NotAfter.Unix()), "dueslag_push_broker_certificate_expiry_seconds")
}

func TestHealthNeedsNoProvider(t *testing.T) {
	tel, err := telemetry.New(telemetry.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer tel.Close()
	tel.Watch(fixed{Connected: true}, nil)
	if status, body := get(tel.Health(), "/readyz"); body != "ok\n" {
		t.Errorf("got %d %q", status, body)
	}
}
