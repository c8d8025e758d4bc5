package sink

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/internal/handshake"
	"github.com/dueslag/dueslag/internal/httppool"
)

const userAgent = "dueslag"

// Forward posts each message to a URL. Its errors quote neither the URL, which
// may hold credentials, nor the reply, which may hold personal data.
type Forward struct {
	url      string
	timeout  time.Duration
	client   *http.Client
	suspects suspects
}

// NewForward checks the URL. It dials nothing.
func NewForward(target string, timeout time.Duration) (*Forward, error) {
	u, err := url.Parse(target)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return nil, errors.New("the URL must have the form http://host:port/path or https://host/path")
	}
	// An unset variable in host:$PORT must not send messages to whatever has port 80.
	if port, err := strconv.ParseUint(u.Port(), 10, 16); strings.HasSuffix(u.Host, ":"+u.Port()) && (err != nil || port == 0) {
		return nil, errors.New("the URL's port must be a number from 1 to 65535")
	}
	return &Forward{url: target, timeout: timeout, client: &http.Client{
		Transport:     httppool.New(&http.Transport{Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: 64, IdleConnTimeout: time.Minute}),
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Close ends the idle connections.
func (f *Forward) Close() { f.client.CloseIdleConnections() }

// Handle implements [beskedfordeler.Handler].
func (f *Forward) Handle(ctx context.Context, m *beskedfordeler.Message) error {
	// The probe comes first, or a message that kills the service would always find it down.
	service := down
	suspected, othersPass := f.suspects.lookUp(m.Key)
	switch {
	case othersPass:
		service = up
	case suspected:
		service = f.probe(ctx)
	}

	o, resent := f.post(ctx, m)
	if o.verdict == conflicted && !suspected && !resent && o.wait == 0 && !mayBeRepeat(m) {
		o.verdict = refused
	}
	err := o.err
	switch o.verdict {
	case accepted:
		f.suspects.settle(m.Key, accepted)
		return nil
	case refused:
		f.suspects.settle(m.Key, refused)
		return beskedfordeler.Permanent(err)
	case conflicted:
		err = fmt.Errorf("%w: an earlier post of this message may still be running", err)
	case held:
		if resent {
			f.suspects.note(m.Key, false, time.Now())
		}
		err = beskedfordeler.Unavailable(err)
	case dropped, unanswered:
		err = f.blame(m.Key, o, service)
	case failed:
	}
	return beskedfordeler.RetryAfter(err, o.wait)
}

// blame decides between the message and an outage.
func (f *Forward) blame(key beskedfordeler.Key, o outcome, service health) error {
	strike := service.rulesOutOutage(o.verdict)
	if f.suspects.note(key, strike, time.Now()) {
		return fmt.Errorf("%w: it answers other requests, so see in its log what this message does to it", o.err)
	}
	return beskedfordeler.Unavailable(fmt.Errorf("%w: check the service, and any proxy in between", o.err))
}

// mayBeRepeat reports whether m may have been posted before, by any process.
func mayBeRepeat(m *beskedfordeler.Message) bool {
	return m.Attempt > 1 || m.Redelivered || m.Replayed || m.Pushed
}

// post also reports whether net/http sent the message twice, as it does when a pooled connection is lost.
func (f *Forward) post(ctx context.Context, m *beskedfordeler.Message) (_ outcome, resent bool) {
	bounded, cancel := context.WithTimeout(ctx, f.timeout)
	defer cancel()
	var connected atomic.Bool
	var tries atomic.Int32
	traced := httptrace.WithClientTrace(bounded, &httptrace.ClientTrace{
		GetConn: func(string) { connected.Store(false) },
		GotConn: func(httptrace.GotConnInfo) {
			connected.Store(true)
			tries.Add(1)
		},
	})
	request, err := http.NewRequestWithContext(traced, http.MethodPost, f.url, bytes.NewReader(m.Raw()))
	if err != nil {
		return outcome{verdict: held, err: beskedfordeler.Halt(withoutURL(err))}, false
	}
	request.Header = headers(m)

	reply, err := f.client.Do(request)
	o := outcome{verdict: dropped, err: errors.New("the --forward URL hung up, or did not answer in HTTP")}
	op, isNetwork := errors.AsType[*net.OpError](err)
	switch {
	case err == nil:
		defer reply.Body.Close()
		o = judge(reply, m.Raw(), time.Now())
	case !connected.Load() && tries.Load() == 0:
		err = fmt.Errorf("cannot connect to the --forward URL: %w", handshake.Explain(withoutURL(err)))
		return outcome{verdict: held, err: err}, false
	case !connected.Load(): // as when the post has killed the service
		o.err = fmt.Errorf("the --forward URL hung up on the post, and then took no new connection: %w", withoutURL(err))
	case ctx.Err() != nil:
		o = outcome{verdict: unanswered, err: fmt.Errorf("the --forward URL had not answered yet: %w", ctx.Err())}
	case bounded.Err() != nil:
		o = outcome{verdict: unanswered, err: fmt.Errorf("the --forward URL did not answer in time (--forward-timeout is %s)", f.timeout)}
	case isNetwork:
		o.err = fmt.Errorf("lost the connection to the --forward URL: %w", op)
	}
	return o, tries.Load() > 1
}

// headers passes identifiers on only if they are UUIDs, since a sender can put anything in them.
func headers(m *beskedfordeler.Message) http.Header {
	h := http.Header{
		"Content-Type":    {"application/xml"},
		"User-Agent":      {userAgent},
		"Idempotency-Key": {m.Key.String()},
		"Dueslag-Id":      {m.Dueslag},
	}
	if id, ok := m.BeskedID.UUID(); ok {
		h.Set("Dueslag-Besked-Id", id)
	}
	if id, ok := m.Beskedtype().UUID(); ok {
		h.Set("Dueslag-Beskedtype", id)
	}
	return h
}

func withoutURL(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		return wrapper.Err
	}
	return err
}
