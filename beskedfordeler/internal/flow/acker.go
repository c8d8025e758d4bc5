package flow

import "sync"

// An Acker acknowledges the deliveries of one channel. It lives and dies with
// that channel, so a tag can never reach another.
type Acker struct {
	ack func(tag uint64, multiple bool) error

	mu    sync.Mutex
	floor uint64          // all tags up to this one are acknowledged
	above map[uint64]bool // and so are these
}

// NewAcker returns an Acker that sends its frames with ack.
func NewAcker(ack func(tag uint64, multiple bool) error) *Acker {
	return &Acker{ack: ack, above: map[uint64]bool{}}
}

// Ack acknowledges tags: in one frame as far as nothing unacknowledged lies
// before them, which spares the broker most of its work, and else one by one.
func (a *Acker) Ack(tags ...uint64) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, tag := range tags {
		a.above[tag] = true
	}
	for a.above[a.floor+1] {
		a.floor++
		delete(a.above, a.floor)
	}

	var covered int
	var last uint64
	for _, tag := range tags {
		if tag <= a.floor {
			covered, last = covered+1, max(last, tag)
		} else if err := a.ack(tag, false); err != nil {
			return err
		}
	}
	if covered == 0 {
		return nil
	}
	return a.ack(last, covered > 1)
}
