package sink

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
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
)

const (
	// maxRetryAfter is well within the half hour that RabbitMQ waits for an acknowledgement.
	maxRetryAfter = 5 * time.Minute
	// maxReply is how much of a reply is read so that its connection can be used again.
	maxReply = 64 << 10
)

// Forward posts each message to a URL. Its errors quote neither the URL, which
// may hold credentials, nor the reply, which may hold personal data.
type Forward struct {
	url     string
	timeout time.Duration
	client  *http.Client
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
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: 64, IdleConnTimeout: time.Minute},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Close ends the idle connections.
func (f *Forward) Close() { f.client.CloseIdleConnections() }

// Handle implements [beskedfordeler.Handler].
func (f *Forward) Handle(ctx context.Context, m *beskedfordeler.Message) error {
	ctx, cancel := context.WithTimeout(ctx, f.timeout)
	defer cancel()
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { connected.Store(false) },
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	})
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, f.url, bytes.NewReader(m.Raw()))
	if err != nil {
		return beskedfordeler.Halt(withoutURL(err))
	}
	request.Header = headers(m)

	reply, err := f.client.Do(request)
	switch {
	case err == nil:
		defer reply.Body.Close()
		_, _ = io.CopyN(io.Discard, reply.Body, maxReply)
		return judge(reply, time.Now())
	case !connected.Load():
		return beskedfordeler.Unavailable(fmt.Errorf("cannot connect to the --forward URL: %w", handshake.Explain(withoutURL(err))))
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return fmt.Errorf("the --forward URL did not answer in time (--forward-timeout is %s)", f.timeout)
	case ctx.Err() != nil:
		return ctx.Err()
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return beskedfordeler.Unavailable(fmt.Errorf("lost the connection to the --forward URL: %w", op))
	}
	return beskedfordeler.Unavailable(errors.New("the --forward URL hung up, or did not answer in HTTP"))
}

// headers passes identifiers on only if they are UUIDs, since a sender can put anything in them.
func headers(m *beskedfordeler.Message) http.Header {
	h := http.Header{
		"Content-Type":    {"application/xml"},
		"User-Agent":      {"dueslag"},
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

func judge(reply *http.Response, now time.Time) error {
	status := reply.StatusCode
	err := fmt.Errorf("the --forward URL answered %s", strings.TrimSpace(fmt.Sprint(status, " ", http.StatusText(status))))
	switch {
	case status/100 == 2:
		return nil
	case status/100 == 3:
		err = beskedfordeler.Unavailable(fmt.Errorf("%w: redirects are not followed, so name the final URL", err))
	case status == http.StatusUnauthorized, status == http.StatusForbidden, status == http.StatusNotFound:
		err = beskedfordeler.Unavailable(fmt.Errorf("%w: check its path and credentials", err))
	case status == http.StatusTooManyRequests, status == http.StatusServiceUnavailable:
		err = beskedfordeler.Unavailable(err)
	case status/100 == 4 && status != http.StatusRequestTimeout:
		return beskedfordeler.Permanent(err)
	}
	if wait := retryAfter(reply.Header.Get("Retry-After"), now); wait > 0 {
		return beskedfordeler.RetryAfter(err, wait)
	}
	return err
}

// retryAfter reads seconds or a date, and returns zero for anything else.
func retryAfter(header string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if date, err := http.ParseTime(header); err == nil {
		return min(max(date.Sub(now), 0), maxRetryAfter)
	}
	return 0
}

func withoutURL(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		return wrapper.Err
	}
	return err
}
