// Package signatur checks the XML signatures that an envelope may carry,
// against pinned certificates.
//
// No signed message from the live broker was available, so what KOMBIT and the
// senders really sign is unknown. This package takes the safe reading: a
// signature passes only if it is enveloped and covers the whole
// Haendelsesbesked, payloads included. Try it on real messages with [Verify]
// before [Check] is allowed to quarantine them.
package signatur

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dueslag/dueslag/internal/xmlsig"
	"github.com/dueslag/dueslag/kuvert"
)

// Why a message does not pass. Each error of this package is one of these.
var (
	// ErrMissing means that the slot is empty.
	ErrMissing = errors.New("the message has no such signature")
	// ErrUnsupported means an algorithm such as SHA-1, or a shape or size, that is not accepted.
	ErrUnsupported = xmlsig.ErrUnsupported
	// ErrNotCovered means that the signature is of something else than the message as it is read.
	ErrNotCovered = xmlsig.ErrNotCovered
	// ErrUntrusted means that the signer is not pinned, or its certificate not valid at the time.
	ErrUntrusted = xmlsig.ErrUntrusted
	// ErrAltered means that the message is not the one that was signed.
	ErrAltered = xmlsig.ErrAltered
)

// Slot is one of the two places for a signature, by its element's name.
type Slot string

const (
	// Beskedfordeler is the broker's slot, in Leveranceinformation. Its signature
	// must cover all of the message, a sender's signature included.
	Beskedfordeler Slot = "BeskedfordelerSignatur"
	// AfsenderSystem is the sender's slot, in an ObjektRegistrering. Its signature
	// must cover all of the message, except that the broker's slot may have been
	// added since. It fails if the broker has changed anything else, such as
	// TilladtModtager or the Leverancerute elements.
	AfsenderSystem Slot = "AfsenderSystemSignatur"
)

// Signatures returns the ds:Signature elements in the slot, not verified.
func (s Slot) Signatures(h *kuvert.Haendelsesbesked) []kuvert.Element {
	var found []kuvert.Element
	switch s {
	case Beskedfordeler:
		found = append(found, h.Beskedkuvert.Leveranceinformation.LokalUdvidelse.BeskedfordelerSignatur)
	case AfsenderSystem:
		for _, registrering := range h.Beskedkuvert.Filtreringsdata.ObjektRegistrering {
			found = append(found, registrering.LokalUdvidelse.AfsenderSystemSignatur)
		}
	}
	return slices.DeleteFunc(found, func(e kuvert.Element) bool { return !e.Present() })
}

// Check returns a check for a consumer's list, which passes the messages that
// [Verify] accepts at the time of the call. An unsigned message does not pass.
func Check(slot Slot, signers ...*x509.Certificate) func(*kuvert.Haendelsesbesked) error {
	signers = slices.Clone(signers)
	return func(h *kuvert.Haendelsesbesked) error {
		_, err := Verify(h, slot, signers, time.Now())
		return err
	}
}

// Verify returns the one of the signers that signed h in the given slot. Its
// certificate must be valid at the given time, which should be one that you
// trust, such as when the message was received, and not one from the message.
//
// h must be as it was decoded: the signature is checked against its raw bytes,
// and its fields against those.
func Verify(h *kuvert.Haendelsesbesked, slot Slot, signers []*x509.Certificate, at time.Time) (*x509.Certificate, error) {
	signer, err := verify(h, slot, signers, at)
	if err != nil {
		return nil, fmt.Errorf("signatur: %s: %w", slot, err)
	}
	return signer, nil
}

func verify(h *kuvert.Haendelsesbesked, slot Slot, signers []*x509.Certificate, at time.Time) (*x509.Certificate, error) {
	if slot != Beskedfordeler && slot != AfsenderSystem {
		return nil, fmt.Errorf("%w: the slot must be signatur.Beskedfordeler or signatur.AfsenderSystem", ErrUnsupported)
	}
	if len(slot.Signatures(h)) == 0 {
		return nil, ErrMissing
	}
	doc, err := parse(h)
	if err != nil {
		return nil, err
	}
	signer, err := doc.verify(slot, signers, at)
	// In a message that breaks the schema, an added element could change how the rest is read.
	for errors.Is(err, ErrAltered) && slot == AfsenderSystem && len(h.Deviations()) == 0 && doc.peelBrokerSlot() {
		signer, err = doc.verify(slot, signers, at)
	}
	return signer, err
}
