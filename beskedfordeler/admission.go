package beskedfordeler

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"

	"github.com/dueslag/dueslag/internal/redact"
)

func (e *PushEndpoint) admits(r *http.Request) bool {
	if e.options.TrustProxy {
		return true
	}
	if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 {
		e.engine.log.Warn("refused a post without a client certificate: the server must ask for one", "from", r.RemoteAddr)
		return false
	}
	caller := r.TLS.PeerCertificates[0]
	if slices.ContainsFunc(e.options.BrokerCertificates, caller.Equal) {
		return true
	}
	e.engine.log.Warn("refused a post with an unknown certificate: if the broker has a new one, add it", "from", r.RemoteAddr,
		"subject", redact.Text(caller.Subject.CommonName), "sha256", fmt.Sprintf("% X", sha256.Sum256(caller.Raw)))
	return false
}
