package beskedfordeler

import (
	"log/slog"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/rules"
	"github.com/dueslag/dueslag/internal/redact"
)

// A job is one message on its way to an outcome. One goroutine has it at a time.
type job struct {
	// These are fixed when it is taken in.
	message   Message // without an envelope if it could not be decoded
	body      []byte
	claim     Claim
	handler   Handler
	inTx      bool
	partition string
	fromEntry Key           // the quarantine entry that holds it meanwhile, if any
	beskedID  string        // as it came, since a handler can change the envelope
	retryGap  time.Duration // between attempts, where its source sets the pace

	stage   stage
	refusal refusal // from stageRefused on
	history rules.History
	record  recordState
	calls   int           // of the handler, in this process
	took    time.Duration // the last of them
}

// A stage is how far a job has come. It only moves forward.
type stage int

const (
	stageUnchecked  stage = iota // the user's checks have yet to pass
	stageReady                   // for its handler
	stageIsolated                // ready, but it has spoiled a transaction and shares no other
	stageUnrecorded              // its plain handler has succeeded, and must not be called again
	stageRefused                 // bound for the quarantine
	stageSettled                 // its outcome is on disk
)

// A refusal is the reason for a quarantine entry, and the ID that it gets.
type refusal struct {
	id     Key
	reason Reason
	cause  error
}

func (j *job) reach(s stage) { j.stage = max(j.stage, s) }

// shares reports whether j can be in a transaction with other jobs.
func (j *job) shares() bool { return j.inTx && j.stage <= stageReady && !j.history.Suspect() }

// sharing returns the first job and those after it that can share its commit.
func sharing(jobs []*job) []*job {
	n := 1
	for jobs[0].shares() && n < len(jobs) && jobs[n].shares() {
		n++
	}
	return jobs[:n]
}

func (j *job) decoded() bool { return j.message.Haendelsesbesked != nil }

func (j *job) entry(r refusal) Entry {
	m := &j.message
	e := Entry{
		ID: r.id, Dueslag: m.Dueslag, Key: m.Key, BeskedID: redact.Text(j.beskedID),
		Reason: r.reason, Detail: redact.Text(r.cause.Error()),
		Received: m.Received, Properties: m.Properties, Body: j.body,
	}
	if e.Reason == ReasonConflict {
		e.Key = e.ID // its own key is taken
	}
	return e
}

// LogValue names the message without a word of its content.
func (j *job) LogValue() slog.Value {
	if j.claim.ID == (Key{}) {
		return slog.GroupValue() // an outage that no message has met
	}
	if j.claim.Key == (Key{}) {
		return slog.GroupValue(slog.Int("bytes", len(j.body)))
	}
	return slog.GroupValue(slog.String("besked_id", redact.Text(j.beskedID)), slog.String("key", j.claim.Key.String()))
}
