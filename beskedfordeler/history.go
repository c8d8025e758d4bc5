package beskedfordeler

import (
	"context"
	"slices"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/rules"
	"github.com/dueslag/dueslag/internal/redact"
)

// briefWait is what a write gets that others must not be kept waiting for.
const briefWait = 2 * time.Second

// A recordState says how a job's history stands to the store's record of it.
//
// An attempt is written down as unfinished before it begins, so that a death
// shows. Doing that for every message would double the disk writes. It is done
// from the second delivery on, and a redelivery without a record is taken to
// have ended one attempt that way.
type recordState int

const (
	recordNone    recordState = iota // a first delivery that has not failed
	recordUnread                     // the store may know more than the job
	recordCurrent                    // the job knows all, and the store is told of each change
)

// keepRecord has j's attempts written down from now on.
func (j *job) keepRecord() {
	j.record, j.claim.Tried = max(j.record, recordUnread), true
}

func (e *engine) readRecords(jobs []*job) error {
	var ids []Key
	for _, j := range jobs {
		if j.record == recordUnread {
			ids = append(ids, j.claim.ID)
		}
	}
	if len(ids) == 0 {
		return nil
	}
	records, err := ask(e.life.storing, e, "reading earlier attempts", e.cfg.Store.Attempts, ids)
	if err != nil {
		return err
	}
	for _, j := range jobs {
		if j.record != recordUnread {
			continue
		}
		record, found := records[j.claim.ID]
		if !found && j.message.Redelivered {
			record.Unfinished = 1
		}
		j.history.Record, j.record = rules.Record(record), recordCurrent
	}
	return nil
}

// adoptRecord has a first delivery that fails take over the clock of any copy that failed before it.
func (e *engine) adoptRecord(j *job) {
	if j.record == recordCurrent {
		return
	}
	j.keepRecord()
	if err := e.readRecords([]*job{j}); err != nil {
		e.log.Debug("could not read earlier attempts", "error", redact.Error(err))
	}
	j.record, j.history.Unfinished = recordCurrent, 0
}

// beginAttempt enters the arena, and writes down that an attempt at group is under way.
func (e *engine) beginAttempt(ctx context.Context, group []*job) (leave func(), _ setback) {
	head := group[0]
	if head.history.Suspect() {
		// To be killed while it waits for its key must not count against it.
		if err := e.tryLock(head); err != nil {
			return nil, e.blocked(head, err)
		}
	}

	var admitted bool
	leave, unfinished := e.arena.leave, 1
	if head.history.LastChance() {
		var s *solo
		spared := recordsOf(group, 0)
		if s, admitted = e.arena.enterAlone(ctx, func() { e.writeBriefly(spared) }); s != nil {
			leave = s.leave
			defer s.begin()
		} else {
			leave, unfinished = func() {}, 0
		}
	} else {
		admitted = e.arena.enter(ctx)
	}
	if !admitted {
		return nil, setback{err: errAbandoned}
	}
	if err := e.writeRecords(e.life.storing, recordsOf(group, unfinished)); err != nil {
		leave()
		return nil, e.blocked(head, err)
	}
	return leave, setback{}
}

// tryLock takes j's key, and lets go of it at once.
func (e *engine) tryLock(j *job) error {
	w := e.watchClaim()
	defer w.end()
	tx, err := e.cfg.Store.Begin(w.ctx, []Claim{j.claim})
	if err == nil {
		tx.Rollback()
	}
	return w.explain(err)
}

// endAttempt writes down that the process outlived the attempt at jobs that
// have no outcome yet. If the store fails at that, it fails at the next step too.
func (e *engine) endAttempt(jobs []*job) {
	if records := recordsOf(jobs, 0); e.writeRecords(e.life.storing, records) != nil && e.life.storing.Err() != nil {
		e.writeBriefly(records) // or a clean stop would count as a death
	}
}

func (e *engine) writeBriefly(records map[Key]Attempts) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(e.life.storing), briefWait)
	defer cancel()
	if err := e.writeRecords(ctx, records); err != nil {
		e.log.Debug("could not record the end of an attempt", "error", redact.Error(err))
	}
}

// forgetRecord deletes a record that neither a commit nor an entry has taken with it.
func (e *engine) forgetRecord(j *job) {
	store, ok := e.cfg.Store.(AttemptsDeleter)
	if !ok || j.record == recordNone {
		return
	}
	err := e.tell(e.life.storing, "deleting a record of attempts", func(ctx context.Context) error {
		return store.DeleteAttempts(ctx, []Key{j.claim.ID})
	})
	if err != nil {
		e.log.Debug("a record of attempts stays until it is pruned", "error", redact.Error(err))
	}
}

func (e *engine) writeRecords(ctx context.Context, records map[Key]Attempts) error {
	if records == nil {
		return nil
	}
	return e.tell(ctx, "recording an attempt", func(ctx context.Context) error { return e.cfg.Store.SaveAttempts(ctx, records) })
}

// recordsOf returns the records that are kept of jobs, with so many more attempts unfinished.
func recordsOf(jobs []*job, unfinished int) map[Key]Attempts {
	var records map[Key]Attempts
	// Backwards, so that the first of two copies of a message has the last word.
	for _, j := range slices.Backward(jobs) {
		if j.record != recordCurrent {
			continue
		}
		if records == nil {
			records = map[Key]Attempts{}
		}
		record := Attempts(j.history.Record)
		record.Unfinished += unfinished
		records[j.claim.ID] = record
	}
	return records
}
