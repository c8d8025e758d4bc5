package main

import (
	"math/rand/v2"
	"slices"

	"github.com/dueslag/dueslag/internal/testing/workload"
)

const (
	objects    = 32  // few, so that each window has several messages about one
	flakyOneIn = 300 // messages whose handler fails a few times
)

// A sender makes the messages, and remembers what the checker must find. Each
// batch is confirmed before the next is made, and a second copy never precedes
// the first, so messages first reach the queue in the order of their numbers.
type sender struct {
	series workload.Series
	random *rand.Rand

	sent   []message // by number
	twice  int
	owed   []int // messages whose second copy is still to come
	broken [][]byte
}

type message struct {
	object int
	temper temper
}

func newSender(seed uint64) *sender {
	return &sender{series: workload.Series(seed), random: rand.New(rand.NewPCG(seed, 1))}
}

// next returns n new messages that can be handled, though a few fail at first,
// mixed with second copies and one broken message.
func (s *sender) next(n int) [][]byte {
	var bodies [][]byte
	for range n {
		var t temper
		if s.random.IntN(flakyOneIn) == 0 {
			t.failures = 1 + s.random.IntN(3)
		}
		bodies = append(bodies, s.nextWith(t, 1)...)
	}
	whole := s.series.Message(-1-len(s.broken), 1)
	truncated := whole[:len(whole)/2+s.random.IntN(len(whole)/4)]
	s.broken = append(s.broken, truncated)
	return slices.Insert(bodies, s.random.IntN(len(bodies)), truncated)
}

// nextWith returns n new messages of one temper, mixed with second copies.
// Some copies follow at once, so that two consumers race for one key; the
// others come hundreds of messages later.
func (s *sender) nextWith(t temper, n int) [][]byte {
	var bodies [][]byte
	for range n {
		number := len(s.sent)
		s.sent = append(s.sent, message{s.random.IntN(objects), t})
		bodies = append(bodies, s.body(number, 1))
		if number%5 != 0 {
			continue
		}
		s.owed = append(s.owed, number)
		if s.random.IntN(2) == 0 {
			bodies = append(bodies, s.copyOf(len(s.owed)-1))
		} else if len(s.owed) > 50 {
			bodies = append(bodies, s.copyOf(s.random.IntN(len(s.owed))))
		}
	}
	return bodies
}

// rest returns the copies that are still owed.
func (s *sender) rest() [][]byte {
	var bodies [][]byte
	for len(s.owed) > 0 {
		bodies = append(bodies, s.copyOf(0))
	}
	return bodies
}

func (s *sender) copyOf(i int) []byte {
	n := s.owed[i]
	s.owed = slices.Delete(s.owed, i, i+1)
	s.twice++
	return s.body(n, 2)
}

func (s *sender) body(n, attempt int) []byte {
	m := s.sent[n]
	return m.temper.appendTo(s.series.MessageAbout(m.object, n, attempt))
}

// doomed returns the numbers of the messages whose handler always fails.
func (s *sender) doomed() (numbers []int) {
	for n, m := range s.sent {
		if m.temper.failures == always {
			numbers = append(numbers, n)
		}
	}
	return numbers
}
