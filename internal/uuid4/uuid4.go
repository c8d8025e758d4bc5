// Package uuid4 writes version 4 UUIDs for the core. github.com/google/uuid
// imports net, which kuvert must not.
package uuid4

import (
	"crypto/rand"
	"fmt"
)

// New returns a random UUID.
func New() string {
	var b [16]byte
	_, _ = rand.Read(b[:]) // it never fails
	return Format(b)
}

// Format gives b the form of a random UUID, the one that every parser takes.
func Format(b [16]byte) string {
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
