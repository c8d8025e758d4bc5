package bftest

import (
	"slices"
	"time"
)

type faults struct {
	stsDown         bool
	deliverTwice    bool
	oneAtATime      bool
	withholdCloseOK bool
	passiveDeclare  bool
	memoryAlarm     bool
	loginFrameMax   int
	messageSizeMax  int
	ackTimeout      ackTimeout
	clockSkew       time.Duration

	refuseLogins      countdown
	refuseConnections countdown
	refusalText       string
	cutOnAck          countdown
	loseReplies       countdown
	answerSends       countdown
	sendStatus        int
	sendText          string
}

// countdown is the number of times that a fault has yet to strike.
type countdown int

func (c *countdown) strikes() bool {
	if *c <= 0 {
		return false
	}
	*c--
	return true
}

// impose sets a fault and returns the function that clears it.
func impose[T comparable](s *Server, fault *T, value T) (undo func()) {
	s.change(func() { *fault = value })
	return func() { s.change(func() { *fault = *new(T) }) }
}

func (s *Server) eachConnection(f func(*connection)) {
	s.change(func() {
		for c := range s.connections {
			f(c)
		}
	})
}

// CutLink drops every connection without a word. What was unacknowledged
// returns to its dueslag. New connections are accepted.
func (s *Server) CutLink() { s.eachConnection((*connection).drop) }

// StallLink makes every open connection go silent: it stays open, but nothing
// gets through either way, heartbeats included, until the client gives up on
// it. New connections work.
func (s *Server) StallLink() { s.eachConnection(func(c *connection) { c.stalled = true }) }

// SilenceLink is [Server.StallLink], except that the broker does not learn
// that the client has given up. Like RabbitMQ it keeps the connection, with its
// subscriptions and unacknowledged messages, for three heartbeat intervals.
func (s *Server) SilenceLink() {
	s.eachConnection(func(c *connection) {
		if c.silenced {
			return
		}
		c.stalled, c.silenced = true, true
		if c.heartbeat > 0 {
			c.after(missedHeartbeats*c.heartbeat, c.drop)
		}
	})
}

// CloseConnections closes every connection with an AMQP reply code and text.
// A broker that shuts down says 320.
func (s *Server) CloseConnections(code uint16, text string) {
	s.eachConnection(func(c *connection) { c.close(&exception{code: code, text: text}) })
}

// CloseChannels closes every channel with an AMQP reply code and text, and
// leaves the connections open. RabbitMQ says 406 when an ack is overdue.
func (s *Server) CloseChannels(code uint16, text string) {
	s.eachConnection(func(c *connection) {
		for _, ch := range c.channels {
			ch.close(&exception{code: code, text: text})
		}
	})
}

// ExpireTokens makes the broker treat every token issued so far as expired,
// whatever the token says, and closes the connections that rest on one.
func (s *Server) ExpireTokens() {
	s.change(func() {
		clear(s.liveTokens)
		for c := range s.connections {
			if c.token != nil {
				c.close(errTokenExpired)
			}
		}
	})
}

// Remove deletes the dueslag with its messages. Its consumers are cancelled,
// and asking for it gives 404 until [Dueslag.Restore].
func (d *Dueslag) Remove() {
	d.server.change(func() {
		for _, c := range slices.Clone(d.consumers) {
			c.evict()
		}
		for _, e := range d.ready {
			e.message.lost = errRemoved
		}
		d.removed, d.removedUpTo, d.ready = true, d.arrivals, nil
	})
}

// Restore adds a removed dueslag again, empty, and resumes a push that its
// receiver has stopped.
func (d *Dueslag) Restore() {
	d.server.change(func() { d.removed, d.stats.PushStopped = false, false })
}

// RefuseLogins refuses the next n logins as if their tokens were bad.
func (s *Server) RefuseLogins(n int) { s.change(func() { s.faults.refuseLogins = countdown(n) }) }

// RefuseConnections answers the next n connection.open with 530 and text, as
// a broker does at its connection limit.
func (s *Server) RefuseConnections(n int, text string) {
	s.change(func() { s.faults.refuseConnections, s.faults.refusalText = countdown(n), text })
}

// CutLinkOnAck loses the next n acks, and drops the connection that each
// came on. The client has done its work, yet the message is delivered again.
func (s *Server) CutLinkOnAck(n int) { s.change(func() { s.faults.cutOnAck = countdown(n) }) }

// LoseReplies deals with the next n sent messages as usual, and confirms them,
// but never replies.
func (s *Server) LoseReplies(n int) { s.change(func() { s.faults.loseReplies = countdown(n) }) }

// AnswerSends replies to the next n sent messages with this StatusKode and
// text, and distributes none of them.
func (s *Server) AnswerSends(n, status int, text string) {
	s.change(func() { s.faults.answerSends, s.faults.sendStatus, s.faults.sendText = countdown(n), status, text })
}

// STSDown makes the STS answer 503 until undo is called.
func (s *Server) STSDown() (undo func()) { return impose(s, &s.faults.stsDown, true) }

// DeliverTwice follows each first delivery of a message with a second one,
// marked as redelivered, until undo is called. Both must be acknowledged.
func (s *Server) DeliverTwice() (undo func()) { return impose(s, &s.faults.deliverTwice, true) }

// OneAtATime gives a consumer its next message only once the last is settled,
// whatever its prefetch, until undo is called.
func (s *Server) OneAtATime() (undo func()) { return impose(s, &s.faults.oneAtATime, true) }

// WithholdCloseOK leaves a client that closes a channel or a connection
// without an answer, until undo is called.
func (s *Server) WithholdCloseOK() (undo func()) { return impose(s, &s.faults.withholdCloseOK, true) }

// LimitLoginFrame drops a connection whose login is larger than size bytes,
// until undo is called. Stock RabbitMQ allows 4096, or 8192 from version 4.1;
// both are too little for a real token. Without this fault it is 131072.
func (s *Server) LimitLoginFrame(size int) (undo func()) {
	return impose(s, &s.faults.loginFrameMax, size)
}

// LimitMessageSize closes the channel with 406 when a client sends a body of
// more than size bytes, until undo is called. Without this fault it is 16 MiB.
func (s *Server) LimitMessageSize(size int) (undo func()) {
	return impose(s, &s.faults.messageSizeMax, size)
}

// SkewClock puts the clock of the broker and the STS ahead by d, or behind if
// d is negative, until undo is called. It shows in new tokens, in how logins
// are judged and in the STS's Date header.
func (s *Server) SkewClock(d time.Duration) (undo func()) { return impose(s, &s.faults.clockSkew, d) }
