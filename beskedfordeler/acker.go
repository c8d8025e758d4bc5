package beskedfordeler

import "sync"

// An acker acknowledges the deliveries of one channel. It lives and dies with
// that channel, so a tag can never reach another.
type acker struct {
	ack func(tag uint64, multiple bool) error

	mu    sync.Mutex
	floor uint64          // all tags up to this one are acknowledged
	above map[uint64]bool // and so are these
}

// settle acknowledges jobs: in one frame as far as nothing unsettled lies
// before them, which spares the broker most of its work, and else one by one.
func (a *acker) settle(jobs []*job) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, j := range jobs {
		a.above[j.tag] = true
	}
	for a.above[a.floor+1] {
		a.floor++
		delete(a.above, a.floor)
	}

	var covered int
	var last uint64
	for _, j := range jobs {
		if j.tag <= a.floor {
			covered, last = covered+1, max(last, j.tag)
		} else if err := a.ack(j.tag, false); err != nil {
			return err
		}
	}
	if covered == 0 {
		return nil
	}
	return a.ack(last, covered > 1)
}
