package flow

import (
	"slices"
	"sync"
)

// An Acker counts and acknowledges the deliveries of one channel. It lives and
// dies with that channel, so a tag can never reach another.
type Acker struct {
	ack func(tag uint64, multiple bool) error

	mu       sync.Mutex
	last     uint64          // the tag of the latest delivery
	floor    uint64          // all tags up to this one are acknowledged
	above    map[uint64]bool // and so are these
	spans    []span          // the latest, and the earlier ones that are owed anything
	holding  bool
	withheld []uint64
}

// A span is the deliveries of one subscription.
type span struct {
	after uint64 // its tags are above this one
	owed  int
}

// A Debt counts deliveries that the broker awaits an acknowledgement for.
type Debt struct {
	All int
	// Latest are those that count against the latest subscription's prefetch.
	Latest int
	// Subscriptions is how many they came by, with the latest always among them.
	Subscriptions int
}

// NewAcker returns an Acker that sends its frames with ack.
func NewAcker(ack func(tag uint64, multiple bool) error) *Acker {
	return &Acker{ack: ack, above: map[uint64]bool{}, spans: []span{{}}}
}

// Subscribed says that the deliveries from now on are a new subscription's.
func (a *Acker) Subscribed() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.spans = append(slices.DeleteFunc(a.spans, func(s span) bool { return s.owed == 0 }), span{after: a.last})
}

// Delivered counts a delivery, and reports whether none went missing before it.
func (a *Acker) Delivered(tag uint64) (inSequence bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.spans[len(a.spans)-1].owed++
	inSequence, a.last = tag == a.last+1, tag
	return inSequence
}

// Debt counts a withheld acknowledgement as owed.
func (a *Acker) Debt() Debt {
	a.mu.Lock()
	defer a.mu.Unlock()
	d := Debt{Latest: a.spans[len(a.spans)-1].owed, Subscriptions: len(a.spans)}
	for _, s := range a.spans {
		d.All += s.owed
	}
	return d
}

// Withhold keeps acknowledgements back until Resume, so that the broker runs out of prefetch.
func (a *Acker) Withhold() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.holding = true
}

// Resume sends what was withheld.
func (a *Acker) Resume() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	tags := a.withheld
	a.holding, a.withheld = false, nil
	return a.send(tags)
}

// Ack acknowledges tags.
func (a *Acker) Ack(tags ...uint64) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.holding {
		a.withheld = append(a.withheld, tags...)
		return nil
	}
	return a.send(tags)
}

// send uses one frame as far as nothing unacknowledged lies before the tags,
// which spares the broker most of its work, and else one for each.
func (a *Acker) send(tags []uint64) error {
	for _, tag := range tags {
		a.above[tag] = true
		i := len(a.spans) - 1
		for a.spans[i].after >= tag {
			i--
		}
		a.spans[i].owed--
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
