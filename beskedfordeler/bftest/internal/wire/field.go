package wire

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"slices"
)

// MaxShortString is the most bytes that a short string holds.
const MaxShortString = math.MaxUint8

const maxTableDepth = 32

// Table is a field table.
type Table map[string]Value

// Value is a field of a table: a Bool, a String, a Table or an Opaque.
type Value interface{ appendTo(Encoder) Encoder }

type (
	// Bool is a boolean field.
	Bool bool
	// String is a long string field.
	String string
	// Opaque is a field of any other type, left as it is on the wire.
	Opaque struct {
		Type byte
		Data string
	}
)

func (b Bool) appendTo(e Encoder) Encoder   { return e.Octet('t').Bits(bool(b)) }
func (s String) appendTo(e Encoder) Encoder { return e.Octet('S').LongString(string(s)) }
func (t Table) appendTo(e Encoder) Encoder  { return e.Octet('F').Table(t) }
func (o Opaque) appendTo(e Encoder) Encoder { return append(e.Octet(o.Type), o.Data...) }

// Integer returns a field that holds a signed number of 64 bits.
func Integer(n int64) Value { return Opaque{Type: 'l', Data: string(Encoder(nil).LongLong(uint64(n)))} }

// Encoder builds a payload; each method appends one field.
type Encoder []byte

// Octet appends 8 bits.
func (e Encoder) Octet(v byte) Encoder { return append(e, v) }

// Short appends 16 bits.
func (e Encoder) Short(v uint16) Encoder { return binary.BigEndian.AppendUint16(e, v) }

// Long appends 32 bits.
func (e Encoder) Long(v uint32) Encoder { return binary.BigEndian.AppendUint32(e, v) }

// LongLong appends 64 bits.
func (e Encoder) LongLong(v uint64) Encoder { return binary.BigEndian.AppendUint64(e, v) }

// Bits appends up to eight neighbouring flags, which share an octet.
func (e Encoder) Bits(flags ...bool) Encoder {
	var octet byte
	for i, set := range flags {
		if set {
			octet |= 1 << i
		}
	}
	return e.Octet(octet)
}

// ShortString appends s, cut off at MaxShortString bytes.
func (e Encoder) ShortString(s string) Encoder {
	s = s[:min(len(s), MaxShortString)]
	return append(e.Octet(byte(len(s))), s...)
}

// LongString appends s.
func (e Encoder) LongString(s string) Encoder { return append(e.Long(uint32(len(s))), s...) }

// Table appends t, ordered by name.
func (e Encoder) Table(t Table) Encoder {
	var fields Encoder
	for _, name := range slices.Sorted(maps.Keys(t)) {
		fields = t[name].appendTo(fields.ShortString(name))
	}
	return append(e.Long(uint32(len(fields))), fields...)
}

// Decoder reads a payload field by field. After its first error it returns
// only zero values, so one look at Err covers all the fields before it.
type Decoder struct {
	rest []byte
	err  error
}

// NewDecoder returns a Decoder at the start of payload.
func NewDecoder(payload []byte) *Decoder { return &Decoder{rest: payload} }

// Err returns the first error, which wraps ErrSyntax.
func (d *Decoder) Err() error { return d.err }

func (d *Decoder) fail(reason string) {
	if d.err == nil {
		d.err = fmt.Errorf("%w: %s", ErrSyntax, reason)
	}
	d.rest = nil
}

func (d *Decoder) take(n uint32) []byte {
	if uint64(n) > uint64(len(d.rest)) {
		d.fail("a field runs past the end of its frame")
		return nil
	}
	taken := d.rest[:n]
	d.rest = d.rest[n:]
	return taken
}

func (d *Decoder) number(size uint32) (v uint64) {
	for _, b := range d.take(size) {
		v = v<<8 | uint64(b)
	}
	return v
}

// Octet reads 8 bits.
func (d *Decoder) Octet() byte { return byte(d.number(1)) }

// Short reads 16 bits.
func (d *Decoder) Short() uint16 { return uint16(d.number(2)) }

// Long reads 32 bits.
func (d *Decoder) Long() uint32 { return uint32(d.number(4)) }

// LongLong reads 64 bits.
func (d *Decoder) LongLong() uint64 { return d.number(8) }

// Bits reads an octet of flags, first flag first.
func (d *Decoder) Bits() (flags [8]bool) {
	octet := d.Octet()
	for i := range flags {
		flags[i] = octet&(1<<i) != 0
	}
	return flags
}

// ShortString reads a string of up to MaxShortString bytes.
func (d *Decoder) ShortString() string { return string(d.take(uint32(d.Octet()))) }

// LongString reads a string.
func (d *Decoder) LongString() string { return string(d.take(d.Long())) }

// Table reads a field table.
func (d *Decoder) Table() Table { return d.table(maxTableDepth) }

func (d *Decoder) table(depthLeft int) Table {
	if depthLeft == 0 {
		d.fail("tables are nested too deeply")
		return nil
	}
	fields := NewDecoder(d.take(d.Long()))
	t := Table{}
	for len(fields.rest) > 0 {
		name := fields.ShortString()
		t[name] = fields.value(depthLeft)
	}
	if fields.err != nil {
		d.rest, d.err = nil, fields.err
	}
	if d.err != nil {
		return nil
	}
	return t
}

// value knows the field types as RabbitMQ does, which departs from the AMQP
// specification here.
func (d *Decoder) value(depthLeft int) Value {
	kind := d.Octet()
	start := d.rest
	switch kind {
	case 't':
		return Bool(d.Octet() != 0)
	case 'S':
		return String(d.LongString())
	case 'F':
		return d.table(depthLeft - 1)
	case 'V':
	case 'b', 'B':
		d.take(1)
	case 's', 'u':
		d.take(2)
	case 'I', 'i', 'f':
		d.take(4)
	case 'D':
		d.take(5)
	case 'l', 'd', 'T':
		d.take(8)
	case 'A', 'x':
		d.take(d.Long())
	default:
		d.fail(fmt.Sprintf("unknown field type %q", kind))
	}
	return Opaque{Type: kind, Data: string(start[:len(start)-len(d.rest)])}
}
