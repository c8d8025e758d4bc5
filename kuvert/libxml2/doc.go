// Package libxml2 validates envelopes and payloads against any XSD files, with
// the system's libxml2. It is empty unless built with cgo and -tags libxml2,
// which on Debian needs the packages libxml2-dev and pkg-config.
//
// Package kuvert validates the envelope by itself. This one is for a payload's
// schema, or for KOMBIT's own files.
//
// Nothing is fetched from a network, and a document with a DOCTYPE is refused,
// so no entity is expanded. libxml2 can turn the network off only for the whole
// process, and importing this package does so.
package libxml2
