package bftest

import "github.com/dueslag/dueslag/beskedfordeler/bftest/internal/wire"

// queueKind is how a dueslag differs from a classic queue.
type queueKind struct {
	quorum        bool
	deliveryLimit int
	singleActive  bool
}

// QuorumQueue makes the dueslag behave as a quorum queue, until undo is called.
//
// A message that comes back unacknowledged goes behind the others that have
// come back, and the header x-delivery-count says how often it has. Once that
// would be more than deliveryLimit it is dropped, and counted in
// [DueslagStats.Dropped]. RabbitMQ 4's default is 20; zero is no limit.
// Subscribing on a channel with a global prefetch closes the connection with 540.
func (d *Dueslag) QuorumQueue(deliveryLimit int) (undo func()) {
	d.server.change(func() { d.kind.quorum, d.kind.deliveryLimit = true, deliveryLimit })
	return func() { d.server.change(func() { d.kind.quorum = false }) }
}

// SingleActiveConsumer delivers only to the first consumer while the others
// stand by, until undo is called. Together with [Dueslag.QuorumQueue] it
// refuses basic.get with 405.
func (d *Dueslag) SingleActiveConsumer() (undo func()) {
	return impose(d.server, &d.kind.singleActive, true)
}

// delivered is the content as a consumer gets it: a quorum queue adds its count
// from the first return on.
func (e *entry) delivered() content {
	if e.timesReturned == 0 {
		return e.content
	}
	return e.counted()
}

// fetched is the content as basic.get returns it: there the count starts at zero.
func (e *entry) fetched() content {
	if !e.dueslag.kind.quorum {
		return e.content
	}
	return e.counted()
}

func (e *entry) counted() content {
	header, err := wire.DecodeHeader(e.header)
	if err != nil { // broken on purpose, by Raw.UnknownFieldType
		return e.content
	}
	if header.Headers == nil {
		header.Headers = wire.Table{}
	}
	header.Headers["x-delivery-count"] = wire.Integer(int64(e.timesReturned))
	return newContent(e.body, header)
}
