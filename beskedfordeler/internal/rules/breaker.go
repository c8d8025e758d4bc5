package rules

import "time"

// A Breaker slows the handling down once many messages in a row have been
// quarantined, which points to a bad deploy and not to bad messages. It never
// stops it: now and then one message is let through, and may be quarantined too.
type Breaker[ID comparable] struct {
	// PauseAfter is how many quarantines in a row begin a pause. Zero is never.
	PauseAfter int
	// Probes is the wait before each message that is let through.
	Probes Backoff

	inARow      int
	strikes     int // towards the pause, and then probes that were quarantined
	pausedSince time.Time
	probe       ID
	nextProbe   time.Time
}

// InARow counts the quarantines since a message was last handled.
func (b *Breaker[ID]) InARow() int { return b.inARow }

// PausedSince is zero unless the handling is paused.
func (b *Breaker[ID]) PausedSince() time.Time { return b.pausedSince }

// Admit returns how long a message must wait; zero if it may be tried now. The
// message that was let through may be tried until it has an outcome.
func (b *Breaker[ID]) Admit(id ID, now time.Time) time.Duration {
	if b.pausedSince.IsZero() || id == b.probe {
		return 0
	}
	if now.Before(b.nextProbe) {
		return b.nextProbe.Sub(now)
	}
	b.probe = id
	b.postpone(now)
	return 0
}

// Handled ends the run of quarantines, and any pause.
func (b *Breaker[ID]) Handled() { *b = Breaker[ID]{PauseAfter: b.PauseAfter, Probes: b.Probes} }

// Known says that a message was a repeat, which proves nothing either way.
func (b *Breaker[ID]) Known(id ID, now time.Time) {
	if id == b.probe {
		b.nextProbe = now
	}
}

// Quarantined lengthens the run. Only a quarantine that strikes can begin a
// pause, and only the one that was let through can make the next wait longer.
func (b *Breaker[ID]) Quarantined(id ID, strikes bool, now time.Time) {
	b.inARow++
	switch paused := !b.pausedSince.IsZero(); {
	case !strikes:
		b.Known(id, now)
	case !paused:
		if b.strikes++; b.strikes == b.PauseAfter {
			b.pausedSince = now
			b.postpone(now)
		}
	case id == b.probe:
		b.strikes++
		b.postpone(now)
	}
}

func (b *Breaker[ID]) postpone(now time.Time) {
	b.nextProbe = now.Add(b.Probes.After(1 + b.strikes - b.PauseAfter))
}
