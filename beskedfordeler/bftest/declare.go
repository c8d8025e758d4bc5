package bftest

import "github.com/dueslag/dueslag/beskedfordeler/bftest/internal/wire"

// AllowPassiveDeclare answers a passive queue.declare as RabbitMQ 3 does, until
// undo is called: with the number of ready messages and of consumers, or 404,
// whether or not the client may read the dueslag. Otherwise the channel is
// closed with 403, which does not count as a protocol error.
func (s *Server) AllowPassiveDeclare() (undo func()) {
	return impose(s, &s.faults.passiveDeclare, true)
}

func (ch *channel) declare(args *wire.Decoder) *exception {
	s := ch.conn.server
	_, name, flags := args.Short(), args.ShortString(), args.Bits()
	passive, noWait := flags[0], flags[4]
	d := s.findDueslag(name)
	switch {
	case !passive:
		return refuseToConfigure(configureRefused)
	case d == nil || d.removed:
		return noQueue(name)
	case !s.faults.passiveDeclare:
		return refuseToConfigure(accessRefused)
	case !noWait:
		ch.send(wire.QueueDeclareOK.Encode().ShortString(name).Long(uint32(len(d.ready))).Long(uint32(len(d.consumers))))
	}
	return nil
}

func refuseToConfigure(kind exception) *exception {
	return kind.because("queues and exchanges cannot be declared, bound, purged or deleted in vhost '%s'", vhost)
}
