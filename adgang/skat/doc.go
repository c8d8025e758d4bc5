// Package skat is a client for the single-sign-on sessions of SKAT, the Danish
// tax authority: the [Session] itself, and the services Hent, Opdater and Slet.
//
// It follows SKAT's service descriptions of May 2012 and has never met the live
// service, which may have changed or closed since. The descriptions give neither
// an endpoint nor the namespace of the operations, so the caller supplies both.
// SOAP 1.1 and the Kontekst element are taken from SKAT's other services.
//
// SKAT's example sessions disagree with the descriptions. This package reads
// both forms, and writes that of the descriptions.
package skat
