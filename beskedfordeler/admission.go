package beskedfordeler

import (
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
)

// An admission decides who may post to a [PushEndpoint].
type admission struct {
	trustProxy bool
	pins       *pins
	log        *slog.Logger
	monitor    *monitor

	mu       sync.Mutex
	remindAt map[[sha256.Size]byte]time.Time // for each expired pin that has posted
}

func newAdmission(options PushOptions, pins *pins, e *engine) *admission {
	return &admission{trustProxy: options.TrustProxy, pins: pins, log: e.log, monitor: e.monitor, remindAt: map[[sha256.Size]byte]time.Time{}}
}

// watch follows the files of the pins until stop is called.
func (a *admission) watch() (stop func()) {
	return every(fileInterval, func() { a.pins.reread(a.log) })
}

func (a *admission) admits(r *http.Request) bool {
	if a.trustProxy {
		return true
	}
	if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 {
		a.monitor.update(func(s *Status) { s.RefusedAnonymous++ })
		a.log.Warn("refused a post without a client certificate: the server must ask for one", "from", r.RemoteAddr)
		return false
	}
	caller := r.TLS.PeerCertificates[0]
	if !a.pins.has(caller) {
		a.pins.reread(a.log) // it may have been added a moment ago
	}
	if !a.pins.has(caller) {
		a.monitor.update(func(s *Status) { s.RefusedUnknown++ })
		a.logAbout(caller).Warn("refused a post with an unknown certificate: if the broker has a new one, add it", "from", r.RemoteAddr)
		return false
	}
	// To refuse it would stop the dueslag for what only KOMBIT can mend.
	if now := time.Now(); now.After(caller.NotAfter) && a.warningIsDue(caller, now) {
		a.logAbout(caller).Warn("admitted a post with an expired certificate: get the broker's new one from KOMBIT, and remove this one",
			"from", r.RemoteAddr, "expired", caller.NotAfter)
	}
	return true
}

func (a *admission) warningIsDue(expired *x509.Certificate, now time.Time) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	id := sha256.Sum256(expired.Raw)
	if now.Before(a.remindAt[id]) {
		return false
	}
	a.remindAt[id] = now.Add(warnInterval)
	return true
}

func (a *admission) logAbout(caller *x509.Certificate) *slog.Logger {
	return a.log.With("subject", redact.Text(caller.Subject.CommonName), "sha256", fmt.Sprintf("% X", sha256.Sum256(caller.Raw)))
}
