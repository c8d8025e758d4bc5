package testdb

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A Relay is an address that leads to a [Server], and can fail as a network does.
type Relay struct {
	Address string

	target   string
	listener net.Listener
	running  sync.WaitGroup

	mu            sync.Mutex
	links         map[*link]bool
	blackedOut    bool
	readOnlyUntil time.Time
	closed        bool
}

type link struct {
	client, server net.Conn
	silent         atomic.Bool
}

// StartRelay starts a relay on loopback.
func (s *Server) StartRelay() (*Relay, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	r := &Relay{Address: listener.Addr().String(), target: s.Address, listener: listener, links: map[*link]bool{}}
	r.running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			r.running.Go(func() { r.serve(client) })
		}
	})
	return r, nil
}

// NewRelay starts a relay that ends with the test.
func (s *Server) NewRelay(tb testing.TB) *Relay {
	tb.Helper()
	r, err := s.StartRelay()
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(r.Close)
	return r
}

// URL returns one of the server's connection strings, changed to go through the relay.
func (r *Relay) URL(direct string) string { return strings.Replace(direct, r.target, r.Address, 1) }

// Silence swallows all that is sent on the open connections, and hides from
// each side that the other hangs up. New connections work.
func (r *Relay) Silence() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for l := range r.links {
		l.silent.Store(true)
	}
}

// BlackOut is Silence, but new connections are silent too until restore is called.
func (r *Relay) BlackOut() (restore func()) {
	set := func(on bool) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.blackedOut = on
	}
	set(true)
	r.Silence()
	return func() { set(false) }
}

// Switchover cuts the open connections. Those that are made in the given time
// are read-only for as long as they last, as if they had reached a demoted server.
func (r *Relay) Switchover(readOnlyFor time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.readOnlyUntil = time.Now().Add(readOnlyFor)
	r.cut()
}

// EndSwitchover has new connections writable before the time is up.
func (r *Relay) EndSwitchover() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.readOnlyUntil = time.Time{}
}

// Close ends the relay and its connections.
func (r *Relay) Close() {
	r.listener.Close()
	r.mu.Lock()
	r.closed = true
	r.cut()
	r.mu.Unlock()
	r.running.Wait()
}

func (r *Relay) cut() {
	for l := range r.links {
		l.close()
	}
	clear(r.links)
}

func (r *Relay) serve(client net.Conn) {
	server, err := net.DialTimeout("tcp", r.target, patience)
	if err != nil {
		client.Close()
		return
	}
	l := &link{client: client, server: server}
	r.mu.Lock()
	if r.links[l] = true; r.closed {
		r.cut()
	}
	l.silent.Store(r.blackedOut)
	readOnly := time.Now().Before(r.readOnlyUntil)
	r.mu.Unlock()

	if readOnly && startReadOnly(server, client) != nil {
		l.close()
	}
	r.running.Go(func() { l.forward(client, server) })
	l.forward(server, client)
	r.mu.Lock()
	defer r.mu.Unlock()
	if !l.silent.Load() {
		delete(r.links, l)
	}
}

func (l *link) forward(to, from net.Conn) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if l.silent.Load() {
			if err != nil {
				return
			}
			continue
		}
		if _, failed := to.Write(buffer[:n]); failed != nil || err != nil {
			l.close()
			return
		}
	}
}

func (l *link) close() {
	l.client.Close()
	l.server.Close()
}

// startReadOnly passes on the client's first packet, with one more parameter if it is a login.
func startReadOnly(server, client net.Conn) error {
	const header, protocolMajor, longest = 8, 3, 10000
	packet := make([]byte, header, longest)
	if _, err := io.ReadFull(client, packet); err != nil {
		return err
	}
	length := binary.BigEndian.Uint32(packet)
	if length < header || length > longest {
		return errors.New("not PostgreSQL's protocol")
	}
	packet = packet[:length]
	if _, err := io.ReadFull(client, packet[header:]); err != nil {
		return err
	}
	if binary.BigEndian.Uint16(packet[4:]) == protocolMajor {
		packet = append(packet[:length-1], "default_transaction_read_only\x00on\x00\x00"...)
		binary.BigEndian.PutUint32(packet, uint32(len(packet)))
	}
	_, err := server.Write(packet)
	return err
}
