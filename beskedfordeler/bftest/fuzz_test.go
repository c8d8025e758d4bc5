package bftest

import (
	"bufio"
	"bytes"
	"net"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler/bftest/internal/wire"
	"github.com/dueslag/dueslag/sasl/sts"
)

// FuzzSession plays any frames at a connection that has logged in. Whatever
// they are, each message must end up acknowledged, discarded or back in place.
func FuzzSession(f *testing.F) {
	var seed bytes.Buffer
	w := bufio.NewWriter(&seed)
	frame := func(kind wire.FrameType, payload []byte) {
		wire.WriteFrame(w, wire.Frame{Type: kind, Channel: 1, Payload: payload})
		_ = w.Flush()
		f.Add(bytes.Clone(seed.Bytes()))
	}
	for _, method := range [][]byte{
		wire.ChannelOpen.Encode().ShortString(""),
		wire.BasicQos.Encode().Long(0).Short(2).Bits(false),
		wire.BasicGet.Encode().Short(0).ShortString(DefaultDueslag).Bits(false),
		wire.BasicConsume.Encode().Short(0).ShortString(DefaultDueslag).ShortString("c").Bits(false).Table(nil),
		wire.BasicAck.Encode().LongLong(2).Bits(false),
		wire.BasicNack.Encode().LongLong(3).Bits(true, true),
		wire.BasicReject.Encode().LongLong(4).Bits(false),
		wire.BasicCancel.Encode().ShortString("c").Bits(false),
		wire.ConfirmSelect.Encode().Bits(false),
		wire.BasicConsume.Encode().Short(0).ShortString(directReplyTo).ShortString("r").Bits(false, true).Table(nil),
		wire.BasicPublish.Encode().Short(0).ShortString(sendExchange).ShortString("").Bits(true),
	} {
		frame(wire.FrameMethod, method)
	}
	frame(wire.FrameHeader, wire.Header{BodySize: 1, ReplyTo: directReplyTo, Headers: wire.Table{"token": wire.String("<a/>")}}.Encode())
	frame(wire.FrameBody, []byte("x"))
	frame(wire.FrameMethod, wire.ChannelClose.Encode())

	s := New(f)
	token, err := s.IssueToken(TokenOptions{})
	if err != nil {
		f.Fatal(err)
	}
	token.Audience = append(token.Audience, sts.EntityAfsend)

	f.Fuzz(func(t *testing.T, data []byte) {
		const published = 5
		d := &Dueslag{server: s, options: s.first.options}
		socket, _ := net.Pipe()
		var c *connection
		s.change(func() {
			s.dueslag, s.stats = []*Dueslag{d}, Stats{}
			c = s.newConnection(socket)
			c.phase, c.token = open, token
		})
		for range published {
			d.PublishRaw(Raw{MessageID: "m"})
		}
		for r := bytes.NewReader(data); ; {
			frame, err := wire.ReadFrame(r, frameMin)
			if err != nil {
				break
			}
			s.change(func() { c.receive(frame) })
		}
		s.change(c.drop)
		if got := d.Stats(); got.Unacked != 0 || got.Consumers != 0 || got.Ready+got.Acked+got.Discarded != published {
			t.Errorf("%d messages became %+v", published, got)
		}
	})
}
