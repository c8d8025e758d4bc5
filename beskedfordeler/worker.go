package beskedfordeler

import (
	"context"
	"sync"

	"github.com/dueslag/dueslag/beskedfordeler/internal/pause"
)

// A delivery is a job that the broker wants acknowledged, on the session that it came by.
type delivery struct {
	*job
	session *session
	tag     uint64
}

// startWorkers has the backlog worked on until stop is called.
func (p *puller) startWorkers() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	for range p.engine.cfg.Workers {
		workers.Go(func() {
			for batch := p.backlog.Take(ctx); batch != nil; batch = p.backlog.Take(ctx) {
				p.workOn(batch)
			}
		})
	}
	return func() {
		cancel()
		workers.Wait()
	}
}

// workOn settles what it can of a batch. A job that fails is kept and tried
// again, which holds back its partition; the others return to the backlog.
func (p *puller) workOn(batch []delivery) {
	e, s := p.engine, batch[0].session
	for ctx, retry := s.alive, s.isTaking(); retry; {
		jobs := make([]*job, len(batch))
		for i, d := range batch {
			jobs[i] = d.job
		}
		settled, back := e.advance(ctx, jobs)
		s.acknowledge(batch[:settled])
		if batch = p.backlog.Release(batch, settled, settled == 0 || back.err != nil); batch == nil {
			return
		}
		if retry = p.awaitRetry(batch[0], back); s.alive.Err() != nil {
			ctx = e.life.handling
		}
	}
	// The broker delivers them again.
	e.monitor.dropped(batch[0].claim.ID)
	s.owed.Add(-int64(len(batch)))
	p.backlog.Release(batch, len(batch), false)
}

// awaitRetry reports whether d is to be tried again. Through an outage it is,
// even without a link, and that keeps the consumer from reconnecting: each
// subscription redelivers, and a quorum queue drops what it has delivered too often.
func (p *puller) awaitRetry(d delivery, back setback) bool {
	switch {
	case d.stage == stageUnrecorded:
		return p.engine.awaitRecord(d.job, back)
	case back.outage:
		return pause.For(p.engine.life.running, back.wait)
	}
	return pause.For(d.session.taking, back.wait) && d.session.isTaking()
}
