package beskedfordeler

import (
	"fmt"
	"slices"
	"time"

	"github.com/dueslag/dueslag/kuvert"
)

// A simCondition is a fault that lasts.
type simCondition string

const (
	brokerDown      simCondition = "the broker is down"
	brokerSlow      simCondition = "the broker is slow"
	storeDown       simCondition = "the store is down"
	storeReadOnly   simCondition = "the store is read-only"
	storeFlaky      simCondition = "commits fail, some after taking effect"
	storeSilent     simCondition = "calls to the store are never answered"
	destinationDown simCondition = "the destination is down"
	handlerSlow     simCondition = "the handler is slow"
)

// simFaults are the kinds of fault. A schedule has about half of them.
var simFaults = []struct {
	name string
	rare bool // it often excuses the order
	// inject makes it happen, or is nil for a property of the whole schedule.
	inject func(*sim)
}{
	{name: "ack-timeout"},
	{name: "delivery-limit"},
	{name: "poison"},
	{name: "killer"},
	{name: "hang"},
	{name: "breaker"},
	{name: "cut-link", inject: func(s *sim) { s.broker.cutLinks() }},
	{name: "silent-link", inject: func(s *sim) { s.broker.silenceLinks(pick(s, false, true)) }},
	{name: "half-cut-link", rare: true, inject: func(s *sim) { s.broker.cutOurSide() }},
	{name: "new-token", inject: func(s *sim) { s.broker.renewTokens() }},
	{name: "broker-down", inject: func(s *sim) { s.impose(brokerDown, s.upTo(simNight/10)); s.broker.cutLinks() }},
	{name: "broker-slow", inject: lasting(brokerSlow)},
	{name: "stop", inject: func(s *sim) { s.current().stop() }},
	{name: "kill", inject: func(s *sim) { s.current().kill() }},
	{name: "store-down", inject: lasting(storeDown)},
	{name: "store-read-only", inject: lasting(storeReadOnly)},
	{name: "store-flaky", inject: lasting(storeFlaky)},
	{name: "store-silent", inject: lasting(storeSilent)},
	{name: "destination-down", inject: lasting(destinationDown)},
	{name: "slow-handler", inject: lasting(handlerSlow)},
}

func lasting(c simCondition) func(*sim) { return func(s *sim) { s.impose(c, s.upTo(simNight)) } }

func (s *sim) impose(c simCondition, d time.Duration) {
	s.note("%s for %s", c, d)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.until[c] = time.Now().Add(d)
}

func (s *sim) holds(c simCondition) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Now().Before(s.until[c])
}

func (s *sim) anyHolds() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, until := range s.until {
		if time.Now().Before(until) {
			return true
		}
	}
	return false
}

type simEvent struct {
	after time.Duration
	do    func()
}

// plan picks some kinds of fault, and returns bursts of messages mixed with such faults.
func (s *sim) plan() (events []simEvent) {
	on := map[string]bool{}
	var injectable []int
	for i, fault := range simFaults {
		if on[fault.name] = pick(s, true, false) && (!fault.rare || s.intN(4) == 0); on[fault.name] && fault.inject != nil {
			injectable = append(injectable, i)
		}
	}
	s.broker.timesOut, s.broker.limits = on["ack-timeout"], on["delivery-limit"] && s.broker.quorum

	natures := slices.Repeat([]simNature{healthy, healthy, healthy, flaky}, 10)
	if on["poison"] {
		natures = append(natures, slices.Repeat([]simNature{failing, hopeless}, pick(s, 1, 10))...)
	}
	if on["killer"] {
		natures = append(natures, killer)
	}
	if on["hang"] {
		natures, s.cfg.HandlerTimeout = append(natures, hanging), simGiveUpAfter/2
	}
	if on["breaker"] {
		s.cfg.PauseAfter = 3
	}
	objects, inTx := pick(s, 1, 3, 50), pick(s, []bool{true}, []bool{false}, []bool{true, false})
	kills := 0
	for range 1 + s.intN(4) {
		var burst []*simMessage
		for range 1 + s.intN(pick(s, 5, 60)) {
			burst = append(burst, s.newMessage(pick(s, natures...), objects, pick(s, inTx...)))
			if s.intN(10) == 0 {
				burst = append(burst, pick(s, s.messages...)) // sent twice
			}
		}
		events = append(events, simEvent{s.upTo(simAckTimeout), func() { s.broker.publish(burst) }})
		for n := s.intN(8); n > 0 && len(injectable) > 0; n-- {
			fault := simFaults[pick(s, injectable...)]
			if fault.name == "kill" {
				if kills++; kills > 2 || on["killer"] && s.cfg.Workers > 1 {
					continue // a fifth death in a row is laid on whichever message runs
				}
			}
			events = append(events, simEvent{s.upTo(pick(s, time.Second, simAckTimeout)), func() {
				s.note("FAULT %s", fault.name)
				fault.inject(s)
			}})
		}
	}
	return events
}

// A simNature is what a message does to its handler.
type simNature string

const (
	healthy  simNature = "healthy"
	flaky    simNature = "flaky" // it fails once
	failing  simNature = "failing"
	hopeless simNature = "hopeless"
	killer   simNature = "killer"
	hanging  simNature = "hanging"
)

func (n simNature) deserves() []Reason {
	return map[simNature][]Reason{failing: {ReasonExhausted}, hanging: {ReasonExhausted}, hopeless: {ReasonPermanent}, killer: {ReasonCrashed}}[n]
}

const (
	simPlainType = "00000000-0000-4000-8000-000000000001"
	simTxType    = "00000000-0000-4000-8000-000000000002"
)

type simMessage struct {
	number       int
	name, object string
	nature       simNature
	body         []byte

	// Under the sim's lock.
	calls          int
	excusedRepeats int // a plain handler's process ended before the key was recorded
}

func (s *sim) newMessage(nature simNature, objects int, inTx bool) *simMessage {
	m := &simMessage{number: len(s.messages), object: fmt.Sprint("o", s.intN(objects)), nature: nature}
	m.name = fmt.Sprintf("%d-%s-%s", m.number, m.object, nature)
	beskedtype := simPlainType
	if inTx {
		beskedtype = simTxType
	}
	var err error
	if m.body, err = kuvert.New(beskedtype, kuvert.WithBeskedID(m.name), kuvert.WithObjekt(m.object)).Encode(); err != nil {
		panic(err)
	}
	s.messages = append(s.messages, m)
	return m
}
