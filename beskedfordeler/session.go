package beskedfordeler

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
)

const (
	consumerTag = "dueslag"
	// drainQuiet is how long nothing must arrive before Drain asks whether the dueslag is empty.
	drainQuiet = 50 * time.Millisecond
	// stallLimit is how long one stuck partition may keep the others waiting at a changeover.
	stallLimit = 2 * time.Second
)

// The ways in which a session ends, besides a failure of its link.
var (
	errChangeover = errors.New("changing to a new token")
	errDrained    = errors.New("the dueslag is empty")
	errCancelled  = errors.New("the broker cancelled the subscription: the dueslag may have been removed or moved")
)

// A session is the life of one link: it receives jobs, and has workers settle
// and acknowledge them. Nothing of it outlives run.
type session struct {
	*pipeline
	access *access

	link    *link
	backlog *backlog
	acker   *acker
	alive   context.Context // the handlers' context; done when the link is lost
	lose    context.CancelCauseFunc
	taking  context.Context // done when no more jobs are to be begun

	began      time.Time // of the subscription
	anySettled atomic.Bool
	next       credentials // for the link after a changeover
}

func newSession(p *pipeline, a *access) *session {
	return &session{pipeline: p, access: a, backlog: newBacklog(p.Workers, p.MaxBatch)}
}

func (s *session) subscribed() bool { return !s.began.IsZero() }

func (s *session) progressed() bool {
	return s.anySettled.Load() || s.subscribed() && time.Since(s.began) > steadyAfter
}

// run returns why the session ended. It fetches credentials if creds is zero.
func (s *session) run(creds credentials) error {
	deliveries, err := s.open(creds)
	if err != nil {
		return err
	}
	s.acker = &acker{ack: s.link.ch.Ack, above: map[uint64]bool{}}
	s.alive, s.lose = context.WithCancelCause(s.handling)
	var stopTaking context.CancelCauseFunc
	s.taking, stopTaking = context.WithCancelCause(s.running)
	context.AfterFunc(s.alive, func() { stopTaking(context.Cause(s.alive)) })
	// An acknowledgement that blocks must not outlast a stop.
	defer context.AfterFunc(s.storing, func() { s.link.socket.cut(context.Canceled) })()

	var workers, watchers sync.WaitGroup
	for range s.Workers {
		workers.Go(s.work)
	}
	watchers.Go(s.watchLink)
	renewed := make(chan credentials, 1)
	watchers.Go(func() { s.access.renew(s.taking, s.link.token, renewed) })

	err = s.receive(deliveries, renewed)

	stopTaking(err)
	workers.Wait()
	s.lose(err)
	watchers.Wait()
	if closeErr := s.link.close(); closeErr != nil && errors.Is(err, errDrained) {
		return fmt.Errorf("the last acknowledgements were not confirmed: %w", s.link.cause(closeErr))
	}
	return err
}

func (s *session) open(creds credentials) (_ <-chan amqp.Delivery, err error) {
	if creds.token == nil {
		if creds, err = s.access.credentials(s.running); err != nil {
			return nil, err
		}
	}
	if s.monitor.snapshot().Connections == 0 {
		for _, warning := range creds.token.Warnings(s.access.entityID, time.Now()) {
			s.Logger.Warn("the token may be refused", "warning", warning)
		}
	}
	if s.link, err = s.access.connect(s.running, creds, nil); err != nil {
		return nil, err
	}

	var deliveries <-chan amqp.Delivery
	err = s.link.call(s.running, func() error { return s.link.ch.Qos(s.Prefetch, 0, false) })
	if err == nil {
		deliveries, err = s.subscribe(s.running)
	}
	if err != nil {
		failure := s.link.explainSubscribe(err)
		if failure.refused {
			s.access.refused(creds.token)
		}
		_ = s.link.close() // nothing was acknowledged
		return nil, failure
	}

	s.began = time.Now()
	s.access.accepted()
	s.monitor.update(func(status *Status) {
		status.Connected, status.LinkError, status.TokenExpires = true, nil, creds.token.NotOnOrAfter
		status.Connections++
	})
	s.Logger.Info("subscribed", "address", s.access.env.Address, "token_expires", creds.token.NotOnOrAfter)
	return deliveries, nil
}

func (s *session) subscribe(ctx context.Context) (deliveries <-chan amqp.Delivery, err error) {
	const autoAck, exclusive, noLocal, noWait = false, false, false, false
	err = s.link.call(ctx, func() (err error) {
		deliveries, err = s.link.ch.Consume(s.Dueslag, consumerTag, autoAck, exclusive, noLocal, noWait, nil)
		return err
	})
	return deliveries, err
}

// watchLink is apart from the workers, so that a loss is seen while a handler is stuck.
func (s *session) watchLink() {
	select {
	case reason := <-s.link.closed:
		err := s.link.explainLoss(reason)
		s.disconnected(err)
		s.lose(err)
	case <-s.alive.Done():
	}
}

// receive fills the backlog, and returns why it stopped.
func (s *session) receive(deliveries <-chan amqp.Delivery, renewed <-chan credentials) error {
	var ticks <-chan time.Time
	if s.draining {
		ticks = time.Tick(drainQuiet)
	}
	for quiet := true; ; {
		select {
		case d, open := <-deliveries:
			if !open {
				return s.unsubscribed()
			}
			s.accept(&d)
			quiet = false

		case creds := <-renewed:
			if err := s.finish(deliveries); err != nil {
				return err
			}
			// The wait may have been long, and then the next link fetches its own.
			s.next, _ = s.access.checkToken(creds.token)
			return errChangeover

		case <-ticks:
			if quiet && s.backlog.len() == 0 {
				var err error
				if deliveries, err = s.probe(deliveries); err != nil {
					return err
				}
			}
			quiet = true

		case <-s.taking.Done():
			return context.Cause(s.taking)
		}
	}
}

// unsubscribed deals with deliveries that end unasked. If the channel is still
// open the broker has cancelled, and what it delivered can yet be acknowledged.
func (s *session) unsubscribed() error {
	if s.link.ch.IsClosed() {
		return s.lost()
	}
	s.disconnected(errCancelled)
	s.awaitBacklog()
	return errCancelled
}

// lost waits for watchLink, which knows better than a failed call why it failed.
func (s *session) lost() error {
	if !s.link.ch.IsClosed() {
		s.link.socket.cut(errNoAnswer)
	}
	<-s.alive.Done()
	return context.Cause(s.alive)
}

// finish unsubscribes, and waits until all that was delivered is acknowledged.
func (s *session) finish(deliveries <-chan amqp.Delivery) error {
	if err := s.link.call(s.alive, func() error { return s.link.ch.Cancel(consumerTag, false) }); err != nil {
		return s.lost()
	}
	for d := range deliveries {
		s.accept(&d)
	}
	s.awaitBacklog()
	return context.Cause(s.taking)
}

// awaitBacklog waits for the jobs that were delivered. With one worker nothing
// could pass a stuck job anyway; with more, it is left to be redelivered.
func (s *session) awaitBacklog() {
	for before := math.MaxInt; s.backlog.len() < before || s.Workers == 1; {
		before = s.backlog.len()
		ctx, cancel := context.WithTimeout(s.taking, stallLimit)
		empty := s.backlog.awaitEmpty(ctx)
		cancel()
		if empty || s.taking.Err() != nil {
			return
		}
	}
}

// probe returns errDrained if the dueslag is empty, and else subscribes again.
// Asking for a message is the only way to tell without declaring the queue.
func (s *session) probe(deliveries <-chan amqp.Delivery) (<-chan amqp.Delivery, error) {
	if err := s.finish(deliveries); err != nil {
		return nil, err
	}
	d, found, err := s.link.get(s.alive, s.Dueslag)
	if err == nil && !found && s.backlog.len() == 0 {
		return nil, errDrained
	}
	if found {
		s.accept(&d)
	}
	if err == nil {
		deliveries, err = s.subscribe(s.alive)
	}
	if err != nil {
		return nil, s.lost()
	}
	return deliveries, nil
}

func (s *session) accept(d *amqp.Delivery) {
	j := s.newJob(d.Body, Message{Properties: propertiesOf(d), Received: time.Now(), Redelivered: d.Redelivered})
	j.tag = d.DeliveryTag
	s.backlog.add(j)
}

func (s *session) work() {
	for jobs := s.backlog.take(s.taking); jobs != nil; jobs = s.backlog.take(s.taking) {
		s.workOn(jobs)
	}
}

// workOn settles what it can of jobs. One that fails is kept and tried again,
// which holds back its partition; the others return to the backlog.
func (s *session) workOn(jobs []*job) {
	for ctx := s.alive; ; {
		settled, back := s.step(ctx, jobs)
		if settled > 0 {
			s.anySettled.Store(true)
			if err := s.acker.settle(jobs[:settled]); err != nil {
				s.link.socket.cut(err) // they come again, as duplicates
			}
		}
		if jobs = s.backlog.release(jobs, settled, settled == 0 || back.err != nil); jobs == nil {
			return
		}
		if !s.awaitRetry(jobs[0], back) {
			s.monitor.dropped(jobs[0].claim.ID)
			return
		}
		if s.alive.Err() != nil {
			ctx = s.handling
		}
	}
}

// awaitRetry reports whether j is to be tried again. Through an outage it is,
// even without a link, and that keeps the consumer from reconnecting: each
// subscription redelivers, and a quorum queue drops what it has delivered too often.
func (s *session) awaitRetry(j *job, back setback) bool {
	switch {
	case j.unrecorded:
		return s.awaitRecord(j, back)
	case back.outage:
		return sleep(s.running, back.wait)
	}
	return sleep(s.taking, back.wait) && s.alive.Err() == nil
}

func propertiesOf(d *amqp.Delivery) Properties {
	p := Properties{
		MessageID: d.MessageId, CorrelationID: d.CorrelationId, ContentType: d.ContentType, ContentEncoding: d.ContentEncoding,
		Type: d.Type, AppID: d.AppId, UserID: d.UserId, ReplyTo: d.ReplyTo, Expiration: d.Expiration,
		DeliveryMode: d.DeliveryMode, Priority: d.Priority,
	}
	if year := d.Timestamp.UTC().Year(); year > 1 && year <= 9999 { // JSON has no others
		p.Timestamp = d.Timestamp.UTC()
	}
	if len(d.Headers) > 0 {
		p.Headers = make(map[string]string, len(d.Headers))
	}
	for name, value := range d.Headers {
		if bytes, ok := value.([]byte); ok {
			value = string(bytes)
		}
		if name != tokenHeader {
			p.Headers[name] = fmt.Sprint(value)
		}
	}
	return p
}
