package beskedfordeler

import (
	"slices"

	"github.com/dueslag/dueslag/beskedfordeler/internal/rules"
	"github.com/dueslag/dueslag/internal/redact"
)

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
	records, err := e.cfg.Store.Attempts(e.life.storing, ids)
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

// recordBegun writes down that an attempt at jobs is under way.
func (e *engine) recordBegun(jobs []*job) error { return e.writeRecords(jobs, 1) }

// recordEnded writes down that the process outlived the attempt at jobs that
// have no outcome yet. If the store fails at that, it fails at the next step too.
func (e *engine) recordEnded(jobs []*job) {
	if err := e.writeRecords(jobs, 0); err != nil {
		e.log.Debug("could not record the end of an attempt", "error", redact.Error(err))
	}
}

func (e *engine) writeRecords(jobs []*job, unfinished int) error {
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
	if records == nil {
		return nil
	}
	return e.cfg.Store.SaveAttempts(e.life.storing, records)
}
