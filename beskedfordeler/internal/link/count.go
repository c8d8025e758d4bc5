package link

import (
	"context"

	amqp "github.com/rabbitmq/amqp091-go"
)

// count asks how many messages wait in a dueslag, and how many consumers it
// has. A passive declare creates nothing and delivers nothing. It is made on a
// channel of its own, which is all that a broker closes if it refuses.
func (c *conn) count(ctx context.Context, dueslag string) (queue amqp.Queue, err error) {
	err = c.call(ctx, func() error {
		ch, err := c.amqp.Channel()
		if err != nil {
			return err
		}
		defer ch.Close()
		const durable, autoDelete, exclusive, noWait = true, false, false, false
		queue, err = ch.QueueDeclarePassive(dueslag, durable, autoDelete, exclusive, noWait, nil)
		return err
	})
	return queue, err
}
