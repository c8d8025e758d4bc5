package flow

import (
	"testing"
	"time"
)

var start = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)

// worked returns a window after ten seconds of messages of one size and pace.
func worked(bytes int, pace time.Duration) (*Window, time.Time) {
	w, now := NewWindow(256, 4, 15*time.Minute), start
	for now.Before(start.Add(10 * time.Second)) {
		now = now.Add(pace)
		w.Arrived(bytes)
		w.Finished(1, pace, now)
	}
	return w, now
}

func TestWindowIsHalfASecondOfWorkWithinItsBounds(t *testing.T) {
	for _, c := range []struct {
		bytes int
		pace  time.Duration
		want  int
	}{
		{5000, time.Millisecond, 256},
		{5000, 10 * time.Millisecond, 50},
		{5000, 250 * time.Millisecond, 2},
		{5000, time.Hour, 1},
		{3 << 20, time.Millisecond, 5},
		{64 << 20, time.Millisecond, 1},
	} {
		w, now := worked(c.bytes, c.pace)
		if got := w.Size(now); got != c.want || w.TooWide(got, now.Add(c.pace)) || w.TooNarrow(got, 0, now) {
			t.Errorf("%d bytes in %s: a window of %d, want a steady %d", c.bytes, c.pace, got, c.want)
		}
	}
}

func TestWhatNarrowsAWideWindow(t *testing.T) {
	for name, c := range map[string]struct {
		event func(*Window)
		after time.Duration
		want  int
	}{
		"a failure":       {(*Window).Reset, 0, 1},
		"a large message": {func(w *Window) { w.Arrived(4 << 20) }, 0, 4},
		"time":            {func(*Window) {}, 5 * time.Second, 1},
	} {
		w, now := worked(5000, time.Millisecond)
		c.event(w)
		if now = now.Add(c.after); w.Size(now) != c.want || !w.TooWide(256, now) {
			t.Errorf("%s: a window of %d, want %d", name, w.Size(now), c.want)
		}
	}
}

func TestWorkIsSoughtBeyondStuckItemsWhileThereIsRoom(t *testing.T) {
	for name, c := range map[string]struct {
		pace time.Duration
		load Load
		want int
	}{
		"doubling":           {time.Second, Load{Items: 10}, 10},
		"up to the prefetch": {time.Second, Load{Items: 250}, 6},
		"up to the bytes":    {time.Second, Load{Items: 10, Bytes: 32<<20 - 10_000}, 2},
		"up to the time":     {time.Minute, Load{Items: 10}, 1},
		"past it":            {time.Hour, Load{Items: 10}, 0},
	} {
		w, now := worked(5000, c.pace)
		if got := w.Beyond(c.load, now); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestDeliveriesAreOverdueWhenTheyHaveWaitedAndWouldWaitOn(t *testing.T) {
	w, _ := worked(5000, time.Minute)
	if w.Overdue(14*time.Minute, 200) || w.Overdue(15*time.Minute, 7) || !w.Overdue(15*time.Minute, 8) {
		t.Error("want 15 minutes of waiting, and half as much work left")
	}
}
