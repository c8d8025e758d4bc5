package bftest

import (
	"slices"
	"time"
)

type ackTimeout struct {
	limit   time.Duration
	cancels bool // the consumer, in place of closing the channel
}

// AckTimeout closes a channel with 406 once a delivery on it has gone
// unacknowledged for d, until undo is called. RabbitMQ's default is 30 minutes.
func (s *Server) AckTimeout(d time.Duration) (undo func()) {
	return s.imposeAckTimeout(ackTimeout{limit: d})
}

// CancelOnAckTimeout is [Server.AckTimeout] as RabbitMQ 4.3 has it: the
// consumer is cancelled, all that it holds is taken back, and late acks for
// that are ignored. The channel is closed only if there is no consumer to tell.
// This follows RabbitMQ's own description, and is held to no real broker.
func (s *Server) CancelOnAckTimeout(d time.Duration) (undo func()) {
	return s.imposeAckTimeout(ackTimeout{limit: d, cancels: true})
}

func (s *Server) imposeAckTimeout(timeout ackTimeout) (undo func()) {
	undo = impose(s, &s.faults.ackTimeout, timeout)
	s.eachConnection(func(c *connection) {
		for _, ch := range c.channels {
			ch.watchAcks()
		}
	})
	return undo
}

// watchAcks sets the timer by the oldest delivery, or clears it.
func (ch *channel) watchAcks() {
	if ch.ackTimer != nil {
		ch.ackTimer.Stop()
		ch.ackTimer = nil
	}
	s := ch.conn.server
	if limit := s.faults.ackTimeout.limit; limit > 0 && len(ch.unacked) > 0 {
		ch.ackTimer = time.AfterFunc(limit-time.Since(ch.unacked[0].sent), func() { s.change(ch.checkAcks) })
	}
}

func (ch *channel) checkAcks() {
	defer ch.watchAcks()
	timeout := ch.conn.server.faults.ackTimeout
	if timeout.limit <= 0 || len(ch.unacked) == 0 || time.Since(ch.unacked[0].sent) < timeout.limit {
		return
	}
	if c := ch.unacked[0].consumer; timeout.cancels && c != nil && ch.consumers[c.tag] == c && ch.conn.supports("consumer_cancel_notify") {
		c.evict()
		ch.reclaim(c)
		return
	}
	ch.conn.raise(ch, overLimit.because("delivery acknowledgement on channel %d timed out. Timeout value used: %d ms. "+
		"This timeout value can be configured, see consumers doc guide to learn more", ch.id, timeout.limit.Milliseconds()))
}

// reclaim takes back what c holds, and leaves the channel open.
func (ch *channel) reclaim(c *consumer) {
	if ch.reclaimed == nil {
		ch.reclaimed = map[uint64]bool{}
	}
	for _, d := range ch.unacked {
		if d.consumer == c {
			ch.reclaimed[d.tag] = true
			d.entry.requeue()
		}
	}
	ch.unacked = slices.DeleteFunc(ch.unacked, func(d delivery) bool { return d.consumer == c })
}
