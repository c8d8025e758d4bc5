package beskedfordeler

import (
	"fmt"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
)

// Properties are a delivery's AMQP properties. A pushed message has only ContentType.
type Properties struct {
	MessageID       string    `json:"message_id,omitempty"`
	CorrelationID   string    `json:"correlation_id,omitempty"`
	ContentType     string    `json:"content_type,omitempty"`
	ContentEncoding string    `json:"content_encoding,omitempty"`
	Type            string    `json:"type,omitempty"`
	AppID           string    `json:"app_id,omitempty"`
	UserID          string    `json:"user_id,omitempty"`
	ReplyTo         string    `json:"reply_to,omitempty"`
	Expiration      string    `json:"expiration,omitempty"`
	DeliveryMode    uint8     `json:"delivery_mode,omitempty"`
	Priority        uint8     `json:"priority,omitempty"`
	Timestamp       time.Time `json:"timestamp,omitzero"`
	// Headers holds each header as text, except "token", a sender's credential.
	Headers map[string]string `json:"headers,omitempty"`
}

func propertiesOf(d *link.Delivery) Properties {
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
		if name != link.TokenHeader {
			p.Headers[name] = fmt.Sprint(value)
		}
	}
	return p
}
