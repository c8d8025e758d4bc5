// Package wire reads and writes the part of AMQP 0-9-1 that bftest speaks.
package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// ProtocolHeader opens every connection.
const ProtocolHeader = "AMQP\x00\x00\x09\x01"

// FrameType says what a frame's payload is.
type FrameType byte

// The frame types.
const (
	FrameMethod    FrameType = 1
	FrameHeader    FrameType = 2
	FrameBody      FrameType = 3
	FrameHeartbeat FrameType = 8
)

// FrameOverhead is what a frame adds to its payload, in bytes.
const FrameOverhead = 8

const frameEnd = 0xCE

// ErrSyntax is wrapped by every error about bytes that are not valid AMQP.
var ErrSyntax = errors.New("invalid AMQP")

// Frame is the unit on the wire.
type Frame struct {
	Type    FrameType
	Channel uint16
	Payload []byte
}

// ReadFrame reads one frame. A payload of more than limit bytes is refused
// before it is read.
func ReadFrame(r io.Reader, limit int) (Frame, error) {
	var head [7]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return Frame{}, err
	}
	size := int64(binary.BigEndian.Uint32(head[3:]))
	if size > int64(limit) {
		return Frame{}, fmt.Errorf("%w: a frame of %d bytes is over the limit of %d", ErrSyntax, size, limit)
	}
	rest := make([]byte, size+1)
	if _, err := io.ReadFull(r, rest); err != nil {
		return Frame{}, err
	}
	if rest[size] != frameEnd {
		return Frame{}, fmt.Errorf("%w: a frame lacks its end marker", ErrSyntax)
	}
	return Frame{Type: FrameType(head[0]), Channel: binary.BigEndian.Uint16(head[1:]), Payload: rest[:size]}, nil
}

// WriteFrame buffers one frame. A write error shows when w is flushed.
func WriteFrame(w *bufio.Writer, f Frame) {
	_, _ = w.Write(Encoder(w.AvailableBuffer()).Octet(byte(f.Type)).Short(f.Channel).Long(uint32(len(f.Payload))))
	_, _ = w.Write(f.Payload)
	_ = w.WriteByte(frameEnd)
}
