package beskedfordeler

import (
	"context"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
	"github.com/dueslag/dueslag/internal/redact"
)

// A delivery is a job in the backlog, and who wants to hear of its outcome:
// the broker, on the session that it came by, or else the entry that rescued it.
type delivery struct {
	*job
	session     *session
	tag         uint64
	redelivered bool
}

func (d delivery) rescued() bool { return d.session == nil }

// Partition implements [flow.Item], as the next three do.
func (d delivery) Partition() string { return d.partition }
func (d delivery) Shares() bool      { return !d.rescued() && d.shares() }
func (d delivery) Void() bool        { return !d.rescued() && !d.session.isTaking() }
func (d delivery) Bytes() int        { return len(d.body) }

// startWorkers has the backlog worked on. stop stops the run, and waits for them.
func (p *puller) startWorkers() (stop func()) {
	life := p.engine.life
	var workers sync.WaitGroup
	for range p.engine.cfg.Workers {
		workers.Go(func() {
			for batch := p.backlog.Take(life.running); batch != nil; batch = p.backlog.Take(life.running) {
				if batch[0].rescued() {
					p.workOnRescued(batch)
				} else {
					batch[0].session.workOn(batch)
				}
			}
		})
	}
	return func() {
		life.stop(nil)
		workers.Wait()
		p.stragglers.Wait()
	}
}

// advance is the engine's, with the window told how it went.
func (p *puller) advance(ctx context.Context, batch []delivery) (settled int, _ setback) {
	jobs := make([]*job, len(batch))
	for i, d := range batch {
		jobs[i] = d.job
	}
	began := time.Now()
	settled, back := p.engine.advance(ctx, jobs)
	if now := time.Now(); settled > 0 {
		p.window.Finished(settled, now.Sub(began), now)
	}
	return settled, back
}

// workOn settles what it can of a batch. A job that fails is kept and tried
// again, which holds back its partition; the others return to the backlog.
func (s *session) workOn(batch []delivery) {
	p, e := s.puller, s.puller.engine
	if !s.workers.enter() {
		p.backlog.Release(batch, len(batch), false)
		return
	}
	defer s.workers.leave()
	if p.window.Overdue(time.Since(batch[0].message.Received), s.acker.Debt().All) {
		s.stopTaking(errGiveBack)
	}

	for ctx, retry, failed := s.alive, s.isTaking(), false; retry; {
		settled, back := p.advance(ctx, batch)
		if back.err != nil && !failed {
			failed = true // once, or one stuck message would keep the other partitions slow
			p.window.Reset()
		}
		s.acknowledge(batch[:settled])
		if batch = p.backlog.Release(batch, settled, settled == 0 || back.err != nil); batch == nil {
			return
		}
		if retry = s.awaitRetry(batch[0].job, back); s.alive.Err() != nil {
			ctx = e.life.handling
		}
	}
	// The broker delivers them again.
	e.monitor.dropped(batch[0].claim.ID)
	p.backlog.Release(batch, len(batch), false)
}

// awaitRetry reports whether j is to be tried again. Through an outage it is,
// even without a link. That keeps its worker busy, and a consumer without a
// free worker does not connect, which would spend a delivery for nothing.
func (s *session) awaitRetry(j *job, back setback) bool {
	e := s.puller.engine
	switch {
	case j.stage == stageUnrecorded:
		return e.awaitRecord(j, back)
	case j.stage == stageRefused && back.err == nil:
		return true // or a message that hangs until its link is lost would never get there
	case back.outage:
		return pause.For(e.life.running, back.wait)
	}
	return pause.For(s.taking, back.wait) && s.isTaking()
}

// workOnRescued tries one rescued job until it is settled or the run stops.
func (p *puller) workOnRescued(batch []delivery) {
	e, d := p.engine, batch[0]
	defer p.backlog.Release(batch, 1, false)
	for {
		back := e.tryOnce(e.life.handling, d.job)
		if back.err == nil {
			if err := e.removeEntry(d.job); err != nil {
				e.log.Warn("a rescued message is handled, and its entry is removed later", "message", d.job, "error", redact.Error(err))
			}
			p.rescues.release(d.fromEntry)
			return
		}
		if !pause.For(e.life.running, back.wait) {
			e.monitor.dropped(d.claim.ID)
			return
		}
	}
}
