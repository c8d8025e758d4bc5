package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"time"

	"github.com/dueslag/dueslag/internal/testing/testproc"
)

// resumeLimit is how long after its cause a stall may hold up any message.
const resumeLimit = 2 * time.Minute

const frozenReplica = "replica frozen"

// A stall is a fault that the consumers must notice and get past by themselves.
type stall struct {
	name string
	// words are what the log must say of it.
	words *regexp.Regexp
	// begin is called while the victim has a message in a transaction.
	begin func(victim *member, random *rand.Rand) (course, error)
}

// A course is what is left to do once a stall has begun. Each step is optional.
type course struct {
	onceLogged, onceResumed func(context.Context) error
	cleanUp                 func()
}

func (r *run) stallFaults() []fault {
	if r.stalls == 0 {
		return nil
	}
	const noAnswer = "the store does not answer|"
	faults := []fault{
		stall{"database links stalled", regexp.MustCompile(noAnswer + "has gone silent"), r.silenceDatabase}.fault(),
		stall{"database switchover", regexp.MustCompile("read-only"), r.switchOver}.fault(),
	}
	if r.fleetSize() == 1 {
		r.report.hits[frozenReplica], r.report.notes[frozenReplica] = 0, "left out: it takes several processes"
		return faults
	}
	return append(faults, stall{frozenReplica, regexp.MustCompile(noAnswer + "another process holds the message's key"), r.freeze}.fault())
}

func (s stall) fault() fault { return fault{s.name, s.inject} }

func (s stall) inject(ctx context.Context, r *run, _ *member, random *rand.Rand) (bool, error) {
	victim, err := r.pauseInTransaction(ctx, random)
	if victim == nil || err != nil {
		return false, err
	}
	logged, err := r.fleet.watchLog(s.words)
	if err != nil {
		return false, err
	}
	began := time.Now()
	c, err := s.begin(victim, random)
	if err != nil {
		return false, err
	}
	if c.cleanUp != nil {
		defer c.cleanUp()
	}
	if err := r.awaitResumed(ctx, logged, c); err != nil {
		return false, err
	}
	r.report.resumed[s.name] = max(r.report.resumed[s.name], time.Since(began))
	if c.onceResumed == nil {
		return true, nil
	}
	return true, c.onceResumed(ctx)
}

var (
	errNotResumed = fmt.Errorf("work did not resume within %s", resumeLimit)
	errNotLogged  = errors.New("no consumer logged the stall")
)

// awaitResumed waits until every message is settled, since one that stays
// locked is a stall even while the others pass it.
func (r *run) awaitResumed(ctx context.Context, logged func() bool, c course) error {
	ctx, cancel := context.WithTimeoutCause(ctx, resumeLimit, errNotResumed)
	defer cancel()
	_, err := r.awaitOrSettle(ctx, logged)
	if !logged() {
		return errors.Join(errNotLogged, cmp.Or(context.Cause(ctx), err))
	}
	if err == nil && c.onceLogged != nil {
		err = c.onceLogged(ctx)
	}
	if err == nil {
		err = r.awaitSettled(ctx)
	}
	return cmp.Or(context.Cause(ctx), err)
}

func (r *run) silenceDatabase(victim *member, _ *rand.Rand) (course, error) {
	r.db.relay.Silence()
	return course{}, victim.proceed()
}

// switchOver lasts some seconds from when a consumer has met the read-only server.
func (r *run) switchOver(victim *member, random *rand.Rand) (course, error) {
	length := time.Duration(2000+random.IntN(3000)) * time.Millisecond
	r.db.relay.Switchover(resumeLimit)
	return course{onceLogged: func(ctx context.Context) error {
		defer r.db.relay.EndSwitchover()
		return letPass(ctx, length)
	}}, victim.proceed()
}

func (r *run) freeze(victim *member, _ *rand.Rand) (course, error) {
	// A frozen process cannot see its input end, and would outlive a run that is killed.
	will, err := testproc.OnExit(`kill -CONT "$1"`, fmt.Sprint(victim.cmd.Process.Pid))
	if err != nil {
		return course{}, err
	}
	if err := setFrozen(victim.cmd.Process, true); err != nil {
		will.Revoke()
		return course{}, err
	}
	return course{cleanUp: will.Revoke, onceResumed: func(ctx context.Context) error {
		if err := errors.Join(setFrozen(victim.cmd.Process, false), victim.proceed()); err != nil {
			return err
		}
		return r.awaitBackAtWork(ctx, victim)
	}}, nil
}

// awaitBackAtWork sends a trickle until the victim has handled more than it can have held.
func (r *run) awaitBackAtWork(ctx context.Context, victim *member) error {
	ctx, cancel := context.WithTimeoutCause(ctx, resumeLimit, errNotResumed)
	defer cancel()
	for enough := victim.handled.Load() + int64(victim.spec.Prefetch); victim.handled.Load() <= enough; {
		err := r.broker.Publish(ctx, r.dueslag, r.sender.nextWith(temper{}, 30)...)
		if err = errors.Join(err, letPass(ctx, 100*time.Millisecond)); err != nil {
			return fmt.Errorf("in the woken replica: %w", cmp.Or(context.Cause(ctx), err))
		}
	}
	return nil
}
