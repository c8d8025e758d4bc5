package beskedfordeler

import (
	"crypto/x509"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/dueslag/dueslag/sasl/oces"
)

const (
	// fileInterval is how often the files of certificates are looked at.
	fileInterval = time.Second
	// warnInterval is how often a warning about a certificate is repeated.
	warnInterval = 12 * time.Hour
)

// watchCertificate logs what goes wrong with cert, which may be nil, until stop is called.
func watchCertificate(cert *oces.Certificate, log *slog.Logger) (stop func()) {
	if cert == nil {
		return func() {}
	}
	w := &certificateWatch{cert: cert, log: log, inUse: cert.Current().Leaf}
	w.look()
	return every(fileInterval, w.look)
}

type certificateWatch struct {
	cert *oces.Certificate
	log  *slog.Logger

	inUse    *x509.Certificate
	failure  error
	remindAt time.Time
}

func (w *certificateWatch) look() {
	now, failure := time.Now(), w.cert.ReloadError()
	if leaf := w.cert.Current().Leaf; !leaf.Equal(w.inUse) {
		w.inUse, w.remindAt = leaf, now
		w.log.Info("took up a new certificate", "expires", leaf.NotAfter)
	}
	isNew := failure != nil && !errors.Is(failure, w.failure)
	if w.failure = failure; !isNew && now.Before(w.remindAt) {
		return
	}
	w.remindAt = now.Add(warnInterval)
	if warning := w.cert.Warning(now); warning != "" {
		w.log.Warn("the certificate needs attention", "warning", warning)
	}
}

// every calls f at each interval, one call at a time, until stop is called. It
// keeps no goroutine, since a sender that has not sent may never be closed.
func every(interval time.Duration, f func()) (stop func()) {
	var (
		mu      sync.Mutex
		timer   *time.Timer
		stopped bool
	)
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(interval, func() {
		mu.Lock()
		defer mu.Unlock()
		if !stopped {
			f()
			timer.Reset(interval)
		}
	})
	return func() {
		mu.Lock()
		defer mu.Unlock()
		stopped = true
		timer.Stop()
	}
}
