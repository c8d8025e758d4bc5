package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// signalEcho is how soon a second signal is only a copy of the first: timeout(1)
// signals both the process and its group.
const signalEcho = 50 * time.Millisecond

// untilSignal returns a context that the first SIGINT or SIGTERM cancels. The
// second ends the process, which loses nothing: no acknowledgement goes before its commit.
func (a *app) untilSignal(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		if signalledTwice(signals, func() {
			cancel()
			go a.log.Info("stopping; a second signal stops at once")
		}) {
			os.Exit(exitNo) // without a word, as a blocked standard error may be why
		}
	}()
	return ctx, func() {
		signal.Stop(signals)
		close(signals)
		cancel()
	}
}

// signalledTwice calls first at the first signal, and waits for another or for the channel to close.
func signalledTwice(signals <-chan os.Signal, first func()) bool {
	if _, open := <-signals; !open {
		return false
	}
	began := time.Now()
	first()
	for range signals {
		if time.Since(began) > signalEcho {
			return true
		}
	}
	return false
}
