package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dueslag/dueslag/internal/testing/workload"
)

// manyWorkers is what a process has when it is to have more than one.
const manyWorkers = 4

// A fleet is the consumer processes, and what they have told of their work.
type fleet struct {
	members                     []*member
	logFile                     *os.File
	outageFile                  string       // see handler
	fixedWorkers, fixedPrefetch int          // zero has them drawn at each start
	abort                       func(error)  // for a process that ends by itself
	paused                      chan *member // see pausePoint

	mu        sync.Mutex
	seen      tally
	countdown int
	working   chan *member
}

type tally struct {
	calls, duplicates, killedInTx int
	failures, unavailable         int
	redelivered, mostDeliveries   int
	outage                        string // the last one reported
}

// A member is a place for one process at a time, with proxies of its own.
type member struct {
	fleet                *fleet
	spec                 consumerSpec
	toBroker, toDatabase *proxy
	handled              atomic.Int64
	*process
}

type process struct {
	cmd      *exec.Cmd
	commands io.WriteCloser
	doomed   atomic.Bool
	ended    chan struct{}
	inTx     bool  // set once ended: its last word came from the handler
	err      error // set once ended
}

func newFleet(p plan, access workload.Access, db *database, abort func(error)) (_ *fleet, err error) {
	f := &fleet{abort: abort, paused: make(chan *member, 1), fixedWorkers: p.workers, fixedPrefetch: p.prefetch, outageFile: filepath.Join(db.dir.Path, "unavailable")}
	if f.logFile, err = os.OpenFile(filepath.Join(db.dir.Path, "consumers.log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600); err != nil {
		return nil, err
	}
	random := rand.New(rand.NewPCG(p.seed, 2))
	for range p.fleetSize() {
		m := &member{fleet: f, spec: consumerSpec{Access: access, Store: db.location, Sabotage: p.sabotage, OutageFile: f.outageFile, StoreTick: p.storeTick}}
		if p.stalls > 0 {
			m.spec.PauseDir = db.dir.Path
		}
		f.members = append(f.members, m)
		if err = m.connect(db); err == nil {
			err = m.start(random)
		}
		if err != nil {
			f.close()
			return nil, err
		}
	}
	return f, nil
}

func (m *member) connect(db *database) (err error) {
	if m.toBroker, err = newProxy(m.spec.Access.Address); err != nil {
		return err
	}
	m.spec.Access.Address = m.toBroker.address()
	if db.server == nil {
		return nil
	}
	if db.relay != nil {
		m.spec.Store = db.relay.URL(m.spec.Store)
		return nil
	}
	if m.toDatabase, err = newProxy(db.server.Address); err != nil {
		return err
	}
	m.spec.Store = strings.Replace(m.spec.Store, db.server.Address, m.toDatabase.address(), 1)
	return nil
}

// start runs this program again, as a consumer with settings of its own.
func (m *member) start(random *rand.Rand) error {
	m.spec.Workers = cmp.Or(m.fleet.fixedWorkers, []int{1, 1, manyWorkers}[random.IntN(3)])
	m.spec.Prefetch = cmp.Or(m.fleet.fixedPrefetch, []int{16, 64, 256}[random.IntN(3)])
	spec, specErr := json.Marshal(m.spec)
	self, selfErr := os.Executable()
	p := &process{cmd: exec.Command(self), ended: make(chan struct{})}
	p.cmd.Env = append(os.Environ(), consumerVariable+"="+string(spec), "GORACE=halt_on_error=1")
	p.cmd.Stderr = m.fleet.logFile
	events, eventsErr := p.cmd.StdoutPipe()
	commands, commandsErr := p.cmd.StdinPipe()
	if err := errors.Join(specErr, selfErr, eventsErr, commandsErr); err != nil {
		return err
	}
	if err := p.cmd.Start(); err != nil {
		return err
	}
	p.commands, m.process = commands, p

	go func() {
		defer close(p.ended)
		for lines := bufio.NewScanner(events); lines.Scan(); {
			event, detail, _ := strings.Cut(lines.Text(), " ")
			p.inTx = event == eventCall
			m.fleet.note(m, event, detail)
		}
		if p.err = p.cmd.Wait(); !p.doomed.Load() {
			m.fleet.abort(fmt.Errorf("a consumer ended by itself: %s", p.cmd.ProcessState))
		}
	}()
	return nil
}

// kill reports whether the process died between a handler call and a commit.
func (p *process) kill() (inTx bool) {
	p.doomed.Store(true)
	_ = p.cmd.Process.Kill()
	<-p.ended
	return p.inTx
}

func (p *process) pragma(setting string) error {
	_, err := fmt.Fprintln(p.commands, setting)
	return err
}

func (p *process) proceed() error {
	_, err := fmt.Fprintln(p.commands, proceedCommand)
	return err
}

func (f *fleet) note(m *member, event, detail string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch event {
	case eventOutage:
		f.seen.outage = detail
		return
	case eventUnavailable:
		f.seen.unavailable++
		return
	case eventFailure:
		f.seen.failures++
		return
	case eventRedelivered:
		f.seen.redelivered++
		if earlier, err := strconv.Atoi(detail); err == nil {
			f.seen.mostDeliveries = max(f.seen.mostDeliveries, earlier+1)
		}
		return
	case eventPaused:
		f.paused <- m
		return
	case eventHandled:
		m.handled.Add(1)
	case eventCall:
		f.seen.calls++
	case eventDuplicate:
		f.seen.duplicates++
	}
	if f.countdown--; f.countdown == 0 {
		f.working <- m
	}
}

// afterEvents names the member that reports the nth piece of work from now.
func (f *fleet) afterEvents(n int) <-chan *member {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.countdown, f.working = n, make(chan *member, 1)
	return f.working
}

func (f *fleet) count(change func(*tally)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(&f.seen)
}

func (f *fleet) tally() tally {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.seen
}

func (f *fleet) workers() (n int) {
	for _, m := range f.members {
		n += m.spec.Workers
	}
	return n
}

// holdDeliveries lets a backlog build up, however fast the consumers are.
func (f *fleet) holdDeliveries() (release func()) {
	for _, m := range f.members {
		m.toBroker.gate.Lock()
	}
	return func() {
		for _, m := range f.members {
			m.toBroker.gate.Unlock()
		}
	}
}

// stop ends the consumers in good order.
func (f *fleet) stop(ctx context.Context) error {
	for _, m := range f.members {
		m.doomed.Store(true)
		m.commands.Close()
		select {
		case <-m.ended:
			if m.err != nil {
				return fmt.Errorf("stopping a consumer: %w", m.err)
			}
		case <-ctx.Done():
			return errors.New("a consumer did not stop")
		}
	}
	return nil
}

func (f *fleet) close() {
	for _, m := range f.members {
		if m.process != nil {
			m.kill()
		}
		for _, p := range []*proxy{m.toBroker, m.toDatabase} {
			if p != nil {
				p.close()
			}
		}
	}
	f.logFile.Close()
}
