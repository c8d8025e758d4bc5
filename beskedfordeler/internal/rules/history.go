package rules

import "time"

// A History is what a message has been through. The zero value is that of a new one.
type History struct {
	Record

	// Asked is the wait that the last failure asked for.
	Asked time.Duration
	// Outages counts the times that the message was held, and OutageBegan is
	// the first of them since it last failed.
	Outages     int
	OutageBegan time.Time
}

// A Record is the part of a [History] that the store keeps.
type Record struct {
	Failures    int
	Trying      time.Duration
	LastFailure time.Time
	// Unfinished counts the attempts, in a row, that began and never ended. A
	// process that dies cannot say why, so this is all there is to go by.
	Unfinished int
}

const (
	// MaxUnfinished is how often a message may kill the process.
	MaxUnfinished = 5
	// suspectAt is reached by all that were being handled at a recorded death.
	suspectAt = 2
)

// Suspect says that the message must share no transaction, so that it is cleared as soon as it is handled.
func (r Record) Suspect() bool { return r.Unfinished >= suspectAt }

// LastChance says that one more death condemns the message.
func (r Record) LastChance() bool { return r.Unfinished == MaxUnfinished-1 }

// Deadly says that the message must not reach the user's code again.
func (r Record) Deadly() bool { return r.Unfinished >= MaxUnfinished }

// A Backoff is a wait that doubles from Min to Max.
type Backoff struct{ Min, Max time.Duration }

// After returns the wait that follows so many failures in a row.
func (b Backoff) After(failures int) time.Duration {
	wait := b.Min
	for range failures - 1 {
		if wait > b.Max/2 {
			return b.Max
		}
		wait *= 2
	}
	return wait
}
