// Package httppool keeps HTTP requests off connections that have gone silent.
//
// Left alone, net/http keeps an HTTP/2 connection on which a request timed out,
// and tries idle HTTP/1.1 connections one at a time. What silences one, such as
// a firewall that forgets it, has mostly silenced them all.
package httppool

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"slices"
	"sync/atomic"
	"time"
)

// idleTimeout ends the connections of a copy, which the original's owner cannot reach.
const idleTimeout = 90 * time.Second

// A Transport leaves all its connections behind when a request gets no whole
// answer. Requests that are under way on them may finish.
//
// That takes an [*http.Transport], which can be copied without its pool. Any
// other RoundTripper is only asked to close its idle connections.
type Transport struct {
	original http.RoundTripper
	copy     atomic.Pointer[http.Transport] // nil until the first failure
}

// New begins with the connections of original. Nil means [http.DefaultTransport].
func New(original http.RoundTripper) *Transport { return &Transport{original: original} }

// Client returns a copy of client, or of [http.DefaultClient] for nil, that uses a [Transport].
func Client(client *http.Client) *http.Client {
	guarded := *cmp.Or(client, http.DefaultClient)
	guarded.Transport = New(guarded.Transport)
	return &guarded
}

// RoundTrip implements [http.RoundTripper].
func (t *Transport) RoundTrip(request *http.Request) (*http.Response, error) {
	current := t.copy.Load()
	reply, err := t.orOriginal(current).RoundTrip(request)
	if err != nil {
		t.leave(current)
		return nil, err
	}
	if reply != nil && reply.Body != nil { // a stub may leave them out
		reply.Body = watchedBody{reply.Body, func() { t.leave(current) }}
	}
	return reply, nil
}

// CloseIdleConnections is what [http.Client.CloseIdleConnections] calls.
func (t *Transport) CloseIdleConnections() { closeIdle(t.orOriginal(t.copy.Load())) }

func (t *Transport) orOriginal(current *http.Transport) http.RoundTripper {
	switch {
	case current != nil:
		return current
	case t.original != nil:
		return t.original
	}
	return http.DefaultTransport
}

// leave replaces the pool once, however many requests fail on it.
func (t *Transport) leave(current *http.Transport) {
	failed := t.orOriginal(current)
	if plain, ok := failed.(*http.Transport); ok {
		t.copy.CompareAndSwap(current, withoutPool(plain))
	}
	closeIdle(failed)
}

func withoutPool(original *http.Transport) *http.Transport {
	fresh := original.Clone()
	fresh.IdleConnTimeout = cmp.Or(fresh.IdleConnTimeout, idleTimeout)
	// A clone offers HTTP/2 as the original did, but either cannot speak it or shares the original's pool.
	if fresh.TLSClientConfig != nil && slices.Contains(fresh.TLSClientConfig.NextProtos, "h2") {
		fresh.ForceAttemptHTTP2, fresh.TLSNextProto = true, nil
	}
	return fresh
}

func closeIdle(transport http.RoundTripper) {
	(&http.Client{Transport: transport}).CloseIdleConnections()
}

type watchedBody struct {
	io.ReadCloser
	broke func()
}

func (b watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		b.broke()
	}
	return n, err
}
