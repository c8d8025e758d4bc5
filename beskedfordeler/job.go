package beskedfordeler

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/kuvert"
)

// A job is one delivery on its way to an outcome. One goroutine has it at a time.
type job struct {
	Message
	body      []byte
	tag       uint64 // the AMQP delivery tag
	claim     Claim
	handler   Handler
	inTx      bool
	partition string

	checked    bool
	alone      bool     // it has spoiled a transaction, and shares no other
	unrecorded bool     // its plain handler has succeeded, and must not be called again
	refusal    *refusal // it is bound for the quarantine

	attempts    Attempts
	loaded      bool          // attempts has been read from the store
	lastFailed  time.Time     // zero unless this process has been trying ever since
	patience    time.Duration // how long a wait between its attempts can be, if not the backoff
	outages     int
	outageBegan time.Time
}

// A refusal is the reason for a quarantine entry, and the ID that it gets.
type refusal struct {
	id     Key
	reason Reason
	cause  error
}

// newJob decodes a delivery. If it cannot be handled, the job has a refusal.
func (p *pipeline) newJob(body []byte, m Message) *job {
	m.Dueslag = p.Dueslag
	j := &job{Message: m, body: body}
	h, err := p.Decoder.Decode(body)
	if err != nil {
		j.refuseBody(decodeReason(err), err)
		j.claim.ID = j.refusal.id
		return j
	}
	j.Haendelsesbesked = h
	j.claim = claimFor(p.Dueslag, h, p.KeyOnBeskedID)
	j.claim.Dueslag, j.claim.Replay = p.Dueslag, m.Replayed
	// Only a delivery that may have killed a process pays for a record of its attempts.
	j.claim.Tried = m.Redelivered || m.Replayed
	j.Key = j.claim.Key
	j.handler, j.inTx = resolve(p.handler, &j.Message)

	if err := checkVersion(h.BeskedVersion, p.MajorVersions); err != nil {
		j.refuseBody(ReasonVersion, err)
	} else if p.Workers > 1 {
		err := p.guard(func() error {
			j.partition = p.Partition(&j.Message)
			return nil
		})
		if err != nil {
			j.refuseBody(ReasonCheck, fmt.Errorf("finding its partition: %w", err))
		}
		if j.partition == "" {
			j.partition = string(j.Key[:])
		}
	}
	return j
}

func (j *job) refuse(reason Reason, cause error) {
	j.refusal = &refusal{j.claim.ID, reason, cause}
}

func (j *job) refuseBody(reason Reason, cause error) {
	j.refusal = &refusal{bodyID(j.Dueslag, j.body), reason, cause}
}

func (j *job) entry() Entry {
	e := Entry{
		ID: j.refusal.id, Dueslag: j.Dueslag, Key: j.Key, BeskedID: j.beskedID(),
		Reason: j.refusal.reason, Detail: redact.Text(j.refusal.cause.Error()),
		Received: j.Received, Properties: j.Properties, Body: j.body,
	}
	if e.Reason == ReasonConflict {
		e.Key = e.ID // its own key is taken
	}
	return e
}

func (j *job) beskedID() string {
	if j.Haendelsesbesked == nil {
		return ""
	}
	return redact.Text(j.BeskedID.Value())
}

// LogValue names the message without a word of its content.
func (j *job) LogValue() slog.Value {
	if j.Haendelsesbesked == nil {
		return slog.GroupValue(slog.Int("bytes", len(j.body)))
	}
	return slog.GroupValue(slog.String("besked_id", j.beskedID()), slog.String("key", j.Key.String()))
}

func decodeReason(err error) Reason {
	switch {
	case errors.Is(err, kuvert.ErrLimit):
		return ReasonOversized
	case errors.Is(err, kuvert.ErrInvalid):
		return ReasonInvalid
	}
	return ReasonMalformed
}

func checkVersion(version string, accepted []int) error {
	text, _, _ := strings.Cut(strings.TrimSpace(version), ".")
	if major, err := strconv.Atoi(text); err != nil || !slices.Contains(accepted, major) {
		return fmt.Errorf("BeskedVersion %q has none of the major versions %v: if the handler understands it, accept that version and replay",
			redact.Text(version), accepted)
	}
	return nil
}

// admit reports whether j passes the user's checks. The error is that of a check
// that could not be made. A job that has killed the process too often is spared
// them, since they may be what kills it.
func (p *pipeline) admit(j *job) (bool, error) {
	if j.checked || j.deadly() {
		return true, nil
	}
	for _, check := range p.Checks {
		err := p.guard(func() error { return check(j.Haendelsesbesked) })
		if remedy, _ := remedyFor(err); remedy >= unavailable {
			return false, err
		}
		if err != nil {
			j.refuseBody(ReasonCheck, err)
			return false, nil
		}
	}
	j.checked = true
	return true, nil
}

// guard turns a panic in the user's code into an error.
func (p *pipeline) guard(f func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("panic: %v", r)
			p.Logger.Error("recovered from a panic", "error", redact.Error(err), "stack", redact.CPR(string(debug.Stack())))
		}
	}()
	return f()
}
