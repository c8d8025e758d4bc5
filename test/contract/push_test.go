package contract

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/pki"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl/oces"
)

type endpoint struct {
	*beskedfordeler.PushEndpoint
	*journal
}

var behindProxy = beskedfordeler.PushOptions{TrustProxy: true}

func newEndpoint(t *testing.T, cfg beskedfordeler.Config, options beskedfordeler.PushOptions, h beskedfordeler.Handler) endpoint {
	t.Helper()
	if cfg.Store == nil {
		cfg.Store = beskedfordeler.NewMemoryStore()
	}
	j := observe(t, &cfg)
	e, err := beskedfordeler.NewPushEndpoint(cfg, options, h)
	must(t, err)
	t.Cleanup(func() { e.Close() })
	return endpoint{e, j}
}

func (e endpoint) request(method string, body io.Reader) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	e.ServeHTTP(w, httptest.NewRequest(method, "/", body))
	return w
}

// post returns the answer's StatusKode.
func (e endpoint) post(body []byte) int {
	return statusOf(e.t, e.request(http.MethodPost, bytes.NewReader(body)))
}

func statusOf(t *testing.T, w *httptest.ResponseRecorder) int {
	var answer struct {
		XMLName xml.Name `xml:"urn:oio:sts:1.0.0 ModtagBeskedOutput"`
		Status  int      `xml:"urn:oio:sagdok:3.0.0 StandardRetur>StatusKode"`
	}
	if err := xml.Unmarshal(w.Body.Bytes(), &answer); err != nil || w.Code != http.StatusOK || w.Header().Get("Content-Type") != "application/xml" {
		t.Errorf("HTTP %d, %v: %s", w.Code, err, w.Body)
	}
	return answer.Status
}

func (e endpoint) serve(t *testing.T) (url string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	ended := make(chan error)
	go func() { ended <- e.Serve(t.Context(), l) }()
	t.Cleanup(func() { must(t, receive(t, ended)) })
	return "https://" + l.Addr().String() + "/ModtagBesked"
}

func issue(t *testing.T, server *bftest.Server) *oces.Certificate {
	cert, err := server.IssueCertificate(bftest.CertificateOptions{Hosts: []string{"127.0.0.1"}})
	must(t, err)
	return cert
}

func TestPushedAndPulledMessagesShareTheirKeys(t *testing.T) {
	eachStore(t, func(t *testing.T, server *bftest.Server, w *world) {
		w.publish(message("pulled"))
		drain(t, w.cfg, w.InTx(ledger.Record))

		w.cfg.Certificate = issue(t, server)
		e := newEndpoint(t, w.cfg, beskedfordeler.PushOptions{BrokerCertificates: []*x509.Certificate{server.BrokerCertificate()}},
			w.recordThen(handle(func(_ context.Context, m *beskedfordeler.Message) error {
				return map[int]error{1: errFailed}[m.Attempt]
			})))
		dueslag, err := server.AddDueslag(bftest.DueslagOptions{Push: bftest.Push{URL: e.serve(t)}})
		must(t, err)
		for _, body := range [][]byte{message("pulled"), message("pushed"), []byte("broken"), message("pushed")} {
			dueslag.PublishRaw(bftest.Raw{Body: body})
		}
		must(t, dueslag.WaitEmpty(bounded(t)))
		equal(t, "ledger", w.Values(), []string{"pulled", "pushed"})
		equal(t, "outcomes", len(e.settled(0)), 4)
		equal(t, "entries", len(quarantined(t, w.Store)), 1)
		equal(t, "nothing in hand", e.Status().InHandSince.IsZero(), true)
	})
}

func TestOnlyPinnedCallersMayPost(t *testing.T) {
	server := bftest.New(t)
	current, next, stranger := issue(t, server), issue(t, server), issue(t, server)
	e := newEndpoint(t, beskedfordeler.Config{Certificate: issue(t, server)},
		beskedfordeler.PushOptions{BrokerCertificates: []*x509.Certificate{current.Current().Leaf, next.Current().Leaf}}, accept)
	url := e.serve(t)
	for name, c := range map[string]struct {
		cert *oces.Certificate
		want int
	}{"current": {current, 200}, "next": {next, 200}, "same CA": {stranger, 403}, "none": {nil, 403}} {
		transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: server.RootCAs()}, DisableKeepAlives: true}
		if c.cert != nil {
			transport.TLSClientConfig = c.cert.ClientTLS(server.RootCAs())
		}
		resp, err := (&http.Client{Transport: transport}).Post(url, "text/xml", bytes.NewReader(message(name)))
		must(t, err)
		resp.Body.Close()
		equal(t, name, resp.StatusCode, c.want)
	}
	equal(t, "calls", slices.Sorted(slices.Values(e.called(0))), []string{"current", "next"})
	equal(t, "refusals", []int64{e.Status().RefusedUnknown, e.Status().RefusedAnonymous}, []int64{1, 1})
}

func pin(t *testing.T, lasts time.Duration, isCA bool) *x509.Certificate {
	template := pki.Template("broker")
	template.NotAfter, template.IsCA, template.BasicConstraintsValid = time.Now().Add(lasts), isCA, true
	pair, err := pki.Issue(template, pki.NewECDSAKey, nil)
	must(t, err)
	return pair.Leaf
}

// postAs returns the HTTP status.
func (e endpoint) postAs(caller *x509.Certificate) int {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(message("a")))
	r.TLS = &tls.ConnectionState{PeerCertificates: []*x509.Certificate{caller}}
	e.ServeHTTP(w, r)
	return w.Code
}

func TestAnExpiredPinIsAdmittedWithAWarning(t *testing.T) {
	expired, valid, issuer := pin(t, -time.Minute, false), pin(t, time.Hour, false), pin(t, 1000*time.Hour, true)
	e := newEndpoint(t, beskedfordeler.Config{}, beskedfordeler.PushOptions{BrokerCertificates: []*x509.Certificate{expired, valid, issuer}}, accept)
	equal(t, "expiry", e.Status().BrokerCertificateExpires, valid.NotAfter)
	for i, caller := range []*x509.Certificate{valid, expired, expired} {
		equal(t, "status", e.postAs(caller), 200)
		equal(t, "warnings", strings.Count(e.logged(), "admitted a post with an expired certificate"), min(i, 1))
	}
}

func TestPinsFollowTheirFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, next, path := pin(t, time.Hour, false), pin(t, 2*time.Hour, false), filepath.Join(t.TempDir(), "broker.pem")
		options := beskedfordeler.PushOptions{BrokerCertificateFiles: []string{path}}
		_, err := beskedfordeler.NewPushEndpoint(beskedfordeler.Config{Store: beskedfordeler.NewMemoryStore()}, options, accept)
		wantError(t, err, "broker.pem")

		replaceFile(t, path, pki.CertificatePEM(old.Raw))
		e := newEndpoint(t, beskedfordeler.Config{}, options, accept)
		want := func(when string, statuses ...int) {
			t.Helper()
			equal(t, when, []int{e.postAs(old), e.postAs(next)}, statuses)
		}
		want("at first", 200, 403)
		replaceFile(t, path, pki.CertificatePEM(old.Raw, next.Raw))
		want("with both", 200, 200)
		equal(t, "expiry", e.Status().BrokerCertificateExpires, next.NotAfter)

		replaceFile(t, path, pki.CertificatePEM(next.Raw)[:100])
		time.Sleep(5 * time.Second) // by the bubble's clock
		want("while it is broken", 200, 200)
		equal(t, "warnings", strings.Count(e.logged(), "cannot read the broker's certificates"), 1)

		replaceFile(t, path, pki.CertificatePEM(next.Raw))
		time.Sleep(2 * time.Second)
		want("without the old one", 403, 200)
	})
}

func TestPushEndpointRefusesToStartUnchecked(t *testing.T) {
	_, err := beskedfordeler.NewPushEndpoint(beskedfordeler.Config{Store: beskedfordeler.NewMemoryStore()}, beskedfordeler.PushOptions{}, accept)
	wantError(t, err, "callers must be checked")
}

func TestProbesSucceedAndDeliverNothing(t *testing.T) {
	e := newEndpoint(t, beskedfordeler.Config{}, behindProxy, accept)
	for method, want := range map[string]int{http.MethodGet: 200, http.MethodHead: 200, http.MethodPut: 405} {
		equal(t, method, e.request(method, bytes.NewReader(message("a"))).Code, want)
	}
	equal(t, "outcomes", e.settled(0), nil)
}

func TestFiftyConcurrentPostsHaveOneEffect(t *testing.T) {
	eachStore(t, func(t *testing.T, _ *bftest.Server, w *world) {
		w.cfg.Workers = 8
		replicas := []endpoint{newEndpoint(t, w.cfg, behindProxy, w.InTx(ledger.Record))}
		if w.Dialect() == inbox.Postgres {
			other := w.database.Open(t)
			w.cfg.Store = other.Store
			replicas = append(replicas, newEndpoint(t, w.cfg, behindProxy, other.InTx(ledger.Record)))
		}
		var wg sync.WaitGroup
		for i := range 50 {
			wg.Go(func() { equal(t, "status", replicas[i%len(replicas)].post(message("a")), 20) })
		}
		wg.Wait()
		equal(t, "ledger", w.Values(), []string{"a"})
		equal(t, "entries", len(quarantined(t, w.Store)), 0)
	})
}

func TestPushAnswers40UntilTheOutcomeIsOnDisk(t *testing.T) {
	w := onDouble(t, bftest.New(t), inbox.SQLite)
	w.DB().SetMaxOpenConns(1)
	e := newEndpoint(t, impatient(w.cfg), behindProxy, w.InTx(ledger.Record))
	for setting, want := range []int{40, 20} {
		w.Exec(fmt.Sprint("PRAGMA query_only = ", 1-setting))
		equal(t, "status", e.post(message("a")), want)
		equal(t, "status for a broken message", e.post([]byte("broken")), want)
	}
	equal(t, "outcomes", e.settled(0), []string{"handled", "quarantined malformed"})
	must(t, e.Close())
	equal(t, "status once closed", e.post(message("b")), 40)
}

func TestPushedMessageThatOutlastsTheTimeoutIsQuarantinedAndReplayed(t *testing.T) {
	store := beskedfordeler.NewMemoryStore()
	options := behindProxy
	options.Timeout = 50 * time.Millisecond
	e := newEndpoint(t, beskedfordeler.Config{Store: store, GiveUpAfter: 300 * time.Millisecond}, options,
		handle(func(ctx context.Context, m *beskedfordeler.Message) error {
			if m.Replayed {
				return nil
			}
			<-ctx.Done()
			return ctx.Err()
		}))
	for posts := 0; posts < 100 && e.post(message("a")) == 40; posts++ {
		equal(t, "in hand between posts", e.Status().InHandSince.IsZero(), false)
	}
	equal(t, "reason", onlyEntry(t, store).Reason, beskedfordeler.ReasonExhausted)
	replayAll(t, store)
	equal(t, "outcome of the replay", e.settled(2)[1], "handled")
}

func TestHaltStopsThePushEndpoint(t *testing.T) {
	e := newEndpoint(t, beskedfordeler.Config{}, behindProxy, handle(func(context.Context, *beskedfordeler.Message) error {
		return beskedfordeler.Halt(errFailed)
	}))
	equal(t, "status", e.post(message("a")), 40)
	equal(t, "connected", e.Status().Connected, false)
	equal(t, "Close returns the error", errors.Is(e.Close(), errFailed), true)
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestPushedBodiesAreBounded(t *testing.T) {
	e := newEndpoint(t, beskedfordeler.Config{Decoder: kuvert.Decoder{MaxBytes: 100}}, behindProxy, accept)
	equal(t, "status for an oversized message", e.post(message("a")), 20)
	equal(t, "status for an endless one", statusOf(t, e.request(http.MethodPost, endless{})), 40)
	equal(t, "outcomes", e.settled(0), []string{"quarantined oversized"})
}

func TestPushedBodyThatNeverComesIsGivenUp(t *testing.T) {
	options := behindProxy
	options.Timeout = 50 * time.Millisecond
	e := newEndpoint(t, beskedfordeler.Config{}, options, accept)
	server := httptest.NewServer(e) // which has no timeouts of its own
	defer server.Close()
	conn, err := net.Dial("tcp", server.Listener.Addr().String())
	must(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, "POST / HTTP/1.1\r\nHost: receiver\r\nContent-Length: 1000\r\n\r\n<")
	must(t, err)
	e.awaitLog("could not read a posted message", 1)
	equal(t, "outcomes", e.settled(0), nil)
}

func validate(t *testing.T, schema string, doc []byte) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "xmllint", "libxml2-utils"),
		"--nonet", "--noout", "--schema", testenv.Reference(t, "schemas/xsd/"+schema), "-")
	cmd.Stdin = bytes.NewReader(doc)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, strings.TrimSpace(string(output)))
	}
}

func TestPushAnswersAreValidUnderTheOfficialSchema(t *testing.T) {
	e := newEndpoint(t, beskedfordeler.Config{}, behindProxy, accept)
	for _, want := range []int{20, 40} {
		w := e.request(http.MethodPost, bytes.NewReader(message("a")))
		equal(t, "status", statusOf(t, w), want)
		validate(t, "AnvendersystemOperationer.xsd", w.Body.Bytes())
		must(t, e.Close())
	}
}
