package wire

// Header is the frame between a method and the body it carries. It holds the
// properties that Beskedfordeler uses; DecodeHeader skips the others.
type Header struct {
	BodySize      uint64
	Headers       Table
	CorrelationID string
	ReplyTo       string
	MessageID     string
}

// The property flags, in the order of the properties.
const (
	hasContentType = 1 << (15 - iota)
	hasContentEncoding
	hasHeaders
	hasDeliveryMode
	hasPriority
	hasCorrelationID
	hasReplyTo
	hasExpiration
	hasMessageID
	hasTimestamp
	hasType
	hasUserID
	hasAppID
	hasClusterID
)

// Encode returns the payload of a header frame.
func (h Header) Encode() []byte {
	var flags uint16
	var properties Encoder
	if len(h.Headers) > 0 {
		flags |= hasHeaders
		properties = properties.Table(h.Headers)
	}
	text := func(flag uint16, value string) {
		if value != "" {
			flags |= flag
			properties = properties.ShortString(value)
		}
	}
	text(hasCorrelationID, h.CorrelationID)
	text(hasReplyTo, h.ReplyTo)
	text(hasMessageID, h.MessageID)
	return append(Encoder(nil).Long(uint32(classBasic)).LongLong(h.BodySize).Short(flags), properties...)
}

// DecodeHeader reads the payload of a header frame.
func DecodeHeader(payload []byte) (Header, error) {
	d := NewDecoder(payload)
	if Method(d.Long()) != classBasic {
		d.fail("a content header is not of class basic")
	}
	h := Header{BodySize: d.LongLong()}
	flags := d.Short()
	for flag := uint16(hasContentType); flag >= hasClusterID; flag >>= 1 {
		switch flags & flag {
		case 0:
		case hasHeaders:
			h.Headers = d.Table()
		case hasCorrelationID:
			h.CorrelationID = d.ShortString()
		case hasReplyTo:
			h.ReplyTo = d.ShortString()
		case hasMessageID:
			h.MessageID = d.ShortString()
		case hasDeliveryMode, hasPriority:
			d.Octet()
		case hasTimestamp:
			d.LongLong()
		default:
			d.ShortString()
		}
	}
	return h, d.Err()
}
