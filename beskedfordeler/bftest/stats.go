package bftest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
)

// DueslagStats is what has happened in a dueslag.
type DueslagStats struct {
	Ready      int // messages waiting now
	Unacked    int // messages delivered and not settled now
	Consumers  int // consumers subscribed now
	MaxUnacked int // the highest that Unacked has been

	Delivered       int // deliveries, repeated ones included
	Redelivered     int // deliveries that were repeats
	Acked           int // deliveries acknowledged
	Requeued        int // deliveries handed back with nack or reject
	Discarded       int // deliveries refused without requeue, and so lost
	Dropped         int // messages lost at the delivery limit of [Dueslag.QuorumQueue]
	ConsumeRequests int // basic.consume requests, refused ones included

	PushStopped     bool   // the receiver of push has answered 51, 53 or 55
	LastPushFailure string // why a push last failed
}

// Stats is what has happened in a [Server].
type Stats struct {
	// DueslagStats is the sum over every dueslag, except that MaxUnacked is
	// the highest of them. ConsumeRequests includes those for an unknown one.
	DueslagStats

	Connections  int // connections open now
	Logins       int // logins accepted
	STSRequests  int // requests to the STS, failed ones included
	TokensIssued int // requests that the STS answered with a token
	Sends        int // messages that clients have sent, refused ones included

	// RefusedLogins has the reason for each refused login, which the client
	// is seldom told. It includes failed TLS handshakes and refusals at
	// connection.open.
	RefusedLogins []string
	// RefusedSends has the status and text of each answer other than 20.
	RefusedSends []string
	// ProtocolErrors describes each thing that a client did and should never
	// do, such as acknowledging twice or declaring a queue.
	ProtocolErrors []string
}

// Stats returns the counters as they are now.
func (s *Server) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.stats
	stats.Connections = len(s.connections)
	stats.RefusedLogins = slices.Clone(stats.RefusedLogins)
	stats.RefusedSends = slices.Clone(stats.RefusedSends)
	stats.ProtocolErrors = slices.Clone(stats.ProtocolErrors)
	for _, d := range s.dueslag {
		stats.add(d.snapshot())
	}
	return stats
}

func (sum *DueslagStats) add(one DueslagStats) {
	sum.Ready += one.Ready
	sum.Unacked += one.Unacked
	sum.Consumers += one.Consumers
	sum.MaxUnacked = max(sum.MaxUnacked, one.MaxUnacked)
	sum.Delivered += one.Delivered
	sum.Redelivered += one.Redelivered
	sum.Acked += one.Acked
	sum.Requeued += one.Requeued
	sum.Discarded += one.Discarded
	sum.Dropped += one.Dropped
	sum.ConsumeRequests += one.ConsumeRequests
	sum.PushStopped = sum.PushStopped || one.PushStopped
	sum.LastPushFailure = cmp.Or(sum.LastPushFailure, one.LastPushFailure)
}

// Stats returns the dueslag's counters as they are now.
func (d *Dueslag) Stats() DueslagStats { return locked(d.server, d.snapshot) }

func (d *Dueslag) snapshot() DueslagStats {
	stats := d.stats
	stats.Ready, stats.Consumers = len(d.ready), len(d.consumers)
	return stats
}

// Wait blocks until the counters satisfy until. It looks again whenever they
// change, but may miss a state that passes quickly, so compare with >=.
func (s *Server) Wait(ctx context.Context, until func(Stats) bool) error {
	return s.wait(ctx, "the counters", func() bool { return until(s.Stats()) })
}

// WaitEmpty blocks until no message is ready or unacknowledged.
func (d *Dueslag) WaitEmpty(ctx context.Context) error {
	return d.server.wait(ctx, "an empty dueslag", func() bool {
		stats := d.Stats()
		return stats.Ready+stats.Unacked == 0
	})
}

// WaitSubscribed blocks until the dueslag has a consumer.
func (d *Dueslag) WaitSubscribed(ctx context.Context) error {
	return d.server.wait(ctx, "a consumer", func() bool { return d.Stats().Consumers > 0 })
}

var errClosed = errors.New("the server is closed")

// wait puts the counters in its error, since they usually tell why a test hung.
func (s *Server) wait(ctx context.Context, what string, done func() bool) error {
	for {
		changed := s.nextChange()
		if done() {
			return nil
		}
		cause := ctx.Err()
		if cause == nil && s.ctx.Err() != nil {
			cause = errClosed
		}
		if cause != nil {
			return fmt.Errorf("bftest: waiting for %s: %w; counters: %+v", what, cause, s.Stats())
		}
		select {
		case <-changed:
		case <-ctx.Done():
		case <-s.ctx.Done():
		}
	}
}
