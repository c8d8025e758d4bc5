package bftest

import "github.com/dueslag/dueslag/beskedfordeler/bftest/internal/wire"

// MemoryAlarm blocks each connection that sends a message, until undo is called.
// The client is told with connection.blocked, and nothing more is read from it,
// not even a close. Afterwards it gets connection.unblocked, and what it sent
// is dealt with. A connection that only receives goes on as before.
func (s *Server) MemoryAlarm() (undo func()) {
	lower := impose(s, &s.faults.memoryAlarm, true)
	return func() {
		lower()
		s.eachConnection((*connection).unblock)
	}
}

func (c *connection) block() {
	c.blocked = true
	if c.supports("connection.blocked") {
		c.sendMethod(0, wire.ConnectionBlocked.Encode().ShortString("low on memory"))
	}
}

func (c *connection) unblock() {
	if c.blocked && c.supports("connection.blocked") {
		c.sendMethod(0, wire.ConnectionUnblocked.Encode())
	}
	c.blocked = false
}

// awaitUnblocked holds the reader, so that the client's writes back up. It
// also ends when the broker closes the connection.
func (c *connection) awaitUnblocked() {
	s := c.server
	for {
		changed := s.nextChange()
		if locked(s, func() bool { return !c.blocked || c.phase != open }) {
			return
		}
		<-changed
	}
}
