package beskedfordeler

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strconv"
	"strings"

	"github.com/dueslag/dueslag/internal/redact"
)

// Values of StatusKode.
const (
	statusOK           = 20
	statusTryLater     = 40 // in the answer to a push
	statusUnauthorised = 41
)

const maxReplyBytes = 1 << 20

// outcomeOf reads the reply to a sent message. KOMBIT's clients disagree on its
// root, so the elements are looked for at any depth.
func outcomeOf(reply []byte) error {
	var status, text string
	d := xml.NewDecoder(io.LimitReader(bytes.NewReader(reply), maxReplyBytes))
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil } // the status is ASCII in any of them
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
