package flow

import (
	"math"
	"sync"
	"time"
)

const (
	// horizon is how much work is fetched ahead. It covers a round trip to the
	// broker many times over, and is far within any timeout for an acknowledgement.
	horizon = 500 * time.Millisecond
	// byteBudget is what the bodies in a window may add up to.
	byteBudget = 16 << 20
)

// A Window says how many deliveries to take from the broker. Each that is taken
// and not finished costs memory, and one of the few deliveries that a quorum
// queue allows, so the window is earned: it is about as many as were finished
// within the last horizon. It is safe for concurrent use.
type Window struct {
	limit, workers int
	holdLimit      time.Duration

	mu         sync.Mutex
	finished   float64 // fades with time
	finishedAt time.Time
	pace       time.Duration // a worker's time for one message, lately
	large      int           // the size of the largest recent body
}

// NewWindow returns a window of one that can grow to limit. A delivery is not
// meant to wait for a worker for longer than holdLimit.
func NewWindow(limit, workers int, holdLimit time.Duration) *Window {
	return &Window{limit: limit, workers: workers, holdLimit: holdLimit, large: 1}
}

// Arrived notes the size of a delivery.
func (w *Window) Arrived(bytes int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.large = max(bytes, w.large-w.large/8)
}

// Finished notes that a worker took so long to finish n deliveries.
func (w *Window) Finished(n int, took time.Duration, now time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.finished, w.finishedAt = w.lately(now)+float64(n), now
	if each := took / time.Duration(n); w.pace == 0 {
		w.pace = each
	} else {
		w.pace += (each - w.pace) / 4
	}
}

// Reset makes the window one again.
func (w *Window) Reset() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.finished = 0
}

func (w *Window) lately(now time.Time) float64 {
	return w.finished * math.Exp(-float64(now.Sub(w.finishedAt))/float64(horizon))
}

// Size is the prefetch for a subscription with nothing else in the backlog.
func (w *Window) Size(now time.Time) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.size(now)
}

func (w *Window) size(now time.Time) int {
	size := int(w.lately(now))
	if size > w.limit/2 {
		size = w.limit // or the last doubling would never come
	}
	return max(1, min(size, byteBudget/w.large))
}

// TooWide reports whether a subscription is to be ended. A new one costs three
// round trips, so one that is not far off is kept.
func (w *Window) TooWide(prefetch int, now time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return prefetch > 1 && (w.lately(now) < 0.5 || prefetch >= 4*w.size(now) || prefetch > 2*byteBudget/w.large)
}

// TooNarrow reports whether a subscription could be twice as wide, beside so
// many items in the backlog that came another way.
func (w *Window) TooNarrow(prefetch, others int, now time.Time) bool {
	return min(w.Size(now), w.limit-others) >= 2*prefetch
}

// Beyond is the prefetch for a subscription that is to find work for an idle
// worker, behind the items that are stuck or slow. It is zero if there is no room.
func (w *Window) Beyond(load Load, now time.Time) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	limit := w.limit
	if w.pace > 0 { // at worst they are all in one partition
		limit = int(min(int64(limit), int64(w.workers)+int64(w.holdLimit/2/w.pace)))
	}
	return max(0, min(max(w.size(now), load.Items), limit-load.Items, (2*byteBudget-load.Bytes)/w.large))
}

// Overdue reports whether deliveries that have waited so long had better be
// given back, since at this pace the broker would take them in mid-work.
func (w *Window) Overdue(waited time.Duration, deliveries int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return waited >= w.holdLimit && time.Duration(deliveries)*w.pace >= w.holdLimit/2
}

// Further is the prefetch for a subscription that looks for more of the messages
// that have come back. The steps are small, since the last reaches past them and
// costs the next ones a delivery. It is zero if there is no room.
func (w *Window) Further(load Load) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return max(0, min(max(1, load.Items), max(4, w.limit/16), w.limit-load.Items, (2*byteBudget-load.Bytes)/w.large))
}
