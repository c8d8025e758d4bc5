package sink

import (
	"context"
	"net/http"
	"time"
)

// maxProbeTime leaves room for the post within the default --push-timeout.
const maxProbeTime = 10 * time.Second

// A health is what is known of the service just before a post. More is better.
type health int

const (
	down  health = iota // or not known to be up
	gated               // something answers, but it may be a proxy that guards the service
	up
)

// probe asks without a message. It takes two methods, since many proxies answer
// one of them alone: OPTIONS for browsers, or HEAD from a cache.
func (f *Forward) probe(ctx context.Context) health {
	ctx, cancel := context.WithTimeout(ctx, min(f.timeout, maxProbeTime))
	defer cancel()
	first := f.ask(ctx, http.MethodOptions)
	if first == down {
		return down
	}
	return min(first, f.ask(ctx, http.MethodHead))
}

// ask takes an error such as 404, 405, 500 or 501 for a sign of life, since a service need only know POST.
func (f *Forward) ask(ctx context.Context, method string) health {
	request, err := http.NewRequestWithContext(ctx, method, f.url, nil)
	if err != nil {
		return down
	}
	request.Header.Set("User-Agent", userAgent)
	request.Header.Set("Cache-Control", "no-cache")
	reply, err := f.client.Do(request)
	if err != nil {
		return down
	}
	defer reply.Body.Close()
	body, err := readBody(reply)
	switch status := reply.StatusCode; {
	case err != nil, isNoAnswer(status), status == http.StatusServiceUnavailable, status == http.StatusTooManyRequests,
		status == http.StatusBadRequest && routeFaultIn400(body, nil) != "":
		return down
	case status/100 == 3, status == http.StatusUnauthorized, status == http.StatusForbidden, status == http.StatusProxyAuthRequired:
		return gated
	}
	return up
}

// rulesOutOutage reports whether the service was well enough for v to be the message's doing.
func (h health) rulesOutOutage(v verdict) bool {
	// A proxy would have answered 502, so whoever dropped the connection is who answered the probe.
	return h == up || h == gated && v == dropped
}
