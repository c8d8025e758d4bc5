package beskedfordeler

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dueslag/dueslag/beskedfordeler/internal/rules"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/kuvert"
)

// takeIn makes a job of the bytes that a source has, and what it knows of them.
// A job that cannot be handled starts out refused.
func (e *engine) takeIn(body []byte, m Message) *job {
	j := e.decode(body, m)
	if j.partition == "" && e.cfg.Workers > 1 {
		j.partition = cmp.Or(j.claim.Key, j.claim.ID).String() // it waits for no other
	}
	return j
}

func (e *engine) decode(body []byte, m Message) *job {
	m.Dueslag = e.cfg.Dueslag
	j := &job{message: m, body: body}
	h, err := e.cfg.Decoder.Decode(body)
	if err != nil {
		e.refuse(j, decodeReason(err), err)
		j.claim.ID = j.refusal.id
		return j
	}
	j.claim = claimFor(m.Dueslag, h, e.cfg.KeyOnBeskedID)
	j.claim.Dueslag = m.Dueslag
	if m.Redelivered || m.Replayed {
		j.keepRecord()
	}
	j.message.Haendelsesbesked, j.message.Key, j.beskedID = h, j.claim.Key, h.BeskedID.Value()
	j.handler, j.inTx = resolve(e.handler, &j.message)

	if err := checkVersion(h.BeskedVersion, e.cfg.MajorVersions); err != nil {
		e.refuse(j, ReasonVersion, err)
	} else if e.cfg.Workers > 1 {
		e.findPartition(j)
	}
	return j
}

func (e *engine) findPartition(j *job) {
	err := e.guard(func() error {
		j.partition = e.cfg.Partition(&j.message)
		return nil
	})
	if err != nil {
		e.refuse(j, ReasonCheck, fmt.Errorf("finding its partition: %w", err))
	}
}

// check reports whether j passes the user's checks. The error is that of a
// check that could not be made. A job that has killed the process too often is
// spared them, since they may be what kills it.
func (e *engine) check(j *job) (passed bool, _ error) {
	if j.stage > stageUnchecked || j.history.Deadly() {
		return true, nil
	}
	if len(e.cfg.Checks) > 0 {
		defer e.warnIfSlow(j, "a check")()
	}
	for _, check := range e.cfg.Checks {
		err := e.guard(func() error { return check(j.message.Haendelsesbesked) })
		if mark, _ := markOf(err); mark >= rules.Unavailable {
			return false, err
		}
		if err != nil {
			e.refuse(j, ReasonCheck, err)
			return false, nil
		}
	}
	j.reach(stageReady)
	return true, nil
}

func (e *engine) refuse(j *job, reason Reason, cause error) {
	e.decide(j, rules.Event{Kind: rules.Refused, Reason: rules.Reason(reason)}, cause)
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
