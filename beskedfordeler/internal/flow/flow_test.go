package flow

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

type item struct {
	tag       uint64
	partition string
	inTx      bool
}

func (i item) Partition() string { return i.partition }
func (i item) Void() bool        { return false }
func (i item) Bytes() int        { return 1 }
func (i item) Shares() bool      { return i.inTx }

// Workers take, settle some and give the rest back at random. A model of the
// broker refuses an unknown tag, as RabbitMQ does.
func TestBacklogAndAckerKeepOrderAndAckOnlyWhatIsSettled(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		unacked, settled, lastInPartition := map[uint64]bool{}, map[uint64]bool{}, map[string]uint64{}
		a := NewAcker(func(tag uint64, multiple bool) error {
			if !unacked[tag] {
				return fmt.Errorf("unknown tag %d", tag)
			}
			for held := range unacked {
				if held == tag || multiple && held < tag {
					if delete(unacked, held); !settled[held] {
						return fmt.Errorf("acknowledged %d before it was settled", held)
					}
				}
			}
			return nil
		})
		b := NewBacklog[item](3, 8)
		for tag := range uint64(60) {
			unacked[tag+1] = true
			if random.IntN(10) == 0 {
				a.Subscribed()
			}
			a.Delivered(tag + 1)
			b.Add(item{tag: tag + 1, partition: fmt.Sprint(random.IntN(5)), inTx: random.IntN(4) > 0})
		}
		var workers [3][]item
		for b.Load().Items > 0 {
			w := random.IntN(len(workers))
			jobs := workers[w]
			if jobs == nil {
				workers[w] = b.pick()
				continue
			}
			n := random.IntN(len(jobs) + 1)
			var tags []uint64
			for _, j := range jobs[:n] {
				tags = append(tags, j.tag)
				if j.tag < lastInPartition[j.partition] || len(jobs) > 1 && slices.ContainsFunc(jobs, func(j item) bool { return !j.inTx }) {
					t.Fatalf("seed %d: %d is out of order, or a plain job shares a commit", seed, j.tag)
				}
				settled[j.tag], lastInPartition[j.partition] = true, j.tag
			}
			if random.IntN(10) == 0 {
				a.Withhold()
			}
			err := a.Ack(tags...)
			if err == nil && random.IntN(3) == 0 {
				err = a.Resume()
			}
			if owed := a.Debt().All; err == nil && owed != len(unacked) {
				err = fmt.Errorf("%d owed, want %d", owed, len(unacked))
			}
			if err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
			workers[w] = b.Release(jobs, n, n < len(jobs) && random.IntN(2) == 0)
		}
		if err := a.Resume(); err != nil || len(unacked)+len(a.above) > 0 {
			t.Fatalf("seed %d: %d unacknowledged, %d remembered", seed, len(unacked), len(a.above))
		}
	}
}
