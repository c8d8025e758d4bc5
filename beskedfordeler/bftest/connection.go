package bftest

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/bftest/internal/wire"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/sasl"
)

const (
	vhost      = "BF"
	frameMin   = 4096
	frameMax   = 131072
	channelMax = 2047

	// patience is how long a client may take to log in, or to answer a close.
	patience = 30 * time.Second
	// missedHeartbeats is how many silent intervals end a connection.
	missedHeartbeats = 3
)

// phase is how far a connection has come.
type phase int

const (
	awaitingHeader phase = iota
	awaitingLogin
	awaitingTune
	awaitingOpen
	open
	closing   // only the closing handshake is heeded
	hangingUp // the outbox is being flushed for the last time
	dropped
)

// connection is one client. One goroutine reads and acts on its frames, and
// another writes its outbox, so that a slow client never holds the lock.
type connection struct {
	server *Server
	socket net.Conn // beneath TLS: closing it says no goodbye
	tls    *tls.Conn
	wake   chan struct{} // tells the writer to look again

	phase        phase
	stalled      bool
	silenced     bool // stalled, and deaf even to the closing of the socket
	blocked      bool // has published during a memory alarm
	certificate  *x509.Certificate
	capabilities wire.Table
	token        *sasl.Token
	frameMax     int
	heartbeat    time.Duration
	timer        *time.Timer // the next thing that ends the connection
	channels     map[uint16]*channel
	outbox       []wire.Frame
}

func (s *Server) admit(socket net.Conn) {
	if s.ctx.Err() != nil {
		socket.Close()
		return
	}
	c := s.newConnection(socket)
	s.running.Go(c.read)
	s.running.Go(c.write)
}

func (s *Server) newConnection(socket net.Conn) *connection {
	c := &connection{
		server:   s,
		socket:   socket,
		tls:      tls.Server(socket, s.tls),
		wake:     make(chan struct{}, 1),
		frameMax: frameMax,
		channels: map[uint16]*channel{},
	}
	s.connections[c] = struct{}{}
	c.after(patience, c.drop)
	return c
}

// after schedules f, in place of whatever was scheduled before.
func (c *connection) after(d time.Duration, f func()) {
	if c.timer != nil {
		c.timer.Stop()
	}
	c.timer = time.AfterFunc(d, func() { c.server.change(f) })
}

func (c *connection) read() {
	s := c.server
	defer s.change(func() {
		if !c.silenced {
			c.drop()
		}
	})
	if err := c.tls.Handshake(); err != nil {
		if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
			s.change(func() { s.noteRefusal("TLS handshake: " + err.Error()) })
		}
		return
	}
	r := bufio.NewReader(c.tls)
	header := make([]byte, len(wire.ProtocolHeader))
	if _, err := io.ReadFull(r, header); err != nil {
		return
	}
	if string(header) != wire.ProtocolHeader {
		s.change(func() { s.noteMistake("the client does not speak AMQP 0-9-1") })
		_, _ = io.WriteString(c.tls, wire.ProtocolHeader) // the protocol's way to say what is spoken here
		return
	}

	certificate := c.tls.ConnectionState().PeerCertificates[0]
	s.change(func() { c.greet(certificate) })
	for {
		// Only this goroutine writes the two fields that are read here.
		if c.heartbeat > 0 {
			_ = c.socket.SetReadDeadline(time.Now().Add(missedHeartbeats * c.heartbeat))
		}
		frame, err := wire.ReadFrame(r, c.frameMax)
		if err == nil {
			var blocked bool
			s.change(func() {
				c.receive(frame)
				blocked = c.blocked
			})
			if blocked {
				c.awaitUnblocked()
			}
			continue
		}
		var linger bool
		s.change(func() { linger = c.readFailed(err) })
		if linger {
			_ = c.socket.SetReadDeadline(time.Time{})
			_, _ = io.Copy(io.Discard, c.socket)
		}
		return
	}
}

// readFailed reports whether the socket should stay open until the client or
// the writer closes it.
func (c *connection) readFailed(err error) (linger bool) {
	timedOut := errors.Is(err, os.ErrDeadlineExceeded)
	switch {
	case c.stalled:
		return timedOut
	case timedOut:
		c.server.options.Logger.Warn("dropping a client whose heartbeats have stopped")
	case !errors.Is(err, wire.ErrSyntax):
	case c.phase == awaitingLogin:
		c.server.noteRefusal("login frame: " + err.Error())
	default:
		c.raise(nil, frameError.because("%v", err))
		c.hangUp()
		return true
	}
	return false
}

func (c *connection) write() {
	w := bufio.NewWriterSize(c.tls, 32<<10)
	var beat <-chan time.Time
	for {
		var beatDue bool
		select {
		case <-c.wake:
		case <-beat:
			beatDue = true
		}

		c.server.mu.Lock()
		if beatDue {
			c.send(wire.Frame{Type: wire.FrameHeartbeat})
		}
		frames, phase, heartbeat := c.outbox, c.phase, c.heartbeat
		c.outbox = nil
		c.server.mu.Unlock()

		if beat == nil && heartbeat > 0 {
			beat = time.Tick(heartbeat / 2)
		}
		for _, frame := range frames {
			wire.WriteFrame(w, frame)
		}
		if err := w.Flush(); err != nil {
			return // the reader fails too, once it has taken in the client's last acks
		}
		if phase == hangingUp {
			c.tls.Close()
		}
		if phase >= hangingUp {
			return
		}
	}
}

func (c *connection) wakeWriter() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *connection) send(frame wire.Frame) {
	if !c.stalled && c.phase < hangingUp {
		c.outbox = append(c.outbox, frame)
		c.wakeWriter()
	}
}

func (c *connection) sendMethod(channel uint16, method []byte) {
	c.send(wire.Frame{Type: wire.FrameMethod, Channel: channel, Payload: method})
}

func (c *connection) sendContent(channel uint16, method []byte, content content) {
	c.sendMethod(channel, method)
	c.send(wire.Frame{Type: wire.FrameHeader, Channel: channel, Payload: content.header})
	for part := range slices.Chunk(content.body, c.frameMax-wire.FrameOverhead) {
		c.send(wire.Frame{Type: wire.FrameBody, Channel: channel, Payload: part})
	}
}

func (c *connection) receive(frame wire.Frame) {
	if c.stalled || c.phase >= hangingUp || frame.Type == wire.FrameHeartbeat {
		return
	}
	var method wire.Method
	var args *wire.Decoder
	if frame.Type == wire.FrameMethod {
		method, args = wire.DecodeMethod(frame.Payload)
	}

	ch := c.channels[frame.Channel]
	var e *exception
	switch {
	case method == wire.ConnectionClose:
		c.closedByClient()
	case c.phase == closing:
		if method == wire.ConnectionCloseOK {
			c.hangUp()
		}
	case c.phase < open:
		e = c.handshake(method, args, len(frame.Payload))
	case method == wire.ChannelOpen:
		e = c.openChannel(frame.Channel)
	case ch == nil && method == wire.ChannelCloseOK: // both sides closed at once
	case frame.Channel == 0:
		e = notImplemented.because("method %v is not offered on channel 0", method)
	case ch == nil:
		e = channelError.because("channel %d is not open", frame.Channel)
	default:
		e = ch.receive(frame, method, args)
	}
	if e != nil {
		e.method = method
		c.raise(ch, e)
	}
}

// raise closes ch or the whole connection, as e demands.
func (c *connection) raise(ch *channel, e *exception) {
	if e.mistake {
		c.server.noteMistake(e.Error())
	} else {
		c.server.options.Logger.Warn("request refused", "reason", redact.Text(e.Error()))
	}
	if e.fatal || ch == nil {
		c.close(e)
	} else {
		ch.close(e)
	}
}

func (s *Server) noteMistake(what string) {
	what = redact.Text(what)
	s.stats.ProtocolErrors = append(s.stats.ProtocolErrors, what)
	s.options.Logger.Warn("protocol error by a client", "reason", what)
}

// close tells the client why the connection ends, and waits for its answer.
func (c *connection) close(e *exception) {
	switch {
	case c.phase == awaitingHeader:
		c.drop()
	case c.phase < closing:
		c.sendMethod(0, e.encode(wire.ConnectionClose))
		c.advance(closing)
		c.after(patience, c.drop)
	}
}

func (c *connection) closedByClient() {
	if c.server.faults.withholdCloseOK {
		c.advance(closing)
		c.timer.Stop()
		return
	}
	c.sendMethod(0, wire.ConnectionCloseOK.Encode())
	c.hangUp()
}

// hangUp closes the socket once the outbox is written.
func (c *connection) hangUp() {
	if c.phase < hangingUp {
		c.advance(hangingUp)
		c.after(patience, c.drop)
	}
}

// drop closes the socket at once.
func (c *connection) drop() {
	c.advance(dropped)
	c.outbox = nil
	c.timer.Stop()
	c.socket.Close()
	delete(c.server.connections, c)
}

// advance moves to one of the last phases, in which there are no channels.
func (c *connection) advance(to phase) {
	c.phase = to
	for _, ch := range c.channels {
		ch.release()
	}
	clear(c.channels)
	c.wakeWriter()
}
