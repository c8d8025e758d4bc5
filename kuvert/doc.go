// Package kuvert reads, validates and writes Beskedfordeler's envelope, the
// Haendelsesbesked. It is pure Go and uses no network.
//
// [Decode] validates against the schema as it reads, and takes any spelling of
// the same XML: either root, any prefixes, comments, CDATA and the usual
// encodings. [Haendelsesbesked.UnmarshalPayload] fills a struct from the
// payload, whether that is inline or Base64. [New] builds a message and
// [Haendelsesbesked.Encode] writes it.
//
// Printing or logging a message, or any part of it, masks CPR numbers and leaves
// payloads out. The accessors, and json.Marshal of a whole message, do not.
package kuvert
