package beskedfordeler

import (
	"context"
	"errors"
	"time"
)

// A Quarantine holds the messages that were acknowledged without being handled.
// It can be used while consumers run. Nothing leaves it but by Replay or Purge.
type Quarantine interface {
	// List returns the matching entries, in order of arrival, without Body and
	// Properties. Marking an entry does not move it.
	List(ctx context.Context, f Filter) ([]Entry, error)
	// Count returns how many entries match, whatever the filter's Limit.
	Count(ctx context.Context, f Filter) (int, error)
	// Get returns one entry whole, or [ErrNoEntry].
	Get(ctx context.Context, id Key) (Entry, error)
	// Replay marks an entry for its dueslag's consumer, which takes it through
	// the whole path again within a second or so, and removes it once handled.
	// A replayed conflict is handled under a key of its own.
	Replay(ctx context.Context, id Key) error
	// Purge deletes an entry for good, or returns [ErrNoEntry].
	Purge(ctx context.Context, id Key) error
	// Put creates or replaces an entry, and deletes the [Attempts] under its ID.
	Put(ctx context.Context, e Entry) error
}

// ErrNoEntry says that the quarantine has no entry with the given ID.
var ErrNoEntry = errors.New("no such entry in the quarantine")

// An Entry is a quarantined message. Its Body holds personal data.
type Entry struct {
	ID      Key    `json:"id"`
	Dueslag string `json:"dueslag"`
	// Key is what the message is handled under; zero if it could not be decoded.
	Key Key `json:"key,omitzero"`
	// BeskedID is printable text with CPR numbers masked, and so is Detail.
	BeskedID string `json:"besked_id,omitempty"`
	Reason   Reason `json:"reason"`
	Detail   string `json:"detail"`
	// Received is when the message arrived. A store keeps it to the millisecond or better.
	Received time.Time `json:"received"`
	// Replay says that the entry waits to be replayed.
	Replay     bool       `json:"replay"`
	Properties Properties `json:"properties,omitzero"`
	Body       []byte     `json:"body,omitempty"`
}

// A Filter selects entries. The zero value selects all.
type Filter struct {
	// Dueslag may be in either letter case.
	Dueslag string
	Reason  Reason
	// Replay selects only those that wait to be replayed.
	Replay bool
	// Limit bounds the length of a list, if it is above zero.
	Limit int
}

// A Reason says why a message was quarantined.
type Reason string

// The reasons.
const (
	ReasonMalformed Reason = "malformed" // not well-formed XML
	ReasonInvalid   Reason = "invalid"   // against the schema
	ReasonOversized Reason = "oversized" // past a limit of the decoder
	ReasonVersion   Reason = "version"   // an unknown major version
	ReasonCheck     Reason = "check"     // refused by one of [Config.Checks]
	ReasonConflict  Reason = "conflict"  // a known key with other content
	ReasonPermanent Reason = "permanent" // the handler returned [Permanent]
	ReasonExhausted Reason = "exhausted" // the handler failed for [Config.GiveUpAfter]
	ReasonCrashed   Reason = "crashed"   // the process died five times on it
	// ReasonRescued is no fault of the message: see [Config.RescueAt]. The entry
	// is marked for replay, and goes by itself once the message is handled.
	ReasonRescued Reason = "rescued"
)
