package link

import (
	"crypto/tls"
	"sync/atomic"
	"time"
)

// A socket remembers its first read error, and closes itself on it: a write
// that is blocked would otherwise hold the lock that the library needs to shut down.
type socket struct {
	*tls.Conn
	broke  atomic.Pointer[error]
	broken chan struct{} // closed once broke is set
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	if err != nil {
		s.cut(err)
	}
	return n, err
}

// Write gives the reader a moment after a failure, for the peer's last words:
// a TLS alert or an AMQP close says more than a reset.
func (s *socket) Write(p []byte) (int, error) {
	n, err := s.Conn.Write(p)
	if err != nil {
		select {
		case <-s.broken:
		case <-time.After(closeTimeout):
			s.cut(err)
		}
	}
	return n, err
}

func (s *socket) cut(why error) {
	if s.broke.CompareAndSwap(nil, &why) {
		close(s.broken)
	}
	_ = s.NetConn().Close() // it may be closed already
}
