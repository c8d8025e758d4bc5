package bftest

import (
	"cmp"
	"slices"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/bftest/internal/wire"
)

type channel struct {
	conn    *connection
	id      uint16
	closing bool // closed from this side; the client has yet to agree

	consumerPrefetch int // for each consumer that subscribes from now on
	sharedPrefetch   int
	consumers        map[string]*consumer
	lastTag          uint64
	unacked          []delivery      // by rising tag
	ackTimer         *time.Timer     // runs out no later than the oldest of unacked
	reclaimed        map[uint64]bool // tags whose messages a timeout has taken back

	sending
}

// delivery is a message that a client has yet to settle.
type delivery struct {
	tag      uint64
	entry    *entry
	consumer *consumer // nil after basic.get
	sent     time.Time
}

func (c *connection) openChannel(id uint16) *exception {
	if id == 0 || id > channelMax || c.channels[id] != nil {
		return channelError.because("channel %d cannot be opened", id)
	}
	ch := &channel{conn: c, id: id, consumers: map[string]*consumer{}}
	c.channels[id] = ch
	ch.send(wire.ChannelOpenOK.Encode().LongString(""))
	return nil
}

func (ch *channel) send(method []byte) { ch.conn.sendMethod(ch.id, method) }

func (ch *channel) receive(frame wire.Frame, method wire.Method, args *wire.Decoder) *exception {
	switch {
	case method == wire.ChannelClose:
		ch.release()
		delete(ch.conn.channels, ch.id)
		if !ch.conn.server.faults.withholdCloseOK {
			ch.send(wire.ChannelCloseOK.Encode())
		}
		return nil
	case ch.closing:
		if method == wire.ChannelCloseOK {
			delete(ch.conn.channels, ch.id)
		}
		return nil
	case ch.incoming != nil || frame.Type != wire.FrameMethod:
		return ch.receiveContent(frame)
	case method == wire.QueueDeclare:
		return ch.declare(args)
	case method.Configures():
		return refuseToConfigure(configureRefused)
	}

	switch method {
	case wire.BasicQos:
		return ch.qos(args)
	case wire.BasicConsume:
		return ch.consume(args)
	case wire.BasicCancel:
		return ch.cancel(args)
	case wire.BasicCancelOK: // some clients answer the broker's cancel
		return nil
	case wire.BasicGet:
		return ch.get(args)
	case wire.BasicAck, wire.BasicNack, wire.BasicReject:
		return ch.settle(method, args)
	case wire.ConfirmSelect:
		return ch.selectConfirms(args)
	case wire.BasicPublish:
		return ch.publish(args)
	}
	return notImplemented.because("method %v is not offered", method)
}

func (ch *channel) close(e *exception) {
	if !ch.closing {
		ch.closing = true
		ch.release()
		ch.send(e.encode(wire.ChannelClose))
	}
}

// release ends the channel's subscriptions and requeues what it holds.
func (ch *channel) release() {
	for _, c := range ch.consumers {
		c.unsubscribe()
	}
	requeueAll(ch.unacked)
	ch.unacked, ch.incoming = nil, nil
	ch.watchAcks()
}

// requeueAll goes by consumer tag, as a quorum queue does. To a classic queue
// the order makes no difference.
func requeueAll(deliveries []delivery) {
	slices.SortStableFunc(deliveries, func(a, b delivery) int { return cmp.Compare(a.consumerTag(), b.consumerTag()) })
	for _, d := range deliveries {
		d.entry.requeue()
	}
}

func (d delivery) consumerTag() string {
	if d.consumer == nil {
		return ""
	}
	return d.consumer.tag
}

func (ch *channel) qos(args *wire.Decoder) *exception {
	size, count, global := args.Long(), int(args.Short()), args.Bits()[0]
	if e := malformed(args); e != nil {
		return e
	}
	switch {
	case size != 0:
		return notImplemented.because("prefetch_size!=0 (%d)", size)
	case global:
		ch.sharedPrefetch = count
	default:
		ch.consumerPrefetch = count
	}
	ch.send(wire.BasicQosOK.Encode())
	return nil
}

func (ch *channel) nextTag() uint64 {
	ch.lastTag++
	return ch.lastTag
}

// hold keeps e under a new delivery tag until the client settles it.
func (ch *channel) hold(e *entry, by *consumer, noAck bool) (tag uint64) {
	tag = ch.nextTag()
	if noAck {
		e.ack()
		return tag
	}
	ch.unacked = append(ch.unacked, delivery{tag: tag, entry: e, consumer: by, sent: time.Now()})
	if ch.ackTimer == nil {
		ch.watchAcks()
	}
	if by != nil {
		by.unacked++
	}
	return tag
}

// settle serves ack, nack and reject, which differ only in their flags.
func (ch *channel) settle(method wire.Method, args *wire.Decoder) *exception {
	tag, flags := args.LongLong(), args.Bits()
	if e := malformed(args); e != nil {
		return e
	}
	multiple, requeue := flags[0], flags[1]
	if method == wire.BasicReject {
		multiple, requeue = false, flags[0]
	}
	outcome := (*entry).discard
	switch {
	case method == wire.BasicAck && ch.conn.server.faults.cutOnAck.strikes():
		ch.conn.drop()
		return nil
	case method == wire.BasicAck:
		outcome = (*entry).ack
	case requeue:
		outcome = (*entry).handBack
	}

	i, found := slices.BinarySearchFunc(ch.unacked, tag, func(d delivery, tag uint64) int { return cmp.Compare(d.tag, tag) })
	from, to := i, i+1
	switch {
	case multiple && tag == 0:
		to = len(ch.unacked)
	case ch.reclaimed[tag] && multiple:
		from, to = 0, i
	case ch.reclaimed[tag]:
		return nil
	case !found:
		return preconditionFailed.because("unknown delivery tag %d", tag)
	case multiple:
		from = 0
	}
	for _, d := range ch.unacked[from:to] {
		outcome(d.entry)
		if d.consumer != nil {
			d.consumer.unacked--
		}
	}
	if from == 0 { // the usual case, which need not move the rest
		clear(ch.unacked[:to])
		ch.unacked = ch.unacked[to:]
	} else {
		ch.unacked = slices.Delete(ch.unacked, from, to)
	}
	return nil
}
