// Package vltest runs the value-list service in process, on loopback and behind
// mutual TLS, for testing without access to KOMBIT's.
//
// It keeps its lists in memory, and its replies are valid under KOMBIT's
// schemas. Where those are silent it guesses: 40 is a bad request, 44 an unknown
// list and 49 a conflict or a change to a list that is out of use; adding what is
// there or removing what is not succeeds; a search matches exactly. It keeps no
// history, and FlytBeskedTilFejlkoe moves nothing.
package vltest

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/google/uuid"

	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste"
	"github.com/dueslag/dueslag/internal/mtlstest"
	"github.com/dueslag/dueslag/internal/soap"
)

const (
	path            = "/sts-bf-soap/StsbeskedfordelerImpl"
	aktoer          = "5e57a0c4-7e57-4a11-8a57-0000000000aa"
	maxRequestBytes = 64 << 20
)

// Options configures a [Server]. The zero value will do.
type Options struct {
	// Intercept sees each request before it is carried out, one at a time, and
	// may refuse it. A *vaerdiliste.Error with a StatusKode is answered as that
	// status, and any other error as a SOAP fault.
	Intercept func(Request) error
}

// Request is one call to the server.
type Request struct {
	Operation string   // as the WSDL names it: Laes, TilfoejVaerdier and so on
	Values    []string // those to add or remove
	Envelope  []byte
}

// Server is a running value-list service.
type Server struct {
	listener *mtlstest.Server

	turn      sync.Mutex // held for a whole request; apart from mu, so that Intercept can call Put
	intercept func(Request) error

	mu    sync.Mutex
	lists map[string]vaerdiliste.List
}

// Start starts a server with no lists.
func Start(options Options) (*Server, error) {
	s := &Server{intercept: options.Intercept, lists: make(map[string]vaerdiliste.List)}
	mux := http.NewServeMux()
	mux.HandleFunc("POST "+path, s.serve)
	var err error
	if s.listener, err = mtlstest.Start(mux); err != nil {
		return nil, err
	}
	return s, nil
}

// Close stops the server.
func (s *Server) Close() { s.listener.Close() }

// ClientConfig returns the configuration of a client that the server lets in.
func (s *Server) ClientConfig() vaerdiliste.Config {
	return vaerdiliste.Config{
		URL:         s.listener.URL + path,
		Certificate: s.listener.Certificate,
		RootCAs:     s.listener.RootCAs,
		Aktoer:      aktoer,
	}
}

// WriteFiles writes what another process needs to connect, as PEM files in dir:
// the client's certificate with its key, and the root to trust.
func (s *Server) WriteFiles(dir string) (certFile, caFile string, err error) {
	return s.listener.WriteFiles(dir)
}

// Put stores a list as it is, and returns its ID, which is new if it had none.
func (s *Server) Put(list vaerdiliste.List) (id string) {
	list.ID = cmp.Or(strings.ToLower(list.ID), uuid.NewString())
	list.Livscyklus = cmp.Or(list.Livscyklus, vaerdiliste.Opstaaet)
	list.Values = slices.Clone(list.Values)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lists[list.ID] = list
	return list.ID
}

// Get returns a list as the server holds it.
func (s *Server) Get(id string) (list vaerdiliste.List, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	list, ok = s.lists[strings.ToLower(id)]
	list.Values = slices.Clone(list.Values)
	return list, ok
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	status := http.StatusOK
	body, err := s.answer(r)
	if err != nil {
		status, body = http.StatusInternalServerError, soap.FaultBody("Client", soap.Scrub(err.Error()), nil)
	}
	envelope, err := soap.Envelope(body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", soap.ContentType)
	w.WriteHeader(status)
	_, _ = w.Write(envelope) // a client that hung up needs no answer
}

func (s *Server) answer(r *http.Request) (any, error) {
	envelope, err := soap.ReadAtMost(r.Body, maxRequestBytes)
	if err != nil {
		return nil, err
	}
	in, err := parseInput(envelope, r.Header)
	if err != nil {
		return nil, err
	}
	s.turn.Lock()
	defer s.turn.Unlock()
	if s.intercept != nil {
		err = s.intercept(Request{Operation: in.operation(), Values: slices.Clone(in.Values), Envelope: envelope})
	}
	out := newOutput(in)
	if err == nil {
		err = s.carryOut(in, out)
	}
	if refusal, ok := errors.AsType[*vaerdiliste.Error](err); ok && refusal.StatusKode != 0 {
		out = newOutput(in)
		out.Retur = standardRetur{StatusKode: refusal.StatusKode, FejlbeskedTekst: refusal.Message}
		return out, nil
	}
	return out, err
}
