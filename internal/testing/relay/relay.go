// Package relay is an address on loopback that leads to a server, and can fail as a network does.
package relay

import (
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// A Relay forwards each connection to its target.
type Relay struct {
	Address string

	target   string
	greet    func(server, client net.Conn) error
	listener net.Listener
	running  sync.WaitGroup

	mu         sync.Mutex
	links      map[*link]bool
	blackedOut bool
	closed     bool
}

type link struct {
	client, server net.Conn
	silent         atomic.Bool
}

// Start starts a relay. greet, unless it is nil, gets each connection before it is forwarded.
func Start(target string, greet func(server, client net.Conn) error) (*Relay, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	r := &Relay{Address: listener.Addr().String(), target: target, greet: greet, listener: listener, links: map[*link]bool{}}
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

// Cut ends the open connections.
func (r *Relay) Cut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cut()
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
	server, err := net.DialTimeout("tcp", r.target, time.Minute)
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
	r.mu.Unlock()

	if r.greet != nil && r.greet(server, client) != nil {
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
