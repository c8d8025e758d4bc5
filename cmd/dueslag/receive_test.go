package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/sqlite"
)

func TestFailOnQuarantineFinishesTheWorkFirst(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	u = u.with("DUESLAG_STORE", u.path("inbox.db"))
	server.Dueslag().PublishRaw(bftest.Raw{Body: []byte("<cut")})
	server.Publish(newMessage())
	u.run(1, "consume", "--drain", "--fail-on-quarantine").logs("^drained: 1 handled", "^dueslag: 1 message was quarantined, and --fail-on-quarantine")
	if acked := server.Stats().Acked; acked != 2 {
		t.Errorf("%d acknowledged", acked)
	}

	// Neither that entry nor a rescued one counts against the next run.
	store := must(sqlite.Open(t.Context(), u.path("inbox.db")))
	check(t, store.Quarantine().Put(t.Context(), beskedfordeler.Entry{
		ID: beskedfordeler.Key{1}, Dueslag: bftest.DefaultDueslag, Reason: beskedfordeler.ReasonRescued, Replay: true,
		Received: time.Now(), Body: []byte(encoded(newMessage())),
	}))
	check(t, store.Close())
	u.run(0, "consume", "--drain", "--fail-on-quarantine").logs("^drained: 1 handled")
}

// postTo returns the body of the answer.
func postTo(t *testing.T, url, body string) string {
	reply, err := http.Post(url, "application/xml", strings.NewReader(body))
	check(t, err)
	defer reply.Body.Close()
	return string(must(io.ReadAll(reply.Body)))
}

func TestListenFailsOnQuarantineWhenItStops(t *testing.T) {
	t.Parallel()
	listen := newUser(t).start("listen", "--addr", "127.0.0.1:0", "--trust-proxy", "--fail-on-quarantine")
	url := listen.await(&listen.stderr, `url=(http:\S+)`)
	postTo(t, url, "<cut")
	postTo(t, url, encoded(newMessage()))
	listen.stop()
	listen.exits(1).logs("^stopped: 1 handled", "1 message was quarantined")
}

func TestListenTakesUpANewBrokerCertificate(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	files := must(server.WriteFiles(u.path("https"), must(server.IssueCertificate(bftest.CertificateOptions{Hosts: []string{"127.0.0.1"}}))))
	listen := u.start("listen", "--addr", "127.0.0.1:0", "--cert", files.PKCS12, "--broker-cert", files.Signer)
	pushing := must(server.AddDueslag(bftest.DueslagOptions{Push: bftest.Push{URL: listen.await(&listen.stderr, `url=(https\S+)`)}}))
	message := pushing.Publish(newMessage())
	listen.await(&listen.stderr, "refused a post with an unknown certificate")
	check(t, os.Rename(files.Broker, files.Signer))
	check(t, message.WaitAcked(patient(t)))
	listen.stop()
	listen.exits(0).logs("1 handled")
}

func TestHandlerTimeoutEndsAHangingAttempt(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	// It answers the probes, or it would count as an outage.
	hanging := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			_, _ = io.Copy(io.Discard, r.Body)
			<-r.Context().Done()
		}
	}))
	defer hanging.Close()
	server.Publish(newMessage())
	u.run(0, "consume", "--drain", "--forward", hanging.URL, "--forward-timeout", "1h", "--handler-timeout", "500ms", "--give-up-after", "1ms").
		logs("reason=exhausted.*timeout ran out after 500ms", "1 quarantined")
}

// badDeploy is a service that refuses every message for good, until it is mended.
func badDeploy(t *testing.T) (url string, mend func()) {
	var mended atomic.Bool
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if !mended.Load() {
			w.WriteHeader(http.StatusUnprocessableEntity)
		}
	}))
	t.Cleanup(service.Close)
	return service.URL, func() { mended.Store(true) }
}

func TestPauseAfterHoldsTheDueslagUntilAMessageSucceeds(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	url, mend := badDeploy(t)
	for range 50 {
		server.Publish(newMessage())
	}
	u.run(1, "consume", "--drain", "--drain-patience", "1s", "--forward", url, "--pause-after", "2").logs("^dueslag: .*paus")

	consume := u.start("consume", "--forward", url, "--pause-after", "2", "--metrics", "127.0.0.1:0")
	base := consume.await(&consume.stderr, `metrics=(\S+)/metrics`)
	eventually(t, "/readyz to tell of the pause", func() bool { _, body := get(t, base+"/readyz"); return strings.Contains(body, "paused") })
	if acked := server.Stats().Acked; acked > 25 {
		t.Errorf("%d of 50 were quarantined in spite of the pause", acked)
	}
	mend()
	check(t, server.Dueslag().WaitEmpty(patient(t)))
	if status, body := get(t, base+"/readyz"); status != http.StatusOK {
		t.Errorf("once mended: %d %s", status, body)
	}
	consume.stop()
	consume.exits(0)
}

func TestAPausedListenerStaysReadyForThePostThatEndsThePause(t *testing.T) {
	t.Parallel()
	service, mend := badDeploy(t)
	listen := newUser(t).start("listen", "--addr", "127.0.0.1:0", "--trust-proxy", "--forward", service, "--pause-after", "1", "--metrics", "127.0.0.1:0")
	url, base := listen.await(&listen.stderr, `url=(http:\S+)`), listen.await(&listen.stderr, `metrics=(\S+)/metrics`)
	paused := func() bool {
		_, page := get(t, base+"/metrics")
		return strings.Contains(page, `dueslag_paused{messaging_destination_name="00000000-0000-0000-0000-000000000000"} 1`)
	}
	postTo(t, url, encoded(newMessage()))
	postTo(t, url, encoded(newMessage()))
	if status, body := get(t, base+"/readyz"); !paused() || status != http.StatusOK {
		listen.fatalf("paused is %t, and /readyz says %d %s", paused(), status, body)
	}
	mend()
	eventually(t, "a post to end the pause", func() bool { postTo(t, url, encoded(newMessage())); return !paused() })
	listen.stop()
	listen.exits(0)
}
