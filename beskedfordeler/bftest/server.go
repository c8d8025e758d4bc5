package bftest

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/http"
	"sync"
	"testing"
	"time"
)

// What a Server has from the start.
const (
	// DefaultCVR is the made-up authority that the default dueslag belongs to.
	DefaultCVR = "12345678"
	// DefaultDueslag is the ID of the dueslag that [Server.Dueslag] returns.
	DefaultDueslag = "d0e51a90-0000-4000-8000-000000000001"
)

// Options configures a [Server]. The zero value is ready for a test.
type Options struct {
	// Address and STSAddress are the host:port that the broker and the STS
	// listen on. Default: a free port on 127.0.0.1.
	Address, STSAddress string
	// Hosts are further names and IP addresses for the server's certificate,
	// which always covers loopback and the two addresses.
	Hosts []string
	// TokenLifetime is how long the STS's tokens last. Default: 8 hours.
	TokenLifetime time.Duration
	// TokenSize is the size of the STS's tokens in bytes. Default: 9,000.
	TokenSize int
	// Heartbeat is the interval that the broker proposes, rounded up to whole
	// seconds. The client has the last word. Default: 60 seconds.
	Heartbeat time.Duration
	// Logger is told of logins, refusals and protocol errors. Default: none.
	Logger *slog.Logger
}

func (o Options) withDefaults() (Options, error) {
	if o.TokenLifetime < 0 || o.TokenSize < 0 || o.Heartbeat < 0 {
		return o, errors.New("TokenLifetime, TokenSize and Heartbeat cannot be negative: leave them at zero for the default")
	}
	o.Address = cmp.Or(o.Address, "127.0.0.1:0")
	o.STSAddress = cmp.Or(o.STSAddress, "127.0.0.1:0")
	o.TokenLifetime = cmp.Or(o.TokenLifetime, 8*time.Hour)
	o.TokenSize = cmp.Or(o.TokenSize, 9000)
	o.Heartbeat = min(cmp.Or(o.Heartbeat, time.Minute), math.MaxUint16*time.Second)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	return o, nil
}

// Server is a Beskedfordeler with its STS and certificate authority. It is
// safe for concurrent use.
type Server struct {
	options     Options
	pki         *hierarchy
	tls         *tls.Config
	listener    net.Listener
	stsListener net.Listener
	sts         *http.Server
	first       *Dueslag

	ctx     context.Context // ends with Close
	stop    context.CancelFunc
	running sync.WaitGroup

	// mu guards all state: the fields below, and every dueslag, message,
	// connection and channel. It is written only inside change.
	mu          sync.Mutex
	changed     chan struct{} // closed by the next change; nil while nobody waits
	dueslag     []*Dueslag
	connections map[*connection]struct{}
	registered  map[string]bool // certificates that the STS knows, by their DER
	liveTokens  map[string]bool // IDs of the tokens issued since ExpireTokens
	faults      faults
	stats       Stats
}

// New starts a Server, with at most one Options, and closes it when the test
// ends.
func New(tb testing.TB, options ...Options) *Server {
	tb.Helper()
	var chosen Options
	switch len(options) {
	case 0:
	case 1:
		chosen = options[0]
	default:
		tb.Fatal("bftest: New takes at most one Options")
	}
	s, err := Start(chosen)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(s.Close)
	return s
}

// Start starts a Server outside a test. The caller must close it.
func Start(options Options) (*Server, error) {
	options, err := options.withDefaults()
	if err != nil {
		return nil, fmt.Errorf("bftest: %w", err)
	}
	s := &Server{
		options:     options,
		connections: map[*connection]struct{}{},
		liveTokens:  map[string]bool{},
	}
	if s.pki, err = newHierarchy(options.hosts()); err != nil {
		return nil, fmt.Errorf("bftest: making certificates: %w", err)
	}
	s.tls = s.pki.serverTLS()
	s.registered = map[string]bool{string(s.Certificate().Current().Leaf.Raw): true}
	s.first = &Dueslag{server: s, options: DueslagOptions{ID: DefaultDueslag, CVR: DefaultCVR}}
	s.dueslag = []*Dueslag{s.first}

	if s.listener, err = net.Listen("tcp", options.Address); err != nil {
		return nil, fmt.Errorf("bftest: starting the broker: %w", err)
	}
	if s.stsListener, err = net.Listen("tcp", options.STSAddress); err != nil {
		s.listener.Close()
		return nil, fmt.Errorf("bftest: starting the STS: %w", err)
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.startSTS()
	s.running.Go(s.accept)
	return s, nil
}

func (o Options) hosts() []string {
	hosts := append([]string{"localhost", "127.0.0.1", "::1"}, o.Hosts...)
	for _, address := range []string{o.Address, o.STSAddress} {
		if host, _, _ := net.SplitHostPort(address); host != "" {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

// Close drops all connections and returns when the Server's goroutines have
// ended. It may be called more than once.
func (s *Server) Close() {
	s.stop()
	s.listener.Close()
	s.sts.Close()
	s.CutLink()
	s.running.Wait()
}

// Address returns the broker's host:port.
func (s *Server) Address() string { return dialable(s.listener) }

// STSURL returns the full URL of the STS's REST endpoint.
func (s *Server) STSURL() string { return "https://" + dialable(s.stsListener) + stsPath }

func dialable(l net.Listener) string {
	address := *l.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	return address.String()
}

func (s *Server) accept() {
	for {
		socket, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of file descriptors, most likely
			s.options.Logger.Warn("cannot accept a connection", "error", err)
			time.Sleep(50 * time.Millisecond)
			continue
		}
		s.change(func() { s.admit(socket) })
	}
}

// change runs f under the lock. Then it delivers what has become deliverable
// and wakes those who wait, so that no caller has to remember either.
func (s *Server) change(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
	for _, d := range s.dueslag {
		d.dispatch()
	}
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// nextChange returns a channel that the next change closes.
func (s *Server) nextChange() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return s.changed
}

// locked returns what read finds under the lock.
func locked[T any](s *Server, read func() T) T {
	s.mu.Lock()
	defer s.mu.Unlock()
	return read()
}

// now is the time by the clock of the broker and the STS. It needs the lock.
func (s *Server) now() time.Time { return time.Now().Add(s.faults.clockSkew) }
