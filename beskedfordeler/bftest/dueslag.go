package bftest

import (
	"cmp"
	"container/heap"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/dueslag/dueslag/dataafgraensning"
)

// DueslagOptions describes a further dueslag.
type DueslagOptions struct {
	// ID is the dueslag's UUID, and the name of its queue. Default: a new one.
	ID string
	// CVR is the authority that the dueslag belongs to: only its tokens may
	// read there. The STS knows it from now on. Default: [DefaultCVR].
	CVR string
	// Aftaler are the receiver's service agreements: the dueslag gets only what
	// their Modtag rules allow. Default: it gets everything.
	Aftaler *dataafgraensning.Set
	// Push has the messages posted to a receiver. Default: they are pulled.
	Push Push
}

// Dueslag is a receiver's queue.
type Dueslag struct {
	server  *Server
	options DueslagOptions

	kind        queueKind
	removed     bool
	ready       queue
	arrivals    uint64
	returns     uint64
	removedUpTo uint64      // arrivals up to this one went with a removal
	consumers   []*consumer // whoever has waited longest for a message first
	stats       DueslagStats
	withheld    []Withheld
}

// Dueslag returns the default dueslag.
func (s *Server) Dueslag() *Dueslag { return s.first }

// AddDueslag adds an empty dueslag.
func (s *Server) AddDueslag(options DueslagOptions) (*Dueslag, error) {
	options.ID = cmp.Or(options.ID, uuid.NewString())
	options.CVR = cmp.Or(options.CVR, DefaultCVR)
	if !isUUID(options.ID) {
		return nil, fmt.Errorf("bftest: the dueslag ID %q is not a UUID", options.ID)
	}
	if len(options.CVR) != 8 || strings.Trim(options.CVR, "0123456789") != "" {
		return nil, errors.New("bftest: a CVR number is eight digits")
	}
	if err := options.Push.validate(); err != nil {
		return nil, err
	}
	d := &Dueslag{server: s, options: options}
	var err error
	s.change(func() {
		if s.findDueslag(options.ID) != nil {
			err = fmt.Errorf("bftest: dueslag %s was added before: use Restore to bring back a removed one", options.ID)
			return
		}
		s.dueslag = append(s.dueslag, d)
		if d.pushes() && s.ctx.Err() == nil {
			s.running.Go(d.push)
		}
	})
	if err != nil {
		return nil, err
	}
	return d, nil
}

func isUUID(s string) bool { return len(s) == 36 && uuid.Validate(s) == nil }

// findDueslag minds letter case, as queue names do. It also finds removed ones.
func (s *Server) findDueslag(id string) *Dueslag {
	for _, d := range s.dueslag {
		if d.options.ID == id {
			return d
		}
	}
	return nil
}

// ID returns the dueslag's UUID.
func (d *Dueslag) ID() string { return d.options.ID }

func (d *Dueslag) pushes() bool { return d.options.Push.URL != "" }

// entry is one copy of a message in one dueslag.
type entry struct {
	content
	message     *Message
	dueslag     *Dueslag
	arrival     uint64
	redelivered bool

	// On a quorum queue only.
	timesReturned int
	lastReturn    uint64 // its number among the dueslag's returns
}

// content is a message as it goes on the wire.
type content struct{ header, body []byte }

// queue is a heap by arrival, so that a requeued message regains its place.
// What a quorum queue has got back goes first, in the order of its return.
type queue []*entry

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].precedes(q[j]) }
func (q queue) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(e any)        { *q = append(*q, e.(*entry)) }
func (q *queue) Pop() any {
	last := len(*q) - 1
	e := (*q)[last]
	*q = slices.Delete(*q, last, last+1)
	return e
}

func (e *entry) precedes(other *entry) bool {
	switch {
	case e.lastReturn == other.lastReturn:
		return e.arrival < other.arrival
	case e.lastReturn == 0 || other.lastReturn == 0:
		return other.lastReturn == 0
	}
	return e.lastReturn < other.lastReturn
}

func (d *Dueslag) enqueue(m *Message, c content) {
	if d.removed {
		m.refusals = append(m.refusals, fmt.Errorf("bftest: dueslag %s is removed", d.ID()))
		return
	}
	d.arrivals++
	m.copies++
	heap.Push(&d.ready, &entry{content: c, message: m, dueslag: d, arrival: d.arrivals})
}

// dispatch hands waiting messages to the consumers that have room, in turn.
func (d *Dueslag) dispatch() {
	for len(d.ready) > 0 {
		i := slices.IndexFunc(d.consumers, (*consumer).hasRoom)
		if i < 0 || i > 0 && d.kind.singleActive {
			return
		}
		c := d.consumers[i]
		if !d.kind.singleActive {
			d.consumers = append(slices.Delete(d.consumers, i, i+1), c)
		}
		c.deliver(d.take())
	}
}

// take returns the oldest waiting message. It stays unacknowledged until ack,
// requeue or discard is called.
func (d *Dueslag) take() *entry {
	e := heap.Pop(&d.ready).(*entry)
	d.stats.Delivered++
	d.stats.Unacked++
	d.stats.MaxUnacked = max(d.stats.MaxUnacked, d.stats.Unacked)
	switch {
	case e.redelivered:
		d.stats.Redelivered++
	case d.server.faults.deliverTwice:
		twin := *e
		twin.redelivered = true
		e.message.copies++
		heap.Push(&d.ready, &twin)
	}
	return e
}

func (e *entry) ack() {
	e.dueslag.stats.Unacked--
	e.dueslag.stats.Acked++
	e.message.acked++
}

func (e *entry) requeue() {
	d := e.dueslag
	d.stats.Unacked--
	if e.arrival <= d.removedUpTo {
		e.message.lost = errRemoved
		return
	}
	if d.kind.quorum {
		d.returns++
		e.timesReturned++
		e.lastReturn = d.returns
		if limit := d.kind.deliveryLimit; limit > 0 && e.timesReturned > limit {
			d.stats.Dropped++
			e.message.lost = errDropped
			return
		}
	}
	e.redelivered = true
	heap.Push(&d.ready, e)
}

// handBack is a requeue that the client asked for.
func (e *entry) handBack() {
	e.dueslag.stats.Requeued++
	e.requeue()
}

func (e *entry) discard() {
	e.dueslag.stats.Unacked--
	e.dueslag.stats.Discarded++
	e.message.lost = errDiscarded
}

var (
	errRemoved   = errors.New("bftest: the message was lost when its dueslag was removed")
	errDropped   = errors.New("bftest: the message was dropped at the delivery limit, and is lost")
	errDiscarded = errors.New("bftest: the message was rejected without requeue, and is lost")
)
