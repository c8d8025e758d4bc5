package sink

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

// newReceiver answers with the status or the fault that the path names, and a secret.
func newReceiver(t *testing.T) *httptest.Server {
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		switch r.URL.Path {
		case "/slow":
			<-r.Context().Done()
		case "/garbage":
			conn, _, _ := http.NewResponseController(w).Hijack()
			defer conn.Close()
			fmt.Fprint(conn, "secret\r\n\r\n")
		case "/hangup":
			panic(http.ErrAbortHandler)
		default:
			w.Header().Set("Location", "/200")
			http.Error(w, "secret", must(strconv.Atoi(r.URL.Path[1:])))
		}
	}))
	t.Cleanup(receiver.Close)
	return receiver
}

func TestForwardOutcomes(t *testing.T) {
	server, receiver := bftest.New(t), newReceiver(t)
	for want, paths := range map[string]string{
		"handled":   "200 202",
		waits:       "301 307 401 402 403 404 405 406 407 408 410 411 414 415 417 421 425 426 428 429 431 501 502 503 504 505 507 511 522 slow garbage hangup untrusted",
		"exhausted": "423 500",
		"permanent": "400 409 412 413 422 451",
	} {
		for path := range strings.FieldsSeq(paths) {
			target, timeout := strings.Replace(receiver.URL, "//", "//u:secret@", 1)+"/"+path+"?key=secret", time.Minute
			switch path {
			case "slow":
				timeout = 300 * time.Millisecond
			case "untrusted":
				target = strings.Replace(target, "http", "https", 1)
			}
			forward := must(NewForward(target, timeout))
			if got := fate(t, server, nil, newMessage(), forward); got != want {
				t.Errorf("%s: the message is %s, want %s", path, got, want)
			}
			if err := forward.Handle(t.Context(), newMessage()); strings.Contains(fmt.Sprint(err), "secret") {
				t.Errorf("%s: %v", path, err)
			}
			forward.Close()
		}
	}
}

func TestForwardPostsTheBytesWithTheKey(t *testing.T) {
	m := newMessage(kuvert.WithBeskedID("urn:oio:cpr-nr:3002700001"))
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		if string(must(io.ReadAll(r.Body))) != string(m.Raw()) || r.Method != http.MethodPost || password != "secret" ||
			r.Header.Get("Idempotency-Key") != m.Key.String() || r.Header.Get("Dueslag-Beskedtype") != testType || r.Header.Get("Dueslag-Besked-Id") != "" {
			t.Errorf("%s with %v", r.Method, r.Header)
		}
	}))
	defer receiver.Close()
	must(0, must(NewForward(strings.Replace(receiver.URL, "//", "//u:secret@", 1), time.Minute)).Handle(t.Context(), m))
}

func TestForwardChecksThePort(t *testing.T) {
	for host, good := range map[string]bool{"app": true, "app:8080": true, "[::1]": true, "[::1]:1": true, "app:": false, "app:0": false, "app:80800": false} {
		if _, err := NewForward("http://"+host+"/", time.Minute); (err == nil) != good {
			t.Errorf("%s: %v", host, err)
		}
	}
}

func TestRetryAfter(t *testing.T) {
	now := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	for header, want := range map[string]time.Duration{
		"7": 7 * time.Second, "86400": maxRetryAfter, "99999999999999999999": maxRetryAfter, "-1": 0, "soon": 0, "": 0,
		now.Add(time.Minute).Format(http.TimeFormat):  time.Minute,
		now.Add(time.Hour).Format(http.TimeFormat):    maxRetryAfter,
		now.Add(-time.Minute).Format(http.TimeFormat): 0,
	} {
		if got := retryAfter(header, now); got != want {
			t.Errorf("%q: %s, want %s", header, got, want)
		}
	}
}

// A loaded machine can only make the wait longer.
func TestForwardWaitsAsAsked(t *testing.T) {
	posts := make(chan time.Time, 2)
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if posts <- time.Now(); len(posts) == 1 {
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusTooManyRequests)
		}
	}))
	defer receiver.Close()
	if got := fate(t, bftest.New(t), nil, newMessage(), must(NewForward(receiver.URL, time.Minute))); got != "handled" {
		t.Fatalf("the message is %s", got)
	}
	if first, second := <-posts, <-posts; second.Sub(first) < time.Second {
		t.Errorf("tried again after %s", second.Sub(first))
	}
}
