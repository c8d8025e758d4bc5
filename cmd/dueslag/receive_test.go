package main

import (
	"io"
	"net/http"
	"os"
	"strings"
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
