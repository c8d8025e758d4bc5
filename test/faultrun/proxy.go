package main

import (
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// A proxy forwards TCP on loopback, and breaks its links on demand.
type proxy struct {
	listener net.Listener
	target   string
	gate     sync.RWMutex // while it is locked, nothing reaches the client
	slow     atomic.Bool  // while it is set, a trickle does
	running  sync.WaitGroup

	mu    sync.Mutex
	links map[*link]bool // nil once closed
}

type link struct {
	client, server net.Conn
	stalled        atomic.Bool
	ended          chan struct{} // closed once both ends have hung up
}

func newProxy(target string) (*proxy, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &proxy{listener: listener, target: target, links: map[*link]bool{}}
	p.running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.running.Go(func() { p.serve(client) })
		}
	})
	return p, nil
}

func (p *proxy) address() string { return p.listener.Addr().String() }

func (p *proxy) serve(client net.Conn) {
	defer client.Close()
	server, err := net.Dial("tcp", p.target)
	if err != nil {
		return
	}
	defer server.Close()
	l := &link{client: client, server: server, ended: make(chan struct{})}
	defer close(l.ended)

	p.mu.Lock()
	if p.links == nil {
		p.mu.Unlock()
		return
	}
	p.links[l] = true
	p.mu.Unlock()

	var upstream sync.WaitGroup
	upstream.Go(func() { l.forward(server, client, func() {}) })
	l.forward(client, server, p.pace)
	upstream.Wait()

	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.links, l)
}

func (p *proxy) pace() {
	p.gate.RLock()
	defer p.gate.RUnlock()
	if p.slow.Load() {
		time.Sleep(250 * time.Millisecond)
	}
}

// forward copies until from hangs up. A stalled link swallows the bytes and
// the hang-up alike, as a firewall that has forgotten the connection does.
func (l *link) forward(to, from net.Conn, pace func()) {
	buf := make([]byte, 32<<10)
	for {
		n, err := from.Read(buf)
		pace()
		if l.stalled.Load() {
			if err != nil {
				return
			}
			continue
		}
		if err == nil {
			_, err = to.Write(buf[:n])
		}
		if err != nil {
			to.Close()
			return
		}
	}
}

// cut resets every link, and reports whether there was one.
func (p *proxy) cut() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		for _, conn := range []net.Conn{l.client, l.server} {
			_ = conn.(*net.TCPConn).SetLinger(0)
			conn.Close()
		}
	}
	return len(p.links) > 0
}

// stall silences the present links for good, and returns them. New ones work.
func (p *proxy) stall() []*link {
	p.mu.Lock()
	defer p.mu.Unlock()
	var links []*link
	for l := range p.links {
		l.stalled.Store(true)
		links = append(links, l)
	}
	return links
}

func (p *proxy) close() {
	p.listener.Close()
	p.mu.Lock()
	for l := range p.links {
		l.client.Close()
		l.server.Close()
	}
	p.links = nil
	p.mu.Unlock()
	p.running.Wait()
}
