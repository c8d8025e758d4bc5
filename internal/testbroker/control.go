package testbroker

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"time"
)

// ask puts one request to control.erl.
func (b *Broker) ask(ctx context.Context, request string) (answer string, err error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", b.controlAddress)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if _, err := fmt.Fprintln(conn, request); err != nil {
		return "", err
	}
	return bufio.NewReader(conn).ReadString('\n')
}

// SetMemoryAlarm raises or clears the alarm that blocks every publisher, the
// administrator too. A test that raises it must not run in parallel with others.
func (b *Broker) SetMemoryAlarm(ctx context.Context, raised bool) error {
	answer, err := b.ask(ctx, fmt.Sprint("alarm ", raised))
	if err == nil && answer != "ok\n" {
		err = fmt.Errorf("setting the memory alarm: %s", answer)
	}
	return err
}

// ErrNoQueue is returned for the counts of a queue that does not exist.
var ErrNoQueue = errors.New("no such queue")

// Counts is the state of a queue at one instant.
type Counts struct{ Ready, Unacked, Consumers int }

// Empty reports whether every message has been acknowledged.
func (c Counts) Empty() bool { return c.Ready == 0 && c.Unacked == 0 }

// Counts asks the queue itself, so the answer is exact. It is cheap enough to poll.
func (b *Broker) Counts(ctx context.Context, queue string) (Counts, error) {
	var c Counts
	line, err := b.ask(ctx, "counts "+queue)
	if err != nil {
		return c, err
	}
	if line == "unknown\n" {
		return c, fmt.Errorf("%w: %s", ErrNoQueue, queue)
	}
	if _, err := fmt.Sscan(line, &c.Ready, &c.Unacked, &c.Consumers); err != nil {
		return c, fmt.Errorf("counting queue %s: %s", queue, line)
	}
	return c, nil
}

// Await waits until a queue's counts satisfy done, such as [Counts.Empty].
func (b *Broker) Await(ctx context.Context, queue string, done func(Counts) bool) error {
	for {
		counts, err := b.Counts(ctx, queue)
		if err == nil && done(counts) {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("waiting for queue %s, last seen as %+v: %w", queue, counts, errors.Join(ctx.Err(), err))
		case <-time.After(20 * time.Millisecond):
		}
	}
}
