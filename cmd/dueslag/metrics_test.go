package main

import (
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
)

func get(t *testing.T, url string) (status int, body string) {
	reply, err := http.Get(url)
	check(t, err)
	defer reply.Body.Close()
	return reply.StatusCode, string(must(io.ReadAll(reply.Body)))
}

func TestMetricsAndReadiness(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	consume := u.start("consume", "--metrics", "127.0.0.1:0", "--out", u.path("out"))
	base := consume.await(&consume.stderr, `metrics=(\S+)/metrics`)
	answers := func(path string, want int) {
		t.Helper()
		eventually(t, path+" to answer "+http.StatusText(want), func() bool { status, _ := get(t, base+path); return status == want })
	}
	server.Publish(newMessage())
	check(t, server.Dueslag().PublishRaw(bftest.Raw{Body: []byte("<cut")}).WaitAcked(patient(t)))
	answers("/readyz", http.StatusOK)

	_, page := get(t, base+"/metrics")
	for _, want := range []string{`consumed_messages_total\{.*"handled".*\} 1`, `dueslag_quarantine_size\{.*\} 1`, `dueslag_connected\{.*\} 1`, `dueslag_token_expiry_seconds\{`} {
		if !regexp.MustCompile(want).MatchString(page) || strings.Contains(page, testCPR) {
			t.Fatalf("want %s, and no CPR number, in:\n%s", want, page)
		}
	}
	u.run(2, "consume", "--metrics", strings.TrimPrefix(base, "http://")).logs("--metrics: ")

	server.Dueslag().Remove()
	answers("/readyz", http.StatusServiceUnavailable)
	answers("/healthz", http.StatusOK)
	server.Dueslag().Restore()
	answers("/readyz", http.StatusOK)
	consume.stop()
	consume.exits(0)
}

func TestListenIsWatchedToo(t *testing.T) {
	t.Parallel()
	listen := newUser(t).start("listen", "--addr", "127.0.0.1:0", "--trust-proxy", "--metrics", "127.0.0.1:0")
	listen.await(&listen.stderr, "listening")
	if status, body := get(t, listen.await(&listen.stderr, `metrics=(\S+)/metrics`)+"/readyz"); status != http.StatusOK {
		t.Errorf("%d %s", status, body)
	}
}
