package beskedfordeler

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
)

// A process that dies cannot say why, so an attempt is written down as
// unfinished before it begins. Doing that for every message would double the
// disk writes. It is done from the second delivery on, and a redelivery without
// a record is taken to have ended one attempt that way.
const (
	maxUnfinished = 5
	// suspectAt is reached by all that were in hand at a recorded death. From
	// there on they run one at a time, so that only the culprit's count rises.
	suspectAt = 2
)

// suspects is shared by all consumers, since they share the process that dies.
var suspects = make(chan struct{}, 1)

var (
	errDeadly    = fmt.Errorf("the process died %d times running while it handled this message: find the cause, then replay it", maxUnfinished)
	errAbandoned = errors.New("abandoned while waiting for its turn")
)

func (j *job) suspect() bool { return j.attempts.Unfinished >= suspectAt }
func (j *job) deadly() bool  { return j.attempts.Unfinished >= maxUnfinished }

// shares reports whether j can be in a transaction with other jobs.
func (j *job) shares() bool { return j.inTx && j.refusal == nil && !j.alone && !j.suspect() }

// sharing returns the first job and those after it that can share its commit.
func sharing(jobs []*job) []*job {
	n := 1
	for jobs[0].shares() && n < len(jobs) && jobs[n].shares() {
		n++
	}
	return jobs[:n]
}

// beginAttempts picks the jobs to try together, and records that they begin.
func (p *pipeline) beginAttempts(ctx context.Context, jobs []*job) (group []*job, release func(), err error) {
	release = func() {}
	if jobs[0].unrecorded {
		return jobs[:1], release, nil
	}
	if err := p.loadAttempts(sharing(jobs)); err != nil {
		return nil, nil, fmt.Errorf("reading earlier attempts: %w", err)
	}
	group = sharing(jobs)
	if group[0].suspect() {
		select {
		case suspects <- struct{}{}:
			release = func() { <-suspects }
		case <-ctx.Done():
			return nil, nil, errAbandoned
		}
	}
	if err := p.saveAttempts(group, 1); err != nil {
		release()
		return nil, nil, fmt.Errorf("recording an attempt: %w", err)
	}
	return group, release, nil
}

// endAttempts records that the process outlived the attempt at jobs that are
// still unsettled. If the store fails at that, it fails at the next step too.
func (p *pipeline) endAttempts(jobs []*job) {
	if err := p.saveAttempts(jobs, 0); err != nil {
		p.Logger.Debug("could not record the end of an attempt", "error", redact.Error(err))
	}
}

func (p *pipeline) loadAttempts(jobs []*job) error {
	var ids []Key
	for _, j := range jobs {
		if j.claim.Tried && !j.loaded {
			ids = append(ids, j.claim.ID)
		}
	}
	if len(ids) == 0 {
		return nil
	}
	records, err := p.Store.Attempts(p.storing, ids)
	if err != nil {
		return err
	}
	for _, j := range jobs {
		if !j.claim.Tried || j.loaded {
			continue
		}
		record, found := records[j.claim.ID]
		if !found && j.Redelivered {
			record.Unfinished = 1
		}
		j.attempts, j.loaded = record, true
	}
	return nil
}

func (p *pipeline) saveAttempts(jobs []*job, unfinished int) error {
	var records map[Key]Attempts
	// Backwards, so that the first of two copies of a message has the last word.
	for _, j := range slices.Backward(jobs) {
		if !j.claim.Tried || !j.loaded {
			continue
		}
		if records == nil {
			records = map[Key]Attempts{}
		}
		record := j.attempts
		record.Unfinished += unfinished
		records[j.claim.ID] = record
	}
	if records == nil {
		return nil
	}
	return p.Store.SaveAttempts(p.storing, records)
}

// countFailure advances j's clock by an attempt and the wait before it. Of a
// wait that spans a restart or an outage, only the intended backoff counts.
func (p *pipeline) countFailure(j *job, took time.Duration) {
	if !j.loaded {
		// A fresh copy of a message that failed before takes over its clock.
		j.claim.Tried = true
		if err := p.loadAttempts([]*job{j}); err != nil {
			p.Logger.Debug("could not read earlier attempts", "error", redact.Error(err))
		}
		j.loaded, j.attempts.Unfinished = true, 0
	}
	now := time.Now()
	a := &j.attempts
	switch {
	case !j.lastFailed.IsZero():
		a.Trying += now.Sub(j.lastFailed)
	case a.Failures == 0:
		a.Trying += took
	default:
		a.Trying += max(took, min(now.Sub(a.LastFailure), took+max(p.Backoff.ceiling(a.Failures), j.patience)))
	}
	a.Failures++
	a.LastFailure, j.lastFailed = now, now
	p.monitor.update(func(s *Status) { s.Failures++ })
}
