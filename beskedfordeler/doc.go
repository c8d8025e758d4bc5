// Package beskedfordeler receives and sends messages through KOMBIT's
// Beskedfordeler. It loses none, and gives a transactional handler's writes their effect once.
//
// A [Consumer] pulls messages from a dueslag over AMQP, a [PushEndpoint] has
// them posted to it, and a [Sender] sends them. [Diagnose] finds out why a
// connection fails. A received message takes one path, however it came:
//
//	decode and validate → checks → claim key → handler → commit → ack
//
// What cannot take that path is put in the [Quarantine] and then acknowledged.
// The handler's error decides the outcome; a handler never acknowledges.
//
// Keys and quarantine live in a [Store]: see the packages inbox/sqlite and
// inbox/postgres. Package bftest is a Beskedfordeler for tests.
//
// This package has never met KOMBIT's live service. It is tested against
// RabbitMQ and bftest.
package beskedfordeler
