// Package poststatus reads and builds PKO_PostStatus, the message that tells
// what became of a letter sent through Digital Post or print.
//
// Its schema is not to be had. The fields for digital post are known from
// captured messages. Those for physical post, and most of the statuses, are
// known only from public consumers, and have never met the live service.
package poststatus

import (
	"encoding/xml"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/kuvert"
)

// Beskedtype is the message type of PKO_PostStatus.
const Beskedtype = "d2bed63c-4853-4008-b6e0-a74c15b15fbf"

// ErrOtherType means that a message's Beskedtype is not [Beskedtype].
var ErrOtherType = errors.New("poststatus: the message is not a PKO_PostStatus")

// PostStatus is the payload. Any field may be empty. Codes and identifiers are
// text, also where they look like numbers. Printed or logged, it shows only the
// letter's identifier, channel and status. json.Marshal writes every field, and
// so does slog's JSON handler for one that is inside a slice or a struct.
type PostStatus struct {
	XMLName xml.Name `xml:"http://serviceplatformen.dk/xml/print/PKO_PostStatus/1/types PKO_PostStatus" json:"-"`

	// Status is what to act on: the TransaktionsStatusKode if that is a known
	// status, else the envelope's if that is, else the unknown text as it came.
	Status Status `xml:"-"`

	TransmissionID              string `xml:"TransmissionId,omitempty"`
	MessageUUID                 string `xml:",omitempty"` // identifies a digital letter
	MessageID                   string `xml:"MessageId,omitempty"`
	AfsendelseIdentifikator     string `xml:",omitempty"` // identifies a physical letter
	ForsendelseIdentifikator    string `xml:",omitempty"`
	KanalKode                   Kanal  `xml:",omitempty"`
	TransaktionsDatoTid         kuvert.Tidspunkt
	BrugerNavn                  string `xml:",omitempty"`
	EnhedTekst                  string `xml:",omitempty"`
	AfsenderSystemIdentifikator string `xml:",omitempty"`
	TransaktionsStatusKode      string `xml:",omitempty"`

	ForsendelseTypeIdentifikator string       `xml:",omitempty"`
	CorrelationID                string       `xml:"CorrelationId,omitempty"`
	FejlDetaljer                 FejlDetaljer // there on success too, but empty
	ForsendelseHaendelseSamling  ForsendelseHaendelseSamling
}

// FejlDetaljer says why a letter failed. The text may name the recipient.
type FejlDetaljer struct {
	FejlKode  string `xml:",omitempty"`
	FejlTekst string `xml:",omitempty"`
}

// String returns the code and the text, with CPR numbers masked.
func (f FejlDetaljer) String() string {
	if f.FejlKode == "" || f.FejlTekst == "" {
		return redact.Text(f.FejlKode + f.FejlTekst)
	}
	return redact.Text(f.FejlKode + ": " + f.FejlTekst)
}

// Format prints what String returns, for any verb.
func (f FejlDetaljer) Format(state fmt.State, verb rune) { printMasked(state, verb, f.String()) }

// LogValue returns what String does.
func (f FejlDetaljer) LogValue() slog.Value { return slog.StringValue(f.String()) }

// ForsendelseHaendelseSamling holds the events of a physical letter.
type ForsendelseHaendelseSamling []ForsendelseHaendelse

// ForsendelseHaendelse is an event on a physical letter's way.
type ForsendelseHaendelse struct {
	TypeKode string           `xml:"ForsendelseHaendelseTypeKode,omitempty"`
	DatoTid  kuvert.Tidspunkt `xml:"ForsendelseHaendelseDatoTid"`
	Beloeb   string           `xml:"ForsendelseHaendelseBeloeb,omitempty"` // a decimal amount, as written
}

type samlingElement struct{ ForsendelseHaendelse []ForsendelseHaendelse }

// MarshalXML leaves the element out when there are no events, as for digital post.
func (s ForsendelseHaendelseSamling) MarshalXML(e *xml.Encoder, start xml.StartElement) error {
	if len(s) == 0 {
		return nil
	}
	return e.EncodeElement(samlingElement{s}, start)
}

// UnmarshalXML appends the element's events.
func (s *ForsendelseHaendelseSamling) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	var element samlingElement
	err := d.DecodeElement(&element, &start)
	*s = append(*s, element.ForsendelseHaendelse...)
	return err
}

// Decode returns the message's payload. Elements that it does not know are
// skipped, and an unknown status or channel is no error. An error never quotes
// the payload, and no retry will mend it.
func Decode(h *kuvert.Haendelsesbesked) (*PostStatus, error) {
	if beskedtype, _ := h.Beskedtype().UUID(); beskedtype != Beskedtype {
		return nil, fmt.Errorf("%w: its Beskedtype is %q", ErrOtherType, h.Beskedtype())
	}
	var p PostStatus
	if err := h.UnmarshalPayload(&p); err != nil {
		return nil, fmt.Errorf("poststatus: %w", err)
	}
	p.trim()
	p.Status = Status(p.TransaktionsStatusKode)
	if !p.Status.Known() {
		if status, ok := StatusOf(h); ok {
			p.Status = status
		}
	}
	return &p, nil
}

// trim removes the padding that an indenting sender puts around values.
func (p *PostStatus) trim() {
	fields := []*string{
		&p.TransmissionID, &p.MessageUUID, &p.MessageID, &p.AfsendelseIdentifikator, &p.ForsendelseIdentifikator,
		(*string)(&p.KanalKode), &p.BrugerNavn, &p.EnhedTekst, &p.AfsenderSystemIdentifikator, &p.TransaktionsStatusKode,
		&p.ForsendelseTypeIdentifikator, &p.CorrelationID, &p.FejlDetaljer.FejlKode, &p.FejlDetaljer.FejlTekst,
	}
	for i := range p.ForsendelseHaendelseSamling {
		event := &p.ForsendelseHaendelseSamling[i]
		fields = append(fields, &event.TypeKode, &event.Beloeb)
	}
	for _, field := range fields {
		*field = strings.TrimSpace(*field)
	}
}

// LetterID returns what the sender knows the letter by: MessageUUID for digital
// post, AfsendelseIdentifikator for physical post, and "" for another channel.
// Go by this, not by the status: both channels have [Fejlet].
func (p PostStatus) LetterID() string {
	switch p.KanalKode {
	case DigitalPost:
		return p.MessageUUID
	case FysiskPost:
		return p.AfsendelseIdentifikator
	}
	return ""
}

// String names the letter, its channel and its status, with CPR numbers masked.
func (p PostStatus) String() string {
	return redact.Text(fmt.Sprintf("%s (%s): %s", p.LetterID(), p.KanalKode, p.Status))
}

// Format prints what String returns, for any verb.
func (p PostStatus) Format(state fmt.State, verb rune) { printMasked(state, verb, p.String()) }

func printMasked(state fmt.State, verb rune, s string) {
	if verb != 'q' {
		verb = 's'
	}
	fmt.Fprintf(state, fmt.FormatString(state, verb), s)
}

// LogValue names the letter, its channel and its status, with CPR numbers masked.
func (p PostStatus) LogValue() slog.Value {
	return slog.GroupValue(
		slog.String("letter_id", redact.Text(p.LetterID())),
		slog.String("kanal", redact.Text(string(p.KanalKode))),
		slog.String("status", redact.Text(string(p.Status))),
	)
}
