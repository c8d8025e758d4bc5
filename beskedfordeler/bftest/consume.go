package bftest

import (
	"crypto/rand"
	"slices"

	"github.com/dueslag/dueslag/beskedfordeler/bftest/internal/wire"
	"github.com/dueslag/dueslag/sasl/sts"
)

// consumer is a subscription to a dueslag, or to the channel's direct replies.
type consumer struct {
	channel   *channel
	dueslag   *Dueslag // nil for direct replies
	tag       string
	noAck     bool
	exclusive bool
	prefetch  int
	unacked   int
}

func (ch *channel) consume(args *wire.Decoder) *exception {
	_, name, tag, flags := args.Short(), args.ShortString(), args.ShortString(), args.Bits()
	if e := malformed(args); e != nil {
		return e
	}
	noAck, exclusive, noWait := flags[1], flags[2], flags[3]
	if tag == "" {
		tag = "amq.ctag-" + rand.Text()
	}
	if ch.consumers[tag] != nil {
		return notAllowed.because("attempt to reuse consumer tag '%s'", tag)
	}

	c := &consumer{channel: ch, tag: tag, noAck: noAck, exclusive: exclusive, prefetch: ch.consumerPrefetch}
	subscribe := c.subscribe
	if name == directReplyTo {
		subscribe = c.subscribeToReplies
	}
	if e := subscribe(name); e != nil {
		return e
	}
	ch.consumers[tag] = c
	if !noWait {
		ch.send(wire.BasicConsumeOK.Encode().ShortString(tag))
	}
	return nil
}

func (c *consumer) subscribe(name string) *exception {
	conn := c.channel.conn
	if d := conn.server.findDueslag(name); d != nil {
		d.stats.ConsumeRequests++
	} else {
		conn.server.stats.ConsumeRequests++
	}
	d, e := conn.readable(name)
	if e != nil {
		return e
	}
	if d.kind.quorum && c.channel.sharedPrefetch > 0 {
		return notForThisQueue.because("queue '%s' in vhost '%s' does not support global qos", name, vhost)
	}
	if len(d.consumers) > 0 && (c.exclusive || d.consumers[0].exclusive) {
		return accessRefused.because("queue '%s' in vhost '%s' in exclusive use", name, vhost)
	}
	c.dueslag = d
	d.consumers = append(d.consumers, c)
	return nil
}

// readable returns the named dueslag if the connection's token may read it.
func (c *connection) readable(name string) (*Dueslag, *exception) {
	d := c.server.findDueslag(name)
	switch {
	case d == nil || d.removed:
		return nil, noQueue(name)
	case d.pushes() || d.options.CVR != c.token.CVR || !slices.Contains(c.token.Audience, sts.EntityModtag):
		return nil, accessRefused.because("access to queue '%s' in vhost '%s' refused for user '%s'", name, vhost, c.token.CVR)
	}
	return d, nil
}

func noQueue(name string) *exception {
	return notFound.because("no queue '%s' in vhost '%s'", name, vhost)
}

func (ch *channel) cancel(args *wire.Decoder) *exception {
	tag, noWait := args.ShortString(), args.Bits()[0]
	if e := malformed(args); e != nil {
		return e
	}
	if c := ch.consumers[tag]; c != nil {
		c.unsubscribe()
	}
	if !noWait {
		ch.send(wire.BasicCancelOK.Encode().ShortString(tag))
	}
	return nil
}

// unsubscribe ends deliveries. What the consumer holds can still be settled.
func (c *consumer) unsubscribe() {
	delete(c.channel.consumers, c.tag)
	if d := c.dueslag; d != nil {
		d.consumers = slices.DeleteFunc(d.consumers, func(other *consumer) bool { return other == c })
	} else {
		c.channel.replies = nil
	}
}

// evict cancels the consumer from the broker's side.
func (c *consumer) evict() {
	c.unsubscribe()
	if c.channel.conn.supports("consumer_cancel_notify") {
		c.channel.send(wire.BasicCancel.Encode().ShortString(c.tag).Bits(true))
	}
}

func (c *consumer) hasRoom() bool {
	below := func(held, limit int) bool { return limit == 0 || held < limit }
	ch, prefetch := c.channel, c.prefetch
	if ch.conn.server.faults.oneAtATime {
		prefetch = 1
	}
	return c.noAck || below(c.unacked, prefetch) && (c.dueslag.kind.quorum || below(len(ch.unacked), ch.sharedPrefetch))
}

func (c *consumer) deliver(e *entry) {
	c.sendDelivery(c.channel.hold(e, c, c.noAck), e.redelivered, e.dueslag.ID(), e.delivered())
}

func (c *consumer) sendDelivery(tag uint64, redelivered bool, routingKey string, content content) {
	method := wire.BasicDeliver.Encode().ShortString(c.tag).LongLong(tag).Bits(redelivered).ShortString("").ShortString(routingKey)
	c.channel.conn.sendContent(c.channel.id, method, content)
}

func (ch *channel) get(args *wire.Decoder) *exception {
	_, name, noAck := args.Short(), args.ShortString(), args.Bits()[0]
	if e := malformed(args); e != nil {
		return e
	}
	d, refusal := ch.conn.readable(name)
	if refusal != nil {
		return refusal
	}
	if d.kind.quorum && d.kind.singleActive {
		return resourceLocked.because("cannot obtain access to locked queue '%s' in vhost '%s'. "+
			"basic.get operations are not supported by quorum queues with single active consumer", name, vhost)
	}
	if len(d.ready) == 0 {
		ch.send(wire.BasicGetEmpty.Encode().ShortString(""))
		return nil
	}
	e := d.take()
	method := wire.BasicGetOK.Encode().LongLong(ch.hold(e, nil, noAck)).Bits(e.redelivered).
		ShortString("").ShortString(name).Long(uint32(len(d.ready)))
	ch.conn.sendContent(ch.id, method, e.fetched())
	return nil
}
