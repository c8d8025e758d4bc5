package beskedfordeler

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/kuvert"
)

// unnamedDueslag keys the messages of an endpoint whose Config names no dueslag.
const unnamedDueslag = "00000000-0000-0000-0000-000000000000"

// answerTime is what the last answers get, at a stop, to reach the broker.
const answerTime = 2 * time.Second

// PushOptions are what a [PushEndpoint] needs beyond its [Config].
type PushOptions struct {
	// BrokerCertificates are the client certificates that may post: the
	// broker's own, and during a rotation the next one. Trusting their CA
	// instead would admit every holder of an OCES certificate.
	BrokerCertificates []*x509.Certificate
	// BrokerCertificateFiles hold more of them, as PEM or DER. A file is read
	// again when it changes; while it is broken, what it last held stays in use.
	BrokerCertificateFiles []string
	// TrustProxy admits every caller, for an endpoint that only a proxy which
	// checks the broker's certificate can reach.
	TrustProxy bool
	// Timeout bounds the reading and handling of one message. Default 1 minute.
	Timeout time.Duration
}

// A PushEndpoint is the [http.Handler] that Beskedfordeler posts messages to.
// They take the same path, with the same promises, as those of a [Consumer].
//
// It answers status 20 once the outcome is on disk, and otherwise 40, which has
// the broker try again later. It never answers a status that stops the dueslag.
// GET and HEAD succeed for any caller, and deliver nothing.
//
// To mount it in a server of your own, set that server's ClientAuth to
// [tls.RequestClientCert].
type PushEndpoint struct {
	engine    *engine
	options   PushOptions
	admission *admission
	maxBody   int64

	reading semaphore // bounds the bodies in memory
	posts   gate
	stuck   atomic.Pointer[Key] // the last message that was not settled

	ended chan struct{}
	err   error
}

// NewPushEndpoint returns an endpoint that hands messages to h. It replays and
// prunes in the background until it is closed.
//
// Of cfg it needs only Store. Environment, CVR and Tokens are not used, and
// Certificate is the server's, for [PushEndpoint.Serve]. Name the Dueslag if
// the store is shared with another, or if the dueslag has been pulled before.
func NewPushEndpoint(cfg Config, options PushOptions, h Handler) (*PushEndpoint, error) {
	cfg.Dueslag = cmp.Or(cfg.Dueslag, unnamedDueslag)
	cfg, err := cfg.resolved()
	pins, pinsErr := readPins(options)
	problems := []error{err, pinsErr, notNegative("Timeout", options.Timeout)}
	if pinned := len(options.BrokerCertificates)+len(options.BrokerCertificateFiles) > 0; pinned == options.TrustProxy {
		problems = append(problems, errors.New("callers must be checked in exactly one way: give the broker's certificates, or say that a proxy checks them"))
	}
	if h == nil || slices.Contains(options.BrokerCertificates, nil) {
		problems = append(problems, errors.New("the handler or a broker certificate is nil"))
	}
	if err := configError(problems...); err != nil {
		return nil, err
	}
	options.Timeout = cmp.Or(options.Timeout, time.Minute)

	e := &PushEndpoint{
		engine:  newEngine(context.Background(), cfg, h, newMonitor(cfg.Dueslag)),
		options: options,
		// Some way past the decoder's limit, so that an oversized message can be quarantined whole.
		maxBody: 2 * int64(max(cfg.Decoder.MaxBytes, kuvert.DefaultMaxBytes)),
		reading: make(semaphore, cfg.Prefetch),
		ended:   make(chan struct{}),
	}
	e.admission = newAdmission(options, pins, e.engine)
	go func() {
		defer close(e.ended)
		defer watchCertificate(cfg.Certificate, cfg.Logger)()
		defer e.admission.watch()()
		// The broker sets the pace at which it posts a message again, and does not say that it is a repeat.
		e.engine.keepHouse(&replayer{engine: e.engine}, func() bool { return time.Since(e.engine.began) > min(cfg.KeepKeys, pruneInterval) })
		e.posts.close()
		e.err = e.engine.close()
	}()
	return e, nil
}

// Close lets running handlers finish. Later posts are answered with status 40.
// It returns the error of a handler that stopped the endpoint with [Halt].
func (e *PushEndpoint) Close() error {
	e.engine.life.stop(nil)
	<-e.ended
	return e.err
}

// Status can be called at any time, from any goroutine.
func (e *PushEndpoint) Status() Status {
	status := e.engine.monitor.snapshot()
	status.Connected = e.engine.life.running.Err() == nil
	status.BrokerCertificateExpires = e.admission.pins.expires()
	if cert := e.engine.cfg.Certificate; cert != nil {
		status.CertificateExpires = cert.Current().Leaf.NotAfter
	}
	return status
}

// Serve answers on l, at any path, until ctx is cancelled, and then closes the
// endpoint. It speaks TLS with [Config.Certificate], which only an endpoint
// behind a proxy can do without.
func (e *PushEndpoint) Serve(ctx context.Context, l net.Listener) error {
	cert := e.engine.cfg.Certificate
	switch {
	case cert != nil:
		l = tls.NewListener(l, &tls.Config{
			MinVersion:     tls.VersionTLS12,
			ClientAuth:     tls.RequestClientCert,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return cert.Current(), nil },
		})
	case !e.options.TrustProxy:
		return errors.Join(configError(errors.New("no Certificate is set: the broker's can only be checked over TLS")), l.Close(), e.Close())
	}
	server := &http.Server{
		Handler:           e,
		ReadHeaderTimeout: min(e.options.Timeout, 10*time.Second),
		ReadTimeout:       e.options.Timeout,
		WriteTimeout:      2 * e.options.Timeout,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(e.engine.log.Handler(), slog.LevelWarn),
	}
	served := make(chan error, 1)
	var wg sync.WaitGroup
	wg.Go(func() { served <- server.Serve(l) })
	select {
	case err := <-served:
		return errors.Join(err, e.Close(), server.Close())
	case <-ctx.Done():
	case <-e.engine.life.running.Done():
	}

	err := e.Close()
	answering, cancel := context.WithTimeout(context.WithoutCancel(ctx), answerTime)
	defer cancel()
	if server.Shutdown(answering) != nil {
		_ = server.Close() // what was not answered is posted again
	}
	wg.Wait()
	return err
}

// ServeHTTP implements [http.Handler].
func (e *PushEndpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.Method == http.MethodGet, r.Method == http.MethodHead:
		writeStatus(w, statusOK)
	case r.Method != http.MethodPost:
		w.Header().Set("Allow", "GET, HEAD, POST")
		http.Error(w, "messages are delivered with POST", http.StatusMethodNotAllowed)
	case !e.admission.admits(r):
		http.Error(w, "only Beskedfordeler's certificate may post here", http.StatusForbidden)
	case e.receive(w, r):
		writeStatus(w, statusOK)
	default:
		writeStatus(w, statusTryLater)
	}
}

// receive reports whether the posted message has an outcome on disk.
func (e *PushEndpoint) receive(w http.ResponseWriter, r *http.Request) bool {
	ctx, cut := context.WithCancelCause(context.WithoutCancel(r.Context()))
	defer cut(nil)
	defer context.AfterFunc(r.Context(), func() { cut(errHungUp) })()
	defer context.AfterFunc(e.engine.life.handling, func() { cut(nil) })()
	ctx, cancel := context.WithTimeout(ctx, e.options.Timeout)
	defer cancel()
	if !e.reading.acquire(ctx) {
		return false
	}
	defer e.reading.release()
	body, err := e.readBody(ctx, w, r)
	if err != nil {
		e.engine.log.Error("could not read a posted message", "from", r.RemoteAddr, "error", redact.Error(err))
		return false
	}

	if !e.posts.enter() {
		return false
	}
	defer e.posts.leave()
	j := e.engine.takeIn(body, Message{Properties: Properties{ContentType: r.Header.Get("Content-Type")}, Received: time.Now(), Pushed: true})
	// A post does not say whether it is the first, and the broker sets the pace of its retries.
	j.keepRecord()
	j.retryGap = e.engine.cfg.GiveUpAfter / 3
	if e.engine.life.running.Err() != nil {
		return false
	}

	settled := e.engine.tryOnce(ctx, j).err == nil
	if last := e.stuck.Swap(&j.claim.ID); last != nil && *last != j.claim.ID {
		e.engine.monitor.dropped(*last) // the broker has moved on, perhaps through another replica
	}
	return settled
}

func (e *PushEndpoint) readBody(ctx context.Context, w http.ResponseWriter, r *http.Request) ([]byte, error) {
	tooLarge := fmt.Errorf("it is over %d bytes, too large even to quarantine: raise the decoder's MaxBytes", e.maxBody)
	if r.ContentLength > e.maxBody {
		return nil, tooLarge
	}
	deadline, _ := ctx.Deadline()
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(deadline) // a writer that cannot is left to its server's timeouts
	var body bytes.Buffer
	_, err := body.ReadFrom(http.MaxBytesReader(w, r.Body, e.maxBody))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return nil, tooLarge
	} else if err != nil {
		return nil, err
	}
	// Left in place, the deadline would cancel the request and hide a handler's timeout.
	_ = control.SetReadDeadline(time.Time{})
	return body.Bytes(), nil
}

// writeStatus answers with HTTP 200 whatever the status, as the broker expects.
func writeStatus(w http.ResponseWriter, status int) {
	text := "OK"
	if status != statusOK {
		text = "The message cannot be received now"
	}
	w.Header().Set("Content-Type", "application/xml")
	fmt.Fprintf(w, `<?xml version="1.0" encoding="UTF-8"?>`+
		`<ModtagBeskedOutput xmlns="urn:oio:sts:1.0.0"><StandardRetur xmlns="urn:oio:sagdok:3.0.0">`+
		`<StatusKode>%d</StatusKode><FejlbeskedTekst>%s</FejlbeskedTekst></StandardRetur></ModtagBeskedOutput>`, status, text)
}
