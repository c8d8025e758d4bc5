package testdb

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dueslag/dueslag/internal/testing/relay"
)

// A Relay leads to a [Server], and can also play a switchover.
type Relay struct {
	*relay.Relay
	target string

	mu            sync.Mutex
	readOnlyUntil time.Time
}

// StartRelay starts a relay on loopback.
func (s *Server) StartRelay() (_ *Relay, err error) {
	r := &Relay{target: s.Address}
	r.Relay, err = relay.Start(s.Address, r.greet)
	return r, err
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

// Switchover cuts the open connections. Those that are made in the given time
// are read-only for as long as they last, as if they had reached a demoted server.
func (r *Relay) Switchover(readOnlyFor time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.readOnlyUntil = time.Now().Add(readOnlyFor)
	r.Cut()
}

// EndSwitchover has new connections writable before the time is up.
func (r *Relay) EndSwitchover() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.readOnlyUntil = time.Time{}
}

func (r *Relay) greet(server, client net.Conn) error {
	r.mu.Lock()
	readOnly := time.Now().Before(r.readOnlyUntil)
	r.mu.Unlock()
	if !readOnly {
		return nil
	}
	return startReadOnly(server, client)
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
