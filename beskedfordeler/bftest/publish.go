package bftest

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/google/uuid"

	"github.com/dueslag/dueslag/beskedfordeler/bftest/internal/wire"
	"github.com/dueslag/dueslag/kuvert"
)

// Message follows a published message on its way.
type Message struct {
	server   *Server
	copies   int
	acked    int
	refusals []error // why it was kept out of a dueslag
	lost     error   // why a copy will never be acknowledged
}

// Err returns why the message will never be acknowledged: it could not be
// encoded, it reached no dueslag, or it was lost afterwards. Otherwise nil.
// For a message that agreements withheld it wraps a dataafgraensning.DeniedError.
func (m *Message) Err() error { return locked(m.server, m.err) }

func (m *Message) err() error {
	if m.copies == 0 && m.lost == nil {
		return errors.Join(m.refusals...)
	}
	return m.lost
}

// WaitAcked blocks until every copy of the message is acknowledged. It returns
// early with the error of [Message.Err], if there is one.
func (m *Message) WaitAcked(ctx context.Context) error {
	err := m.server.wait(ctx, "an ack", func() bool {
		return locked(m.server, func() bool { return m.acked == m.copies || m.lost != nil })
	})
	if err != nil {
		return err
	}
	return m.Err()
}

// Publish distributes h to every dueslag, as [Dueslag.Publish] does to one.
func (s *Server) Publish(h *kuvert.Haendelsesbesked) *Message {
	return s.publish(h, locked(s, func() []*Dueslag { return s.dueslag }))
}

// Publish puts h in the dueslag, if its agreements allow. The identifiers are
// left alone, so publishing h again makes a duplicate.
func (d *Dueslag) Publish(h *kuvert.Haendelsesbesked) *Message {
	return d.server.publish(h, []*Dueslag{d})
}

func (s *Server) publish(h *kuvert.Haendelsesbesked, to []*Dueslag) *Message {
	m := &Message{server: s}
	s.change(func() {
		if err := distribute(m, h, to); err != nil {
			m.lost = fmt.Errorf("bftest: %w; PublishRaw takes invalid messages", err)
		}
	})
	return m
}

func distribute(m *Message, h *kuvert.Haendelsesbesked, to []*Dueslag) error {
	whole, err := h.Encode()
	if err != nil {
		return err
	}
	for _, d := range to {
		admitted, err := d.admit(h)
		if err != nil {
			m.refusals = append(m.refusals, fmt.Errorf("bftest: withheld from dueslag %s: %w", d.ID(), err))
			continue
		}
		body := whole
		if admitted != h {
			if body, err = admitted.Encode(); err != nil {
				return err
			}
		}
		d.enqueue(m, newContent(body, wire.Header{MessageID: uuid.NewString()}))
	}
	return nil
}

func newContent(body []byte, header wire.Header) content {
	header.BodySize = uint64(len(body))
	return content{header: header.Encode(), body: body}
}

// Raw is a message as bytes, valid or not.
type Raw struct {
	Body []byte
	// MessageID is the AMQP message-id. Default: a new UUID.
	MessageID string
	// Headers is the AMQP header table.
	Headers map[string]string
	// UnknownFieldType adds a header of a type that AMQP does not define. A
	// client cannot parse the frame, and meets it again on each connection.
	UnknownFieldType bool
}

// PublishRaw puts a message in the dueslag byte for byte, with no checks.
func (d *Dueslag) PublishRaw(raw Raw) *Message {
	m := &Message{server: d.server}
	c, err := raw.content()
	if err != nil {
		m.lost = err
		return m
	}
	d.server.change(func() { d.enqueue(m, c) })
	return m
}

func (r Raw) content() (content, error) {
	header := wire.Header{MessageID: cmp.Or(r.MessageID, uuid.NewString()), Headers: wire.Table{}}
	longest := len(header.MessageID)
	for name, value := range r.Headers {
		header.Headers[name] = wire.String(value)
		longest = max(longest, len(name))
	}
	if longest > wire.MaxShortString {
		return content{}, fmt.Errorf("bftest: AMQP allows a message-id or a header's name at most %d bytes", wire.MaxShortString)
	}
	if r.UnknownFieldType {
		header.Headers["bftest-unknown"] = wire.Opaque{Type: '?'}
	}
	c := newContent(bytes.Clone(r.Body), header)
	if len(c.header) > frameMax-wire.FrameOverhead {
		return content{}, fmt.Errorf("bftest: the headers do not fit in a frame of %d bytes", frameMax)
	}
	return c, nil
}
