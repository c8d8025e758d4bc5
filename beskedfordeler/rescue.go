package beskedfordeler

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
)

// rescues are the messages that were taken off the broker before it could drop
// them. Each is a quarantine entry until it has an outcome, and keeps its place
// in the backlog meanwhile.
type rescues struct {
	adopting semaphore // one at a time, so that they keep their order

	mu     sync.Mutex
	held   map[Key]bool // the entries that are in the backlog
	latest time.Time    // the last of their times of arrival
}

// hold reports whether the entry was not in the backlog yet. Entries are listed
// by the millisecond in which they arrived, so it returns one that no other has.
func (r *rescues) hold(id Key, received time.Time) (_ time.Time, isNew bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.held[id] {
		return received, false
	}
	if received = received.Truncate(time.Millisecond); !received.After(r.latest) {
		received = r.latest.Add(time.Millisecond)
	}
	r.held[id], r.latest = true, received
	return received, true
}

func (r *rescues) release(id Key) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.held, id)
}

// rescue puts j in the quarantine and in the backlog, so that it can be
// acknowledged. It holds on through an outage, and fails only at a stop.
//
// The entry is named by the body. It then neither stands in for a message that
// it copies, nor replaces an entry or a record of attempts that the handler caused.
func (p *puller) rescue(j *job, deliveries int) error {
	e := p.engine
	entry := j.entry(refusal{bodyID(e.cfg.Dueslag, j.body), ReasonRescued,
		fmt.Errorf("it was delivered %d times, and the broker may drop it: it is handled from here, in its turn", deliveries)})
	entry.Replay = true
	var isNew bool
	if entry.Received, isNew = p.rescues.hold(entry.ID, entry.Received); !isNew {
		e.settle(j, OutcomeDuplicate)
		return nil
	}

	for outage := new(job); ; {
		err := e.tell(e.life.storing, "rescuing a message that the broker may drop", func(ctx context.Context) error {
			return e.cfg.Store.Quarantine().Put(ctx, entry)
		})
		if err == nil {
			break
		}
		if p.bookmark.room < len(j.body) {
			p.bookmark.room = len(j.body)
			p.saveBookmark()
		}
		back := e.blocked(outage, err)
		if !pause.For(e.life.running, back.wait) {
			return back.err
		}
	}
	if p.bookmark.room > 0 {
		p.bookmark.room = 0
		p.saveBookmark()
	}
	e.log.Warn("rescued a message that the broker may drop", "message", j, "entry", entry.ID.String(), "deliveries", deliveries)
	j.fromEntry = entry.ID
	p.backlog.Add(delivery{job: j})
	return nil
}

// adoptRescued puts in the backlog what an earlier or another process has rescued.
func (p *puller) adoptRescued(ctx context.Context) error {
	if !p.rescues.adopting.acquire(ctx) {
		return ctx.Err()
	}
	defer p.rescues.adopting.release()
	quarantine := p.engine.cfg.Store.Quarantine()
	list, err := ask(ctx, p.engine, "looking for rescued messages", quarantine.List, Filter{Dueslag: p.engine.cfg.Dueslag, Reason: ReasonRescued, Replay: true})
	if err != nil {
		return err
	}
	for _, listed := range list {
		if _, isNew := p.rescues.hold(listed.ID, listed.Received); !isNew {
			continue
		}
		entry, err := ask(ctx, p.engine, "reading a rescued message", quarantine.Get, listed.ID)
		if err == nil && entry.Reason == ReasonRescued {
			p.backlog.Add(delivery{job: p.engine.takeInEntry(entry)})
			continue
		}
		if p.rescues.release(listed.ID); err != nil && !errors.Is(err, ErrNoEntry) {
			return err
		}
	}
	return nil
}
