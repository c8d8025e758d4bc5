package bftest

import (
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// Environment returns the Server's addresses and its root of trust.
func (s *Server) Environment() beskedfordeler.Environment {
	return beskedfordeler.Environment{Address: s.Address(), STS: s.STSURL(), RootCAs: s.RootCAs()}
}

// Config is [Dueslag.Config] for the default dueslag.
func (s *Server) Config() beskedfordeler.Config { return s.first.Config() }

// Config returns what a consumer needs to receive from the dueslag, with a new
// memory store and a backoff short enough for tests.
func (d *Dueslag) Config() beskedfordeler.Config {
	return beskedfordeler.Config{
		Environment: d.server.Environment(),
		Certificate: d.server.Certificate(),
		CVR:         d.options.CVR,
		Dueslag:     d.ID(),
		Store:       beskedfordeler.NewMemoryStore(),
		Backoff:     beskedfordeler.Backoff{Min: 10 * time.Millisecond, Max: 250 * time.Millisecond},
	}
}

// SenderConfig returns what a sender needs to send for [DefaultCVR].
func (s *Server) SenderConfig() beskedfordeler.SenderConfig {
	return beskedfordeler.SenderConfig{Environment: s.Environment(), Certificate: s.Certificate(), CVR: DefaultCVR}
}
