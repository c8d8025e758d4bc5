package beskedfordeler

import (
	"context"
	"math"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
)

const (
	// trustNone has any redelivery that is counted checked for its order.
	trustNone = math.MaxInt32
	// leastRoom is several times what an ordinary message and its key take in a store.
	leastRoom = 64 << 10
)

// A bookmark is what one connection to a dueslag leaves for the next, which may
// be another process's. It is kept as a record of [Attempts] under an ID of its
// own, so that it needs no new table and no new method of a [Store].
type bookmark struct {
	// trustAbove is the most earlier deliveries that a waiting message can have
	// had. One that comes first with more is the one that was in hand.
	trustAbove int
	// notBefore is when the broker must have given up a connection that went silent.
	notBefore time.Time
	// room is the size of a message that could not be rescued.
	room int
}

func (p *puller) bookmarkID() Key { return digest("bookmark", p.engine.cfg.Dueslag) }

func (p *puller) readBookmark(ctx context.Context) error {
	records, err := ask(ctx, p.engine, "reading from the store", p.engine.cfg.Store.Attempts, []Key{p.bookmarkID()})
	if err != nil {
		return err
	}
	record := records[p.bookmarkID()]
	p.bookmark = bookmark{trustAbove: record.Failures, notBefore: record.LastFailure, room: record.Unfinished}
	return nil
}

func (p *puller) writerOf(b bookmark) func(context.Context) error {
	records := map[Key]Attempts{p.bookmarkID(): {Failures: b.trustAbove, LastFailure: b.notBefore, Unfinished: b.room}}
	return func(ctx context.Context) error { return p.engine.cfg.Store.SaveAttempts(ctx, records) }
}

// saveBookmark can fail, since this process goes by the one in its memory.
func (p *puller) saveBookmark() {
	if err := p.engine.tell(p.engine.life.storing, "leaving a bookmark", p.writerOf(p.bookmark)); err != nil {
		p.engine.log.Debug("could not leave a bookmark for the next process", "error", redact.Error(err))
	}
}

func (p *puller) trustAbove(earlierDeliveries int) {
	if p.bookmark.trustAbove != earlierDeliveries {
		p.bookmark.trustAbove = earlierDeliveries
		p.saveBookmark()
	}
}

// checkWritable fails unless the store could take a message now. It leaves a
// bookmark that is right even if the process dies before it sees what was delivered.
func (p *puller) checkWritable(ctx context.Context) error {
	b := p.bookmark
	b.trustAbove = trustNone
	return p.engine.tell(ctx, "nothing is fetched while the store cannot be written", func(ctx context.Context) error {
		if store, ok := p.engine.cfg.Store.(RoomChecker); ok {
			if err := store.CheckRoom(ctx, leastRoom+b.room); err != nil {
				return err
			}
		}
		return p.writerOf(b)(ctx)
	})
}
