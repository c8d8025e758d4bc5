package beskedfordeler

import (
	"context"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
)

// warnInterval is how often a certificate that nears its expiry is logged.
const warnInterval = 12 * time.Hour

// watchCertificate logs what is about to go wrong with the certificate, until stop is called.
func watchCertificate(cfg Config) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() {
		for watching := cfg.Certificate != nil; watching; watching = pause.For(ctx, warnInterval) {
			if warning := cfg.Certificate.Warning(time.Now()); warning != "" {
				cfg.Logger.Warn("the certificate needs attention", "warning", warning)
			}
		}
	})
	return func() {
		cancel()
		wg.Wait()
	}
}
