// Package bftest runs a Beskedfordeler and its STS inside the process, so that
// a receiver or a sender can be tested with nothing installed and no agreement
// with KOMBIT.
//
// The [Server] speaks AMQP 0-9-1 over mutual TLS, has its own certificate
// authority, signs tokens of real size and checks them at login. A test starts
// one with [New], publishes with [Server.Publish], and waits with
// [Message.WaitAcked] or [Server.Wait].
//
// # Faults
//
// A fault is a method, of one of three kinds.
//
// These strike at once: [Server.CutLink], [Server.StallLink],
// [Server.SilenceLink], [Server.CloseConnections], [Server.CloseChannels],
// [Server.ExpireTokens] and [Dueslag.Remove].
//
// These strike the next n times: [Server.RefuseLogins],
// [Server.RefuseConnections], [Server.CutLinkOnAck], [Server.LoseReplies] and
// [Server.AnswerSends].
//
// These last until the function that they return is called: [Server.STSDown],
// [Server.DeliverTwice], [Server.OneAtATime], [Server.WithholdCloseOK],
// [Server.LimitLoginFrame], [Server.LimitMessageSize], [Server.MemoryAlarm],
// [Server.AckTimeout], [Server.CancelOnAckTimeout] and [Server.SkewClock]. So do
// those for what the live broker may or may not be: [Dueslag.QuorumQueue],
// [Dueslag.SingleActiveConsumer] and [Server.AllowPassiveDeclare].
//
// # Limits
//
// It is a test double, never a broker to deploy. It follows KOMBIT's
// specification, public clients and RabbitMQ, and has never been compared with
// the live service. docs/testing.md lists what it leaves out, and
// docs/maintainers/test-brokers.md what it guesses.
package bftest
