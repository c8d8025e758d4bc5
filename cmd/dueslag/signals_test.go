package main

import (
	"os"
	"testing"
	"testing/synctest"
	"time"
)

func TestACopyOfASignalIsNoSecondOne(t *testing.T) {
	t.Parallel()
	for pause, want := range map[time.Duration]bool{time.Millisecond: false, time.Second: true} {
		synctest.Test(t, func(t *testing.T) {
			signals, stops := make(chan os.Signal), 0
			go func() {
				defer close(signals)
				signals <- os.Interrupt
				time.Sleep(pause)
				signals <- os.Interrupt
			}()
			if got := signalledTwice(signals, func() { stops++ }); got != want || stops != 1 {
				t.Errorf("%s apart: twice is %t, after %d stops", pause, got, stops)
			}
		})
	}
}
