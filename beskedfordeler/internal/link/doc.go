// Package link speaks AMQP with the broker. It logs in, changes to each new
// token, bounds every call, and says why a connection failed. It knows nothing
// of what a message holds or what becomes of it.
//
// A [Login] is the right to connect. With one, a [Dialer] opens a [Receiver],
// and an [Outbox] sends.
//
// amqp091-go's own recovery stays off, because it can let an old delivery tag
// reach a new channel.
package link
