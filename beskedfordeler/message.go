package beskedfordeler

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"github.com/dueslag/dueslag/kuvert"
)

// A Message is a valid envelope, and how it got here. Its Raw method gives the
// bytes as they arrived.
type Message struct {
	*kuvert.Haendelsesbesked

	// Key is the same for each delivery of this message. Pass it on as an
	// idempotency key to whatever a plain handler calls.
	Key        Key
	Dueslag    string
	Properties Properties
	// Received is when this delivery arrived; in a replay, when the
	// quarantined one did.
	Received time.Time
	// Attempt counts from 1, and rises each time the handler has failed.
	Attempt int
	// Redelivered says that the broker has offered this delivery before.
	Redelivered bool
	// Pushed says that the broker posted it. A post does not say whether it is the first.
	Pushed bool
	// Replayed says that the message comes from the quarantine.
	Replayed bool
}

// A Key is a 128-bit digest that names a message or a quarantine entry.
//
// A message's key is made from its dueslag, BeskedId and TransaktionsId. Where
// either identifier is absent or empty, the content's fingerprint stands in.
// Keys are the same in every release.
type Key [16]byte

// ParseKey reads what [Key.String] writes.
func ParseKey(s string) (Key, error) {
	var k Key
	b, err := hex.DecodeString(s)
	if err != nil || len(b) != len(k) {
		return k, fmt.Errorf("%.40q is not a key: expected 32 hexadecimal digits", s)
	}
	return Key(b), nil
}

// String returns the key as 32 hexadecimal digits.
func (k Key) String() string { return hex.EncodeToString(k[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (k Key) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (k *Key) UnmarshalText(text []byte) (err error) {
	*k, err = ParseKey(string(text))
	return err
}

// digest frames each part with its length, so that no two lists hash alike.
// Users' stores hold its results: neither it nor its callers' parts may change.
func digest(parts ...string) Key {
	buf := make([]byte, 0, 256)
	for _, part := range parts {
		buf = append(binary.BigEndian.AppendUint32(buf, uint32(len(part))), part...)
	}
	sum := sha256.Sum256(buf)
	return Key(sum[:len(Key{})])
}

func claimFor(dueslag string, h *kuvert.Haendelsesbesked, beskedIDAlone bool) Claim {
	sum := h.Fingerprint()
	fingerprint := Key(sum[:len(Key{})])
	besked, transaktion := canonical(h.BeskedID), canonical(h.Beskedkuvert.Leveranceinformation.TransaktionsID)
	if beskedIDAlone {
		transaktion = ""
	}
	standIn := ""
	if besked == "" || (transaktion == "" && !beskedIDAlone) {
		standIn = string(fingerprint[:])
	}
	key := digest("key", dueslag, besked, transaktion, standIn)
	return Claim{Key: key, Fingerprint: fingerprint, ID: digest("claim", string(key[:]), string(fingerprint[:]))}
}

// bodyID names the quarantine entry of a message that never reached its claim.
// A forgery that fails a check must not stand in for the message that it copies.
func bodyID(dueslag string, body []byte) Key {
	sum := sha256.Sum256(body)
	return digest("body", dueslag, string(sum[:]))
}

func canonical(id kuvert.ID) string {
	if uuid, ok := id.UUID(); ok {
		return uuid
	}
	return id.Value()
}

// folded is the same for all spellings of an identifier.
func folded(id kuvert.ID) string { return strings.ToLower(canonical(id)) }

// firstObjektID prefers the object that the event is about to a related one.
func firstObjektID(m *Message) string {
	filter := &m.Beskedkuvert.Filtreringsdata
	for i := range filter.ObjektRegistrering {
		if id := folded(filter.ObjektRegistrering[i].ObjektID); id != "" {
			return id
		}
	}
	for i := range filter.RelateretObjekt {
		if id := folded(filter.RelateretObjekt[i].ObjektID); id != "" {
			return id
		}
	}
	return ""
}
