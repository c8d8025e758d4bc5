// Package rules decides what becomes of a message. It has no clock, store or
// context: the engine says what happened, and does what is decided.
package rules

import (
	"cmp"
	"time"
)

// An Event is what happened to a message.
type Event struct {
	Kind Kind
	// Deliveries is how often the broker says that it was [Delivered], this time too.
	Deliveries int
	// Reason is why the message was [Refused].
	Reason Reason
	// Mark and Delay are what the error asks for, if there is one.
	Mark  Mark
	Delay time.Duration
	// Took is how long the handler ran.
	Took time.Duration
	// Cut is what ended the handler's context before it returned, if anything did.
	Cut Cut
}

// A Cut is a way in which an attempt is ended from outside.
type Cut int

// The cuts.
const (
	Uncut      Cut = iota
	Stopped        // the run is stopping
	LinkLost       // for a reason that has nothing to do with the message
	AckTimeout     // the broker would not wait for some message's acknowledgement
	HungUp         // the broker would not wait for the answer to this post
)

// excused reports whether the attempt was cut short through no fault of the
// message. One that hangs is cut short every time, and must not be excused.
func (e Event) excused() bool {
	switch e.Cut {
	case LinkLost:
		return e.Took < time.Minute
	case AckTimeout:
		return e.Took < time.Second
	}
	return e.Cut == Stopped
}

// SpendsAttempt reports whether the event is held against the message.
func (e Event) SpendsAttempt() bool { return e.Kind == Failed && e.Mark == Unmarked && !e.excused() }

// A Kind is a sort of [Event].
type Kind int

// The kinds.
const (
	Delivered   Kind = iota + 1 // it has just come from the broker
	Handled                     // the handler returned nil, and the key is committed
	Known                       // the key is known with the same content, or a copy is in quarantine
	Conflicting                 // the key is known with other content
	Refused                     // by the decoder, for its version, or by a check
	Withheld                    // from the handler, since its history is deadly
	Failed                      // the handler returned an error, or panicked
	Blocked                     // the store failed, or a check could not be made
	Abandoned                   // the run or the link ended under it, and nothing was learnt
)

// A Mark is what an error says of itself. Of several the highest wins, because
// it is the one that holds on to the message.
type Mark int

// The marks.
const (
	Unmarked Mark = iota
	Permanent
	Unavailable
	Halted
)

// A Reason names the cause of a quarantine entry, as the store keeps it.
type Reason string

// The reasons that come from these rules, rather than with an event.
const (
	ReasonConflict  Reason = "conflict"
	ReasonPermanent Reason = "permanent"
	ReasonExhausted Reason = "exhausted"
	ReasonCrashed   Reason = "crashed"
)

// Settings are the limits that the user has set.
type Settings struct {
	GiveUpAfter time.Duration
	Backoff     Backoff
	RescueAt    int
	// RetryGap is how far apart attempts can be where the source, and not the backoff, sets the pace.
	RetryGap time.Duration
	// Patience is how long an outage may last before the run ends. Zero is for ever.
	Patience time.Duration
}

// A Decision is what is to be done with a message.
type Decision struct {
	Action Action
	// Reason goes with [Quarantine].
	Reason Reason
	// The wait of [Retry] and [Hold] is Backoff less a jitter, but no less than AtLeast.
	Backoff, AtLeast time.Duration
}

// An Action is a sort of [Decision].
type Action int

// The actions.
const (
	Proceed     Action = iota + 1 // to the checks and the handler, in its turn
	Rescue                        // save it, acknowledge, and then proceed
	Acknowledge                   // its outcome is on disk
	Quarantine                    // write an entry, and then acknowledge
	Retry                         // in its place, with an attempt spent
	Hold                          // through an outage, with no attempt spent
	Leave                         // with its source, which offers it again
	Halt                          // leave it, and end the run with the error
	GiveUp                        // leave it, and end the run since the outage outlasts the patience
)

// Decide returns what becomes of a message, and its history from now on. The
// cases are the rows of the table in docs/guarantees.md; the first to match wins.
func Decide(e Event, h History, s Settings, now time.Time) (Decision, History) {
	switch {
	case e.Kind == Delivered && e.Deliveries >= s.RescueAt:
		return Decision{Action: Rescue}, h
	case e.Kind == Delivered:
		return Decision{Action: Proceed}, h
	case e.Kind == Handled, e.Kind == Known:
		return Decision{Action: Acknowledge}, h
	case e.Kind == Conflicting:
		return quarantine(ReasonConflict), h
	case e.Kind == Refused:
		return quarantine(e.Reason), h
	case e.Mark == Halted:
		return Decision{Action: Halt}, h
	case e.Kind == Blocked:
		return hold(e, h, s, now)
	case e.Kind == Abandoned, e.excused():
		return Decision{Action: Leave}, h
	case e.Mark == Unavailable:
		return hold(e, h, s, now)
	case e.Kind == Withheld:
		return quarantine(ReasonCrashed), h
	case e.Mark == Permanent:
		return quarantine(ReasonPermanent), h
	}
	return retry(e, h, s, now)
}

func quarantine(reason Reason) Decision { return Decision{Action: Quarantine, Reason: reason} }

func hold(e Event, h History, s Settings, now time.Time) (Decision, History) {
	h.OutageBegan = cmp.Or(h.OutageBegan, now)
	if s.Patience > 0 && now.Sub(h.OutageBegan) > s.Patience {
		return Decision{Action: GiveUp}, h
	}
	h.Outages++
	h.Asked = 0
	return Decision{Action: Hold, Backoff: s.Backoff.After(h.Outages), AtLeast: e.Delay}, h
}

// retry advances the clock by the handler's time and the wait before it. Of a
// wait that a restart, an outage or a slow store drew out, only what was meant counts.
func retry(e Event, h History, s Settings, now time.Time) (Decision, History) {
	if h.Trying += e.Took; h.Failures > 0 {
		waited := now.Sub(h.LastFailure) - e.Took
		h.Trying += max(0, min(waited, max(s.Backoff.After(h.Failures), s.RetryGap, h.Asked)))
	}
	h.Failures++
	h.LastFailure, h.Asked, h.OutageBegan = now, e.Delay, time.Time{}
	if h.Trying >= s.GiveUpAfter {
		return quarantine(ReasonExhausted), h
	}
	return Decision{Action: Retry, Backoff: s.Backoff.After(h.Failures), AtLeast: e.Delay}, h
}
