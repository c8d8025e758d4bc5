package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
)

// A pausePoint is a place in the handler where the run can have it wait, so
// that a fault is sure to meet an open transaction.
type pausePoint string

const (
	beforeRow pausePoint = "before-row"
	afterRow  pausePoint = "after-row"
)

// file asks for a pause. Whoever removes it takes the pause, so a redelivery does not.
func (p pausePoint) file(dir, beskedID string) string {
	return filepath.Join(dir, string(p)+"-"+beskedID)
}

func (h handler) pauseIfAsked(at pausePoint, beskedID string) {
	if h.pauseDir != "" && os.Remove(at.file(h.pauseDir, beskedID)) == nil {
		fmt.Println(eventPaused)
		<-h.proceed
	}
}

// pauseInTransaction sends messages, and returns the member that waits in the
// handler of one of them, or nil if none did. No message that fails at first is
// near: the time that its handler was frozen would count towards giving it up.
func (r *run) pauseInTransaction(ctx context.Context, random *rand.Rand) (victim *member, err error) {
	if err := r.awaitSettled(ctx); err != nil {
		return nil, err
	}
	const messages = 300
	chosen := r.sender.series.BeskedID(len(r.sender.sent) + random.IntN(messages/2))
	at := []pausePoint{beforeRow, afterRow}[random.IntN(2)]
	if err := os.WriteFile(at.file(r.db.dir.Path, chosen), nil, 0o600); err != nil {
		return nil, err
	}
	if err := r.broker.Publish(ctx, r.dueslag, r.sender.nextWith(temper{}, messages)...); err != nil {
		return nil, err
	}
	_, err = r.awaitOrSettle(ctx, func() bool {
		select {
		case victim = <-r.fleet.paused:
		default:
		}
		return victim != nil
	})
	return victim, err
}
