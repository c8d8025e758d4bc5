package main

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// A temper is what a message does to its handler. It travels in the message, so
// that it is the same in each process and after a rescue.
type temper struct {
	failures int // before it succeeds, or always
	delay    time.Duration
}

const always = -1

const (
	temperMark   = "<!-- temper "
	temperFormat = "%d %d -->"
)

func (t temper) appendTo(body []byte) []byte {
	return fmt.Appendf(body, temperMark+temperFormat, t.failures, t.delay)
}

func temperOf(body []byte) (t temper, err error) {
	_, comment, _ := bytes.Cut(body, []byte(temperMark))
	_, err = fmt.Sscanf(string(comment), temperFormat, &t.failures, &t.delay)
	return t, err
}

// A handler writes the ledger, if the destination and the message's temper let it.
type handler struct {
	outageFile string // while it exists, the destination is unavailable
	pauseDir   string // see pausePoint; empty in a run without pauses
	proceed    <-chan struct{}
}

var ballast = strings.Repeat("x", 400)

func (h handler) handle(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
	if _, err := os.Stat(h.outageFile); err == nil {
		fmt.Println(eventUnavailable)
		return beskedfordeler.Unavailable(errors.New("the destination is down"))
	}
	t, err := temperOf(m.Raw())
	if err != nil {
		return beskedfordeler.Halt(fmt.Errorf("reading the temper: %w", err))
	}
	fmt.Println(eventCall)
	if t.delay > 0 {
		select {
		case <-time.After(t.delay):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	h.pauseIfAsked(beforeRow, m.BeskedID.Value())
	// The row comes before a failure, which must undo it.
	if _, err := tx.ExecContext(ctx, writeLedger, m.BeskedID.Value(), m.Attempt, ballast); err != nil {
		return err
	}
	h.pauseIfAsked(afterRow, m.BeskedID.Value())
	if t.failures == always || m.Attempt <= t.failures {
		fmt.Println(eventFailure)
		return errors.New("the message has a bad temper")
	}
	return nil
}
