package beskedfordeler

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
	"github.com/dueslag/dueslag/internal/charset"
	"github.com/dueslag/dueslag/internal/redact"
)

// Values of StatusKode.
const (
	statusOK           = 20
	statusTryLater     = 40 // in the answer to a push
	statusUnauthorised = 41
)

// statusTooLarge is the AMQP reply code for a message above the broker's size limit.
const statusTooLarge = 406

const maxReplyBytes = 1 << 20

// errorOf returns what [Sender.SendXML] does for a message that went out.
func errorOf(o link.Outcome) error {
	switch {
	case o.Unknown != nil:
		return unknown(o.Unknown)
	case o.Code != 0:
		return &RefusedError{Status: o.Code, Text: o.Text}
	}
	return outcomeOf(o.Reply)
}

func blamesToken(o link.Outcome) bool {
	refusal, ok := errors.AsType[*RefusedError](errorOf(o))
	return ok && refusal.Status == statusUnauthorised
}

func unknown(why error) error { return fmt.Errorf("%w: %w", ErrOutcomeUnknown, why) }

// outcomeOf reads the reply to a sent message. KOMBIT's clients disagree on its
// root, so the elements are looked for at any depth.
func outcomeOf(reply []byte) error {
	var status, text string
	reply = reply[:min(len(reply), maxReplyBytes)]
	if converted, err := charset.XML(reply); err == nil {
		reply = converted // else the status may still be read, if it comes before the bad bytes
	}
	d := xml.NewDecoder(bytes.NewReader(reply))
	for token, err := d.Token(); err == nil; token, err = d.Token() {
		switch start, _ := token.(xml.StartElement); {
		case start.Name.Local == "StatusKode" && status == "":
			if d.DecodeElement(&status, &start) != nil {
				status = ""
			}
		case start.Name.Local == "FejlbeskedTekst" && text == "":
			_ = d.DecodeElement(&text, &start) // the status stands without it
		}
	}
	code, err := strconv.Atoi(strings.TrimSpace(status))
	switch {
	case err != nil:
		return unknown(errors.New("the reply has no StatusKode that can be read"))
	case code != statusOK:
		return &RefusedError{Status: code, Text: redact.Text(strings.TrimSpace(text))}
	}
	return nil
}
