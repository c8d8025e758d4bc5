package contract

import (
	"fmt"
	"sync"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/internal/testbroker"
)

func eachQueueType(t *testing.T, s brokerSetup, test func(t *testing.T, w *bareWorld, quorum bool)) {
	for name, quorum := range map[string]bool{"classic": false, "quorum": true} {
		s.queue.Quorum = quorum
		t.Run(name, func(t *testing.T) {
			eachBareWorld(t, s, func(t *testing.T, w *bareWorld) { test(t, w, quorum) })
		})
	}
}

func limitedTo(returns int) brokerSetup {
	return brokerSetup{queue: testbroker.QueueKind{DeliveryLimit: returns}}
}

func TestBrokerAnswersAPassiveDeclare(t *testing.T) {
	eachQueueType(t, brokerSetup{}, func(t *testing.T, w *bareWorld, _ bool) {
		w.publish("a", "b", "c")
		conn := w.connect()
		w.expect(w.subscribe(w.open(conn), "c", 1), "a")
		ch := w.open(conn)
		queue, err := ch.QueueDeclarePassive(w.queue, true, false, false, false, nil)
		must(t, err)
		equal(t, "answer", queue, amqp.Queue{Name: w.queue, Messages: 2, Consumers: 1})

		_, err = ch.QueueDeclarePassive("absent", true, false, false, false, nil)
		wantException(t, err, 404, "NOT_FOUND - no queue 'absent' in vhost 'BF'")
		w.await(testbroker.Counts{Ready: 2, Unacked: 1, Consumers: 1})
	})
}

func TestBrokerAppliesAPrefetchToNewConsumersOnly(t *testing.T) {
	eachQueueType(t, brokerSetup{}, func(t *testing.T, w *bareWorld, _ bool) {
		w.publish("a", "b", "c", "d", "e")
		ch := w.open(w.connect())
		old := w.subscribe(ch, "old", 1)
		must(t, ch.Qos(3, 0, false))
		must(t, w.expect(old, "a").Ack(false))
		w.expect(old, "b")
		must(t, ch.Cancel("old", false))
		w.await(testbroker.Counts{Ready: 3, Unacked: 1})

		// What the old consumer holds stays with the channel, and is not counted.
		last := w.expect(w.subscribe(ch, "new", 2), "c", "d")
		w.await(testbroker.Counts{Ready: 1, Unacked: 3, Consumers: 1})
		must(t, last.Ack(true))
		w.await(testbroker.Counts{Unacked: 1, Consumers: 1})
	})
}

func TestBrokerOrdersReturnedMessagesByQueueType(t *testing.T) {
	eachQueueType(t, brokerSetup{}, func(_ *testing.T, w *bareWorld, quorum bool) {
		w.publish("a", "b", "c", "d")
		w.takeAndClose("a", "b", "c")
		if quorum {
			w.takeAndClose("a*1")
			w.takeAndClose("b*1", "c*1", "a*2", "d")
		} else {
			w.takeAndClose("a*")
			w.takeAndClose("a*", "b*", "c*", "d")
		}
	})
}

func TestBrokerReturnsMessagesToAQuorumQueueByConsumerTag(t *testing.T) {
	eachBareWorld(t, limitedTo(20), func(t *testing.T, w *bareWorld) {
		w.publish("a", "b", "c", "d", "e")
		ch := w.open(w.connect())
		w.expect(w.subscribe(ch, "9", 2), "a", "b")
		must(t, ch.Cancel("9", false))
		w.expect(w.subscribe(ch, "10", 2), "c", "d")
		must(t, ch.Close())
		w.await(testbroker.Counts{Ready: 5})
		w.takeAndClose("c*1", "d*1", "a*1", "b*1", "e")
	})
}

func TestBrokerDropsAMessageAtTheDeliveryLimit(t *testing.T) {
	eachBareWorld(t, limitedTo(2), func(t *testing.T, w *bareWorld) {
		w.publish("a", "b")
		w.takeAndClose("a")
		w.takeAndClose("a*1")
		w.takeAndClose("a*2")
		w.await(testbroker.Counts{Ready: 1})

		// Fetching and handing back spend deliveries as well.
		ch := w.open(w.connect())
		for _, want := range []string{"b0", "b*1", "b*2"} {
			w.await(testbroker.Counts{Ready: 1})
			d, _, err := ch.Get(w.queue, false)
			must(t, err)
			equal(t, "fetched", describeDelivery(d), want)
			must(t, d.Nack(false, true))
		}
		w.await(testbroker.Counts{})
	})
}

func TestBrokerRefusesAGlobalPrefetchOnAQuorumQueue(t *testing.T) {
	eachBareWorld(t, limitedTo(20), func(t *testing.T, w *bareWorld) {
		conn := w.connect()
		closed, ch := conn.NotifyClose(make(chan *amqp.Error, 1)), w.open(conn)
		must(t, ch.Qos(1, 0, true))
		_, err := ch.Consume(w.queue, "", false, false, false, false, nil)
		text := fmt.Sprintf("NOT_IMPLEMENTED - queue '%s' in vhost 'BF' does not support global qos", w.queue)
		wantException(t, err, 540, text)
		wantException(t, receive(t, closed), 540, text)
	})
}

func TestBrokerServesASingleActiveConsumer(t *testing.T) {
	single := brokerSetup{queue: testbroker.QueueKind{SingleActiveConsumer: true}}
	eachQueueType(t, single, func(t *testing.T, w *bareWorld, quorum bool) {
		conn := w.connect()
		if _, _, err := w.open(conn).Get(w.queue, false); quorum {
			wantException(t, err, 405, "basic.get operations are not supported by quorum queues with single active consumer")
		} else {
			must(t, err)
		}

		first := w.open(conn)
		active, standby := w.subscribe(first, "active", 1), w.subscribe(w.open(conn), "standby", 1)
		w.publish("a", "b", "c")
		must(t, w.expect(active, "a").Ack(false))
		held := w.expect(active, "b")
		w.await(testbroker.Counts{Ready: 1, Unacked: 1, Consumers: 2})

		// A cancel would stall RabbitMQ's classic queue: see docs/maintainers/test-brokers.md.
		if !quorum {
			must(t, first.Close())
			w.expect(standby, "b*")
			return
		}
		// The next takes over, though the first still holds a message.
		must(t, first.Cancel("active", false))
		w.expect(standby, "c")
		must(t, held.Ack(false))
		w.await(testbroker.Counts{Unacked: 1, Consumers: 1})
	})
}

func TestBrokerClosesAChannelWhoseAckIsOverdue(t *testing.T) {
	strict := limitedTo(20)
	strict.shortAckTimeout = true
	eachBareWorld(t, strict, func(t *testing.T, w *bareWorld) {
		w.publish("a", "b", "c")
		conn := w.connect()
		ch, began := w.open(conn), time.Now()
		closed := ch.NotifyClose(make(chan *amqp.Error, 1))
		must(t, w.expect(w.subscribe(ch, "c", 3), "a", "b", "c").Ack(false))
		wantException(t, receive(t, closed), 406, "PRECONDITION_FAILED - delivery acknowledgement on channel 1 timed out. "+
			"Timeout value used: 2000 ms. This timeout value can be configured, see consumers doc guide to learn more")
		// RabbitMQ counts in whole milliseconds.
		equal(t, "waited for the timeout", time.Since(began) > testbroker.ShortAckTimeout-time.Millisecond, true)
		w.await(testbroker.Counts{Ready: 2})
		w.expect(w.subscribe(w.open(conn), "c", 2), "a*1", "b*1")
	})
}

func TestBrokerKeepsASilentConnectionAfterTheClientHasGivenUp(t *testing.T) {
	const heartbeat = time.Second
	eachBareWorld(t, brokerSetup{}, func(t *testing.T, w *bareWorld) {
		w.publish("a", "b")
		began, lost := time.Now(), w.dial(w.reading, heartbeat)
		w.expect(w.subscribe(w.open(lost), "lost", 1), "a")
		w.silence()
		_ = lost.CloseDeadline(time.Now()) // no answer can come

		deliveries := w.subscribe(w.open(w.connect()), "new", 2)
		got := map[string]bool{describeDelivery(receive(t, deliveries)): true, describeDelivery(receive(t, deliveries)): true}
		equal(t, "deliveries", got, map[string]bool{"b": true, "a*": true})
		waited := time.Since(began)
		t.Log("the broker gave up after", waited)
		equal(t, "held for two heartbeat intervals or more", waited >= 2*heartbeat, true)
		equal(t, "given up for want of heartbeats", waited < 20*heartbeat, true)
	})
}

func (w *bareWorld) send(ch *amqp.Channel, size int) *amqp.DeferredConfirmation {
	w.t.Helper()
	must(w.t, ch.Confirm(false))
	confirmation, err := ch.PublishWithDeferredConfirm(testbroker.SendExchange, "", false, false, amqp.Publishing{Body: make([]byte, size)})
	must(w.t, err)
	return confirmation
}

func (w *bareWorld) confirmed(c *amqp.DeferredConfirmation) bool {
	w.t.Helper()
	receive(w.t, c.Done())
	return c.Acked()
}

func TestBrokerRefusesAMessageOverItsSizeLimit(t *testing.T) {
	eachBareWorld(t, brokerSetup{shortAckTimeout: true}, func(t *testing.T, w *bareWorld) {
		conn := w.dial(w.sending, time.Minute)
		ch := w.open(conn)
		closed := ch.NotifyClose(make(chan *amqp.Error, 1))
		// The refusal may overtake the last frames, and fail the call.
		_ = ch.Publish(testbroker.SendExchange, "", false, false, amqp.Publishing{Body: make([]byte, strictMessageSize+1)})
		wantException(t, receive(t, closed), 406, "PRECONDITION_FAILED - message size 1048577 is larger than configured max size 1048576")
		equal(t, "confirmed at the limit", w.confirmed(w.send(w.open(conn), strictMessageSize)), true)
	})
}

func TestBrokerBlocksOnlyPublishersDuringAMemoryAlarm(t *testing.T) {
	eachBareWorld(t, brokerSetup{}, func(t *testing.T, w *bareWorld) {
		w.publish("a")
		lower := sync.OnceFunc(w.memoryAlarm())
		defer lower()
		publisher := w.dial(w.sending, time.Minute)
		blocking := publisher.NotifyBlocked(make(chan amqp.Blocking, 2))
		confirmation := w.send(w.open(publisher), 10)
		equal(t, "notice", receive(t, blocking), amqp.Blocking{Active: true, Reason: "low on memory"})

		must(t, w.expect(w.subscribe(w.open(w.connect()), "c", 1), "a").Ack(false))
		w.await(testbroker.Counts{Consumers: 1})
		equal(t, "confirmed during the alarm", confirmation.Acked(), false)

		lower()
		equal(t, "notice", receive(t, blocking), amqp.Blocking{})
		equal(t, "confirmed afterwards", w.confirmed(confirmation), true)
	})
}
