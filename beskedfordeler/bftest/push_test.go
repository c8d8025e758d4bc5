package bftest_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

func output(status int) string {
	return fmt.Sprintf(`<ModtagBeskedOutput xmlns="urn:oio:sts:1.0.0"><StandardRetur xmlns="urn:oio:sagdok:3.0.0">`+
		`<StatusKode>%d</StatusKode></StandardRetur></ModtagBeskedOutput>`, status)
}

// pushTo adds a dueslag whose receiver gives these answers in turn; "" stands
// for HTTP 500.
func pushTo(t *testing.T, srv *bftest.Server, answers ...string) (*bftest.Dueslag, <-chan []byte) {
	posted, script := make(chan []byte, len(answers)), make(chan string, len(answers))
	for _, answer := range answers {
		script <- answer
	}
	receiver := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !r.TLS.PeerCertificates[0].Equal(srv.BrokerCertificate()) || r.Header.Get("Content-Type") != "application/xml" {
			t.Errorf("%s posted %s", r.TLS.PeerCertificates[0].Subject, r.Header.Get("Content-Type"))
		}
		body, _ := io.ReadAll(r.Body)
		select {
		case answer := <-script:
			posted <- body
			if answer == "" {
				w.WriteHeader(http.StatusInternalServerError)
			}
			fmt.Fprint(w, answer)
		default:
			t.Error("one post too many")
		}
	}))
	own := must(srv.IssueCertificate(bftest.CertificateOptions{Hosts: []string{"127.0.0.1"}}))
	receiver.TLS = &tls.Config{Certificates: []tls.Certificate{*own.Current()}, ClientAuth: tls.RequireAnyClientCert}
	receiver.StartTLS()
	t.Cleanup(receiver.Close)
	return must(srv.AddDueslag(bftest.DueslagOptions{Push: bftest.Push{URL: receiver.URL}})), posted
}

func TestPushRetriesInOrderUntil20(t *testing.T) {
	srv := bftest.New(t)
	d, posted := pushTo(t, srv, output(40), "", "<ModtagBeskedOutputType/>", output(20), output(20))
	first, second := kuvert.New(testType), kuvert.New(testType)
	d.Publish(first)
	check(t, d.Publish(second).WaitAcked(bounded(t)))
	for _, want := range []*kuvert.Haendelsesbesked{first, first, first, first, second} {
		body := next(t, posted)
		contains(t, string(body), "ModtagBeskedInput")
		equal(t, "BeskedId", must(kuvert.Decode(body)).BeskedID, want.BeskedID)
	}
	contains(t, d.Stats().LastPushFailure, "no ModtagBeskedOutput")

	_, _, err := must(connect(t, srv).Channel()).Get(d.ID(), false)
	closedByBroker(t, err, 403, d.ID())
}

func TestPushStopsUntilRestored(t *testing.T) {
	srv := bftest.New(t)
	d, posted := pushTo(t, srv, output(51), output(53), output(55), output(20))
	const wrapped = `<ModtagBeskedInput xmlns="urn:oio:sts:1.0.0">broken`
	m := d.PublishRaw(bftest.Raw{Body: []byte(wrapped)})
	for _, status := range []string{"51", "53", "55"} {
		await(t, srv, func(s bftest.Stats) bool { return s.PushStopped })
		contains(t, d.Stats().LastPushFailure, status)
		equal(t, "body", string(next(t, posted)), wrapped)
		equal(t, "ready", d.Stats().Ready, 1)
		d.Restore()
	}
	check(t, m.WaitAcked(bounded(t)))
}
