// Package contract has only tests. They drive package beskedfordeler through
// its exported API, and hold bftest and real RabbitMQ to the same behaviour.
package contract
