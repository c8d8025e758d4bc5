package beskedfordeler

import (
	"crypto/x509"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/sasl/oces"
)

// pins are the certificates that may post: some fixed, and some in files that may change.
type pins struct {
	fixed   []*x509.Certificate
	current atomic.Pointer[[]*x509.Certificate]

	reading sync.Mutex
	files   []pinFile
}

type pinFile struct {
	path    string
	good    []*x509.Certificate // what it held when it could last be read
	failure string              // why it cannot be read now
}

func readPins(options PushOptions) (*pins, error) {
	p := &pins{fixed: slices.Clone(options.BrokerCertificates)}
	for _, path := range options.BrokerCertificateFiles {
		certs, err := oces.ReadCertificates(path)
		if err != nil {
			return nil, fmt.Errorf("BrokerCertificateFiles: %w", err)
		}
		// The program may change its directory before the next reading.
		if absolute, err := filepath.Abs(path); err == nil {
			path = absolute
		}
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
			p.fixed = append(p.fixed, certs...) // a pipe can be read only once
		} else {
			p.files = append(p.files, pinFile{path: path, good: certs})
		}
	}
	p.publish()
	return p, nil
}

func (p *pins) publish() {
	all := slices.Clone(p.fixed)
	for _, f := range p.files {
		all = append(all, f.good...)
	}
	p.current.Store(&all)
}

// reread returns at once during another reading, so that callers never queue for a disk.
func (p *pins) reread(log *slog.Logger) {
	if !p.reading.TryLock() {
		return
	}
	defer p.reading.Unlock()
	for i := range p.files {
		f := &p.files[i]
		certs, err := oces.ReadCertificates(f.path)
		if err != nil {
			if f.failure != err.Error() {
				f.failure = err.Error()
				log.Warn("cannot read the broker's certificates, so the previous ones stay in use: mend the file", "error", redact.Error(err))
			}
			continue
		}
		if f.failure = ""; !slices.EqualFunc(certs, f.good, (*x509.Certificate).Equal) {
			f.good = certs
			p.publish()
			log.Info("took up the broker's certificates anew", "file", f.path, "certificates", len(certs))
		}
	}
}

func (p *pins) has(cert *x509.Certificate) bool {
	return slices.ContainsFunc(*p.current.Load(), cert.Equal)
}

// expires is when the last of them does. A file may hold the issuers too, which
// outlive the broker's own and count only where there is nothing else.
func (p *pins) expires() (last time.Time) {
	all := *p.current.Load()
	onlyIssuers := !slices.ContainsFunc(all, func(cert *x509.Certificate) bool { return !cert.IsCA })
	for _, cert := range all {
		if (onlyIssuers || !cert.IsCA) && cert.NotAfter.After(last) {
			last = cert.NotAfter
		}
	}
	return last
}
