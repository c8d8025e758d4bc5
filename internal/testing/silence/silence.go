// Package silence is an HTTPS server whose open connections can go silent, as
// they do behind a firewall that has forgotten them.
package silence

import (
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
)

// A Server listens on loopback until its test ends.
type Server struct {
	*httptest.Server
	era atomic.Int64
}

// NewServer serves handler over HTTP/1.1, or over HTTP/2.
func NewServer(t *testing.T, http2 bool, handler http.Handler) *Server {
	s := &Server{Server: httptest.NewUnstartedServer(handler)}
	s.Listener, s.EnableHTTP2 = listener{s.Listener, s}, http2
	s.StartTLS()
	t.Cleanup(func() {
		s.CloseClientConnections()
		s.Close()
	})
	return s
}

// Silence makes the connections that are open swallow all bytes. New ones work.
func (s *Server) Silence() { s.era.Add(1) }

type listener struct {
	net.Listener
	server *Server
}

func (l listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return conn{accepted, l.server, l.server.era.Load()}, nil
}

type conn struct {
	net.Conn
	server *Server
	era    int64
}

func (c conn) silent() bool { return c.era != c.server.era.Load() }

func (c conn) Read(p []byte) (int, error) {
	for {
		if n, err := c.Conn.Read(p); err != nil || !c.silent() {
			return n, err
		}
	}
}

func (c conn) Write(p []byte) (int, error) {
	if c.silent() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}
