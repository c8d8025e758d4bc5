package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"regexp"
	"time"
)

// A fault is injected just after the victim was seen working, and is mended
// before inject returns. It has hit if there was work for it to disturb.
type fault struct {
	name   string
	inject injection
}

type injection func(ctx context.Context, r *run, victim *member, random *rand.Rand) (hit bool, err error)

const (
	storeFull     = "store full"
	storeReadOnly = "store read-only"
)

var sigkill = fault{"consumer SIGKILL", func(ctx context.Context, r *run, victim *member, random *rand.Rand) (bool, error) {
	inTx := victim.kill()
	busy, err := r.busy(ctx)
	if err != nil {
		return false, err
	}
	if inTx {
		r.fleet.count(func(t *tally) { t.killedInTx++ })
	}
	return inTx || busy, victim.start(random)
}}

func (r *run) otherFaults() []fault {
	faults := []fault{
		cut("broker link cut", func(m *member) *proxy { return m.toBroker }),
		{"broker link stalled", stallBroker},
		restart("broker restart", r.midTrickle(r.broker.Stop), r.broker.Resume),
		restart("broker SIGKILL", r.midTrickle(r.broker.Kill), r.broker.Resume),
		outage(storeReadOnly, `read-?only`, r.setReadOnly),
	}
	if r.db.cannotFill == nil {
		faults = append(faults, outage(storeFull, `disk is full|No space left`, r.setFull))
	} else if r.others > 0 {
		r.report.hits[storeFull], r.report.notes[storeFull] = 0, "left out: "+r.db.cannotFill.Error()
	}
	if server := r.db.server; server != nil {
		faults = append(faults,
			cut("database link cut", func(m *member) *proxy { return m.toDatabase }),
			restart("database restart", server.Stop, server.Resume),
			restart("database SIGKILL", server.Kill, server.Resume))
	}
	return faults
}

func cut(name string, way func(*member) *proxy) fault {
	return fault{name, func(ctx context.Context, r *run, victim *member, _ *rand.Rand) (bool, error) {
		if !way(victim).cut() {
			return false, nil
		}
		return r.busy(ctx)
	}}
}

// stallBroker waits until consumer and broker have each given up on the link,
// which only their heartbeats can make them do.
func stallBroker(ctx context.Context, r *run, victim *member, _ *rand.Rand) (bool, error) {
	links := victim.toBroker.stall()
	busy, err := r.busy(ctx)
	for _, l := range links {
		select {
		case <-l.ended:
		case <-ctx.Done():
			return false, errors.New("the silent link was never given up")
		}
	}
	return busy && len(links) > 0, err
}

// restart has hit if there is still something to handle once the server is down.
func restart(name string, stop, resume func(context.Context) error) fault {
	return fault{name, func(ctx context.Context, r *run, _ *member, _ *rand.Rand) (bool, error) {
		if err := stop(ctx); err != nil {
			return false, err
		}
		before := r.fleet.tally().calls
		if err := resume(ctx); err != nil {
			return false, err
		}
		_, err := r.awaitOrDrain(ctx, func() bool {
			time.Sleep(20 * time.Millisecond)
			return r.fleet.tally().calls > before
		})
		return r.fleet.tally().calls > before, err
	}}
}

// midTrickle stops the broker while it has a backlog to deliver slowly.
func (r *run) midTrickle(stop func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		for _, m := range r.fleet.members {
			m.toBroker.slow.Store(true)
			defer m.toBroker.slow.Store(false)
		}
		if err := r.sendMore(ctx); err != nil {
			return err
		}
		return stop(ctx)
	}
}

// sendMore is for the faults that take hold so slowly that the consumers of a
// fast machine have finished their round by then.
func (r *run) sendMore(ctx context.Context) error {
	return r.broker.Publish(ctx, r.dueslag, r.sender.next(300)...)
}

// outage breaks the store until a consumer reports the database's own words
// for it, and cuts the broker link meanwhile so that messages come again.
func outage(name, words string, set func(ctx context.Context, broken bool) error) fault {
	pattern := regexp.MustCompile(words)
	return fault{name, func(ctx context.Context, r *run, victim *member, random *rand.Rand) (bool, error) {
		r.fleet.count(func(t *tally) { t.outage = "" })
		if err := set(ctx, true); err != nil {
			return false, err
		}
		if err := r.sendMore(ctx); err != nil {
			return false, err
		}
		drained, err := r.awaitOrDrain(ctx, func() bool {
			time.Sleep(20 * time.Millisecond)
			said := r.fleet.tally().outage
			if pattern.MatchString(said) {
				r.report.notes[name] = said
			}
			return pattern.MatchString(said)
		})
		if err != nil {
			return false, err
		}
		for range 1 + random.IntN(6) {
			victim.toBroker.cut()
			time.Sleep(300 * time.Millisecond)
		}
		return !drained, set(ctx, false)
	}}
}

func (r *run) setReadOnly(ctx context.Context, readOnly bool) error {
	value := "off"
	if readOnly {
		value = "on"
	}
	if r.store == onSQLite {
		return r.fleet.members[0].pragma("query_only = " + value)
	}
	if err := r.db.server.Exec(ctx, "ALTER SYSTEM SET default_transaction_read_only = "+value); err != nil {
		return err
	}
	return r.db.server.Exec(ctx, "SELECT pg_reload_conf()")
}

func (r *run) setFull(_ context.Context, full bool) error {
	switch {
	case r.store == onPostgres:
		return r.db.disk.setFull(full)
	case full:
		// SQLite raises the limit to the pages that the file already has.
		return r.fleet.members[0].pragma("max_page_count = 1")
	}
	return r.fleet.members[0].pragma("max_page_count = 1000000000")
}
