package contract

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// A relay forwards connections to a broker, and breaks those that are open.
type relay struct {
	address string
	mu      sync.Mutex
	links   []*relayed
}

type relayed struct {
	client, server net.Conn
	silent         atomic.Bool
}

func newRelay(t *testing.T, target string) *relay {
	r := new(relay)
	r.address = serve(t, func(client net.Conn) {
		server, err := net.Dial("tcp", target)
		if err != nil {
			return
		}
		defer server.Close()
		link := &relayed{client: client, server: server}
		r.mu.Lock()
		r.links = append(r.links, link)
		r.mu.Unlock()
		var wg sync.WaitGroup
		wg.Go(func() { link.forward(client, server) })
		link.forward(server, client)
		wg.Wait()
	})
	t.Cleanup(r.cut)
	return r
}

func (l *relayed) forward(to, from net.Conn) {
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
			to.Close()
			return
		}
	}
}

func (r *relay) each(f func(*relayed)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, link := range r.links {
		f(link)
	}
}

func (r *relay) cut() {
	r.each(func(l *relayed) {
		l.client.Close()
		l.server.Close()
	})
}

// silence swallows all that either side sends, and hides that it hangs up.
func (r *relay) silence() { r.each(func(l *relayed) { l.silent.Store(true) }) }
