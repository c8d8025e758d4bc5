package main

import (
	"math/rand/v2"
	"slices"

	"github.com/dueslag/dueslag/internal/testing/workload"
)

// A sender makes the messages, and remembers what the checker must find.
type sender struct {
	series workload.Series
	random *rand.Rand

	sent, twice int
	owed        []int // messages whose second copy is still to come
	broken      [][]byte
}

// next returns n new messages, mixed with second copies and one broken message.
// Some copies follow at once, so that two consumers race for one key; the
// others come hundreds of messages later.
func (s *sender) next(n int) [][]byte {
	var bodies [][]byte
	for range n {
		bodies = append(bodies, s.series.Message(s.sent, 1))
		if s.sent%5 == 0 {
			s.owed = append(s.owed, s.sent)
			if s.random.IntN(2) == 0 {
				bodies = append(bodies, s.copyOf(len(s.owed)-1))
			} else if len(s.owed) > 50 {
				bodies = append(bodies, s.copyOf(s.random.IntN(len(s.owed))))
			}
		}
		s.sent++
	}
	whole := s.series.Message(-1-len(s.broken), 1)
	truncated := whole[:len(whole)/2+s.random.IntN(len(whole)/4)]
	s.broken = append(s.broken, truncated)
	return slices.Insert(bodies, s.random.IntN(len(bodies)), truncated)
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
	return s.series.Message(n, 2)
}
