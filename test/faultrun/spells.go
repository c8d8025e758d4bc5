package main

import (
	"context"
	"math/rand/v2"
	"os"
	"time"
)

// spells are the faults of the handler and its destination.
var spells = []fault{
	{"handler slow", slowSpell},
	{"handler fails for good", doomedSpell},
	{"destination unavailable", unavailableDuring(outlast)},
	{"destination unavailable, with restarts", unavailableDuring(restartAFewTimes)},
	{"destination unavailable, past the limit", unavailablePastLimit},
}

func slowSpell(ctx context.Context, r *run, _ *member, random *rand.Rand) (bool, error) {
	delay := time.Duration(150+random.IntN(200)) * time.Millisecond
	// SQLite runs one transactional handler at a time.
	atOnce := 1
	if r.store == onPostgres {
		atOnce = r.fleet.workers()
	}
	return true, r.sendSpell(ctx, temper{delay: delay}, atOnce*r.toFillSpell(delay))
}

func doomedSpell(ctx context.Context, r *run, _ *member, _ *rand.Rand) (bool, error) {
	return true, r.sendSpell(ctx, temper{failures: always}, r.fleet.workers()*r.toFillSpell(giveUpAfter))
}

func (p plan) toFillSpell(each time.Duration) int { return int((p.spellLength + each - 1) / each) }

// sendSpell sends n messages of one temper, and healthy ones to wait behind them.
// No message that fails only a few times is near: the time that it waited for a
// slow handler's lock would count towards giving it up.
func (r *run) sendSpell(ctx context.Context, t temper, n int) error {
	if err := r.awaitSettled(ctx); err != nil {
		return err
	}
	const followers = 100
	bodies := append(r.sender.nextWith(t, n), r.sender.nextWith(temper{}, followers)...)
	if err := r.broker.Publish(ctx, r.dueslag, bodies...); err != nil {
		return err
	}
	return r.awaitSettled(ctx)
}

// unavailableDuring takes the destination away, with messages waiting for it.
func unavailableDuring(spell func(context.Context, *run, *rand.Rand) error) injection {
	return func(ctx context.Context, r *run, _ *member, random *rand.Rand) (bool, error) {
		before := r.fleet.tally().unavailable
		if err := os.WriteFile(r.fleet.outageFile, nil, 0o600); err != nil {
			return false, err
		}
		if err := r.sendMore(ctx); err != nil {
			return false, err
		}
		if err := spell(ctx, r, random); err != nil {
			return false, err
		}
		return r.fleet.tally().unavailable > before, os.Remove(r.fleet.outageFile)
	}
}

func outlast(ctx context.Context, r *run, _ *rand.Rand) error { return letPass(ctx, r.spellLength) }

func letPass(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// restartAFewTimes returns a window that was filled in good times, and then those of each new start.
func restartAFewTimes(ctx context.Context, r *run, random *rand.Rand) error {
	return r.restartUnavailable(ctx, 2+random.IntN(4), func() *rand.Rand { return random })
}

// unavailablePastLimit runs the consumers as cron would, with the same settings
// each time and nothing left over, so that each start is given the same head message.
func unavailablePastLimit(ctx context.Context, r *run, victim *member, random *rand.Rand) (bool, error) {
	if err := r.awaitSettled(ctx); err != nil {
		return false, err
	}
	if err := r.fleet.stop(ctx); err != nil {
		return false, err
	}
	seed := random.Uint64()
	return unavailableDuring(func(ctx context.Context, r *run, random *rand.Rand) error {
		return r.restartUnavailable(ctx, deliveryLimit+3+random.IntN(5), func() *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) })
	})(ctx, r, victim, random)
}

// restartUnavailable lets each start find the destination unavailable before it is stopped.
func (r *run) restartUnavailable(ctx context.Context, times int, settings func() *rand.Rand) error {
	for range times {
		if err := r.fleet.stop(ctx); err != nil {
			return err
		}
		before, random := r.fleet.tally().unavailable, settings()
		for _, m := range r.fleet.members {
			if err := m.start(random); err != nil {
				return err
			}
		}
		settled, err := r.awaitOrSettle(ctx, func() bool { return r.fleet.tally().unavailable > before })
		if settled || err != nil {
			return err
		}
	}
	return nil
}
