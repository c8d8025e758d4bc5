package bftest_test

import (
	"bufio"
	"crypto/tls"
	"io"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/bftest/internal/wire"
)

// frameClient does what amqp091-go cannot be made to do.
type frameClient struct {
	*tls.Conn
	t *testing.T
}

func dialFrames(t *testing.T, srv *bftest.Server, protocol string) frameClient {
	conn := must(tls.Dial("tcp", srv.Address(), srv.Certificate().ClientTLS(srv.RootCAs())))
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(deadline)))
	must(io.WriteString(conn, protocol))
	return frameClient{conn, t}
}

func (c frameClient) send(channel uint16, method []byte) {
	w := bufio.NewWriter(c)
	wire.WriteFrame(w, wire.Frame{Type: wire.FrameMethod, Channel: channel, Payload: method})
	check(c.t, w.Flush())
}

func (c frameClient) expect(want wire.Method) *wire.Decoder {
	c.t.Helper()
	method, args := wire.DecodeMethod(must(wire.ReadFrame(c, 1<<17)).Payload)
	equal(c.t, "method", method, want)
	return args
}

func (c frameClient) login(token external, capabilities wire.Table) {
	c.expect(wire.ConnectionStart)
	c.send(0, wire.ConnectionStartOK.Encode().Table(wire.Table{"capabilities": capabilities}).
		ShortString("EXTERNAL").LongString(string(token)).ShortString("en_US"))
}

func openFrames(t *testing.T, srv *bftest.Server, heartbeat uint16) frameClient {
	c := dialFrames(t, srv, wire.ProtocolHeader)
	c.login(issue(srv, bftest.TokenOptions{}), wire.Table{})
	c.expect(wire.ConnectionTune)
	c.send(0, wire.ConnectionTuneOK.Encode().Short(0).Long(0).Short(heartbeat))
	c.send(0, wire.ConnectionOpen.Encode().ShortString("BF").ShortString("").Bits(false))
	return c
}

func TestRefusalIsSpokenToClientsThatAskForIt(t *testing.T) {
	c := dialFrames(t, bftest.New(t), wire.ProtocolHeader)
	c.login("<forged/>", wire.Table{"authentication_failure_close": wire.Bool(true)})
	equal(t, "code", c.expect(wire.ConnectionClose).Short(), 403)
}

func TestOtherProtocolsAreToldWhatIsSpoken(t *testing.T) {
	c := dialFrames(t, bftest.New(t), "AMQP\x00\x01\x00\x00")
	equal(t, "answer", string(must(io.ReadAll(c))), wire.ProtocolHeader)
}

func TestHeartbeatsAreSentAndDemanded(t *testing.T) {
	t.Parallel()
	srv := bftest.New(t)
	c := openFrames(t, srv, 1)
	beats := 0
	for {
		frame, err := wire.ReadFrame(c, 1<<17)
		if err != nil {
			equal(t, "end of a silent client's connection", err, io.EOF)
			break
		}
		if frame.Type == wire.FrameHeartbeat {
			beats++
		}
	}
	equal(t, "got heartbeats", beats > 0, true)
}

func TestWithholdCloseOK(t *testing.T) {
	srv := bftest.New(t)
	c := openFrames(t, srv, 0)
	c.expect(wire.ConnectionOpenOK)
	srv.WithholdCloseOK()
	publish(srv, "a")
	closeArguments := func(m wire.Method) []byte { return m.Encode().Short(200).ShortString("").Long(0) }

	c.send(1, wire.ChannelOpen.Encode().ShortString(""))
	c.expect(wire.ChannelOpenOK)
	c.send(1, closeArguments(wire.ChannelClose))
	c.send(2, wire.ChannelOpen.Encode().ShortString(""))
	c.expect(wire.ChannelOpenOK)

	c.send(2, wire.BasicGet.Encode().Short(0).ShortString(bftest.DefaultDueslag).Bits(false))
	c.expect(wire.BasicGetOK)
	must(wire.ReadFrame(c, 1<<17))
	must(wire.ReadFrame(c, 1<<17))
	c.send(0, closeArguments(wire.ConnectionClose))
	await(t, srv, func(s bftest.Stats) bool { return s.Ready == 1 })
	equal(t, "connections", srv.Stats().Connections, 1)
	srv.CutLink()
	equal(t, "answer to the close", string(must(io.ReadAll(c))), "")
}

func TestProtocolErrorsCloseTheConnection(t *testing.T) {
	srv := bftest.New(t)
	tests := map[uint16]func(frameClient){
		501: func(c frameClient) { must(io.WriteString(c, "\x01\x00\x01\xff\xff\xff\xff")) },
		504: func(c frameClient) { c.send(9, wire.BasicAck.Encode().LongLong(1).Bits(false)) },
		505: func(c frameClient) { must(io.WriteString(c, "\x03\x00\x01\x00\x00\x00\x00\xce")) },
		540: func(c frameClient) { c.send(1, wire.Method(90<<16|10).Encode()) }, // tx.select
	}
	for code, misbehave := range tests {
		c := openFrames(t, srv, 0)
		c.expect(wire.ConnectionOpenOK)
		c.send(1, wire.ChannelOpen.Encode().ShortString(""))
		c.expect(wire.ChannelOpenOK)
		misbehave(c)
		equal(t, "code", c.expect(wire.ConnectionClose).Short(), code)
	}
	equal(t, "protocol errors", len(srv.Stats().ProtocolErrors), len(tests))
}
