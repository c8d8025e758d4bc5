package sink

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/httppool"
	"github.com/dueslag/dueslag/internal/testing/silence"
)

// What a service can do in place of answering with a status.
const (
	hangUp = -1
	hang   = -2
)

// forwardTo returns a Forward to a service that does as act says.
func forwardTo(t *testing.T, timeout time.Duration, act func(*http.Request) int) *Forward {
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if r.Method != http.MethodPost && (len(body) > 0 || r.Header.Get("Idempotency-Key") != "") {
			t.Errorf("a probe with %d bytes and %v", len(body), r.Header)
		}
		switch status := act(r); status {
		case hangUp:
			panic(http.ErrAbortHandler)
		case hang:
			<-r.Context().Done()
		default:
			w.WriteHeader(status)
		}
	}))
	t.Cleanup(service.Close)
	forward := must(NewForward(service.URL, timeout))
	t.Cleanup(forward.Close)
	return forward
}

// shortIfHangs spares a loaded machine the short timeout where nothing hangs.
func shortIfHangs(acts ...int) time.Duration {
	if slices.Contains(acts, hang) {
		return 300 * time.Millisecond
	}
	return time.Minute
}

func keyed(n byte) *beskedfordeler.Message {
	m := newMessage()
	m.Key = beskedfordeler.Key{n}
	return m
}

// effectOf tells what a consumer makes of an error.
func effectOf(t *testing.T, err error) string {
	t.Helper()
	return fate(t, bftest.New(t), nil, newMessage(), beskedfordeler.HandlerFunc(func(context.Context, *beskedfordeler.Message) error { return err }))
}

func lastOf(t *testing.T, tries int, f *Forward, m *beskedfordeler.Message) (err error) {
	for range tries {
		err = f.Handle(t.Context(), m)
	}
	return err
}

func TestForwardTellsAMessagesFaultFromAnOutage(t *testing.T) {
	for name, c := range map[string]struct {
		post, options, head int
		want                string
	}{
		"drops one message":              {hangUp, 405, 405, "exhausted"},
		"drops one, and guards the rest": {hangUp, 403, 403, "exhausted"},
		"502 for one message":            {502, 404, 404, "exhausted"},
		"504 for one message":            {504, 501, 501, "exhausted"},
		"408 for one message":            {408, 204, 200, "exhausted"},
		"hangs on one message":           {hang, 500, 500, "exhausted"},
		"down behind a proxy":            {502, 502, 502, waits},
		"hung behind a proxy":            {504, hang, hang, waits},
		"starting":                       {hangUp, 503, 503, waits},
		"the proxy answers OPTIONS":      {502, 204, 502, waits},
		"the proxy has HEAD in a cache":  {502, 502, 200, waits},
		"the proxy admits only POST":     {502, 403, 403, waits},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			forward := forwardTo(t, shortIfHangs(c.post, c.options), func(r *http.Request) int {
				return map[string]int{"POST": c.post, "OPTIONS": c.options, "HEAD": c.head}[r.Method]
			})
			if got := effectOf(t, lastOf(t, 2*minStrikes+1, forward, newMessage())); got != c.want {
				t.Errorf("the message is %s, want %s", got, c.want)
			}
		})
	}
}

func TestForwardBlamesAMessageThatOthersPass(t *testing.T) {
	bad := keyed(1)
	forward := forwardTo(t, time.Minute, func(r *http.Request) int {
		if key := r.Header.Get("Idempotency-Key"); key == "" || key == bad.Key.String() {
			return http.StatusBadGateway
		}
		return http.StatusNoContent
	})
	var err error
	for range minStrikes + 1 {
		must(0, forward.Handle(t.Context(), keyed(2)))
		err = forward.Handle(t.Context(), bad)
	}
	if got := effectOf(t, err); got != "exhausted" {
		t.Errorf("while others pass, the message is %s", got)
	}
	if got := effectOf(t, forward.Handle(t.Context(), bad)); got != waits {
		t.Errorf("once nothing passes, the message is %s", got)
	}
}

// net/http posts again when a pooled connection is lost, and that is refused.
func TestForwardBlamesAMessageThatKillsTheService(t *testing.T) {
	address := "127.0.0.1:0"
	restart := func() {
		l := must(net.Listen("tcp", address))
		address = l.Addr().String()
		service := new(http.Server)
		service.Handler = http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodPost {
				l.Close()
				panic(http.ErrAbortHandler)
			}
		})
		go func() { _ = service.Serve(l) }()
		t.Cleanup(func() { service.Close() })
	}
	restart()
	forward, m := must(NewForward("http://"+address, time.Minute)), newMessage()
	defer forward.Close()
	for range 4 {
		_ = forward.Handle(t.Context(), m)
		restart()
	}
	if got := effectOf(t, forward.Handle(t.Context(), m)); got != "exhausted" {
		t.Errorf("the message is %s", got)
	}
}

func TestForwardWithAServiceThatComesAndGoes(t *testing.T) {
	// Each letter is one try: the service is down, or is up for the probe and down for the post.
	for tries, want := range map[string]string{"dudd": waits, "ddu": waits, "duddu": "exhausted", "duuud": waits} {
		var isUp atomic.Bool
		forward := forwardTo(t, time.Minute, func(r *http.Request) int {
			if isUp.Load() && r.Method != http.MethodPost {
				return http.StatusMethodNotAllowed
			}
			return http.StatusBadGateway
		})
		var err error
		for _, try := range tries {
			isUp.Store(try == 'u')
			err = forward.Handle(t.Context(), newMessage())
		}
		if got := effectOf(t, err); got != want {
			t.Errorf("%s: the message is %s, want %s", tries, got, want)
		}
	}
}

func TestEachBlamedMessageInARowDoublesTheStrikes(t *testing.T) {
	var s suspects
	now := time.Now()
	strikesFor := func(n byte) int {
		strikes := 1
		for strikes < 1000 && !s.note(beskedfordeler.Key{n}, true, now) {
			strikes++
		}
		return strikes
	}
	for n, want := range []int{2, 4, 8, 16, 32, 64, 128, 256, 256} {
		if got := strikesFor(byte(n)); got != want {
			t.Errorf("message %d took %d strikes, want %d", n, got, want)
		}
	}
	s.settle(beskedfordeler.Key{99}, accepted)
	if got := strikesFor(100); got != minStrikes {
		t.Errorf("%d strikes after a success", got)
	}
	if s.note(beskedfordeler.Key{101}, false, now.Add(2*forgetAfter)); len(s.byKey) != 1 {
		t.Errorf("%d suspects are remembered", len(s.byKey))
	}
}

func TestForwardTriesA409AgainIfAnEarlierPostMayRun(t *testing.T) {
	for name, first := range map[string]int{"timeout": hang, "lost answer": hangUp, "gateway": 504, "resent by net/http": hangUp} {
		var posts atomic.Int32
		m := keyed(1)
		forward := forwardTo(t, shortIfHangs(first), func(r *http.Request) int {
			switch {
			case r.Header.Get("Idempotency-Key") != m.Key.String():
				return http.StatusNoContent
			case posts.Add(1) == 1:
				return first
			}
			return http.StatusConflict
		})
		tries := 3
		if name == "resent by net/http" {
			must(0, forward.Handle(t.Context(), keyed(2))) // leaves a connection in the pool
			tries = 1
		}
		if got := effectOf(t, lastOf(t, tries, forward, m)); got != "exhausted" {
			t.Errorf("%s: the message is %s", name, got)
		}
	}

	for name, change := range map[string]func(*beskedfordeler.Message){
		"failed before": func(m *beskedfordeler.Message) { m.Attempt = 2 },
		"redelivered":   func(m *beskedfordeler.Message) { m.Redelivered = true },
		"replayed":      func(m *beskedfordeler.Message) { m.Replayed = true },
		"pushed":        func(m *beskedfordeler.Message) { m.Pushed = true },
	} {
		m := newMessage()
		change(m)
		restarted := forwardTo(t, time.Minute, func(*http.Request) int { return http.StatusConflict })
		if got := effectOf(t, restarted.Handle(t.Context(), m)); got != "exhausted" {
			t.Errorf("%s: the message is %s", name, got)
		}
	}
}

func TestForwardHoldsPlainHTTPToATLSPort(t *testing.T) {
	service := httptest.NewTLSServer(http.NotFoundHandler())
	defer service.Close()
	forward := must(NewForward(strings.Replace(service.URL, "https", "http", 1), time.Minute))
	for range 2*minStrikes + 1 { // the 400 races with a reset
		if err := forward.Handle(t.Context(), newMessage()); effectOf(t, err) != waits {
			t.Fatalf("not held: %v", err)
		}
	}
}

func TestA400AboutTheRouteIsHeldUnlessItEchoesTheMessage(t *testing.T) {
	for _, page := range []string{
		"<center>The plain HTTP request was sent to HTTPS port</center>",
		"Reason: You're speaking plain HTTP to an SSL-enabled server port.<br />",
		"Bad Request\r\nThis combination of host and port requires TLS.\r\n",
		"<center>No required SSL certificate was sent</center>",
	} {
		for message, want := range map[string]verdict{"<a/>": held, page: refused} {
			reply := &http.Response{StatusCode: http.StatusBadRequest, Body: io.NopCloser(strings.NewReader(page))}
			if got := judge(reply, []byte(message), time.Now()); got.verdict != want {
				t.Errorf("%q for %q: %+v", page, message, got)
			}
		}
	}
}

func TestForwardLeavesSilentConnectionsAtNoCost(t *testing.T) {
	const workers = 4
	for _, http2 := range []bool{false, true} {
		t.Run(fmt.Sprint("http2=", http2), func(t *testing.T) {
			var together, done sync.WaitGroup
			var posts atomic.Int32
			together.Add(workers)
			service := silence.NewServer(t, http2, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
				if posts.Add(1) <= workers {
					together.Done()
					together.Wait()
				}
			}))
			forward := must(NewForward(service.URL, 20*time.Second))
			if _, guarded := forward.client.Transport.(*httppool.Transport); !guarded {
				t.Fatal("the pool is not guarded")
			}
			trusting := service.Client().Transport.(*http.Transport)
			trusting.MaxIdleConnsPerHost = workers
			forward.client.Transport = httppool.New(trusting)
			for range workers {
				done.Go(func() { must(0, forward.Handle(t.Context(), newMessage())) })
			}
			done.Wait()

			service.Silence()
			forward.timeout = 200 * time.Millisecond
			if got := effectOf(t, forward.Handle(t.Context(), newMessage())); got != waits {
				t.Errorf("the message is %s", got)
			}
			forward.timeout = 20 * time.Second
			if err := forward.Handle(t.Context(), keyed(1)); err != nil {
				t.Error(err)
			}
		})
	}
}
