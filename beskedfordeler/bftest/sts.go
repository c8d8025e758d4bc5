package bftest

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"log/slog"
	"mime"
	"net"
	"net/http"
	"slices"

	"github.com/dueslag/dueslag/sasl/sts"
)

const (
	stsPath       = "/runtime/api/rest/wstrust/v1/issue"
	stsMaxRequest = 64 << 10

	tokenTypeSAML2   = "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV2.0"
	requestTypeIssue = "http://docs.oasis-open.org/ws-sx/ws-trust/200512/Issue"
	keyTypePublic    = "http://docs.oasis-open.org/ws-sx/ws-trust/200512/PublicKey"
)

// stsTerms are the members that a reply repeats from its request.
type stsTerms struct {
	TokenType, RequestType, KeyType string
	AppliesTo                       struct{ EndpointReference struct{ Address string } }
}

type stsRequest struct {
	stsTerms
	Anvenderkontekst struct{ Cvr string }
	UseKey           []byte
}

type stsReply struct {
	stsTerms
	RequestedSecurityToken struct{ Assertion []byte }
	Lifetime               string
}

// stsRefusal has one of the STS's own codes. The HTTP statuses are guesses.
type stsRefusal struct {
	status  int
	Code    int    `json:"code"`
	Message string `json:"message"`
}

func (s *Server) startSTS() {
	s.sts = &http.Server{
		Handler:     http.HandlerFunc(s.serveSTS),
		ReadTimeout: patience,
		ErrorLog:    slog.NewLogLogger(s.options.Logger.Handler(), slog.LevelWarn),
		// http.Server.Close does not wait for the connections' goroutines.
		ConnState: func(_ net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				s.running.Add(1)
			case http.StateClosed:
				s.running.Done()
			}
		},
	}
	s.running.Go(func() { _ = s.sts.Serve(tls.NewListener(s.stsListener, s.tls)) })
}

func (s *Server) serveSTS(w http.ResponseWriter, r *http.Request) {
	var down bool
	s.change(func() {
		s.stats.STSRequests++
		down = s.faults.stsDown
		w.Header().Set("Date", s.now().UTC().Format(http.TimeFormat))
	})
	if down {
		http.Error(w, "Service Unavailable", http.StatusServiceUnavailable)
		return
	}

	w.Header().Set("Content-Type", "application/json; charset=utf-8")
	r.Body = http.MaxBytesReader(w, r.Body, stsMaxRequest)
	reply, refusal := s.answerSTS(r)
	if refusal != nil {
		s.options.Logger.Warn("token request refused", "code", refusal.Code, "reason", refusal.Message)
		w.WriteHeader(refusal.status)
		_ = json.NewEncoder(w).Encode(refusal)
		return
	}
	s.change(func() { s.stats.TokensIssued++ })
	_ = json.NewEncoder(w).Encode(reply)
}

func (s *Server) answerSTS(r *http.Request) (*stsReply, *stsRefusal) {
	caller := r.TLS.PeerCertificates[0]
	request, refusal := readSTSRequest(r, caller)
	if refusal != nil {
		return nil, refusal
	}
	options := TokenOptions{CVR: request.Anvenderkontekst.Cvr, Audience: request.AppliesTo.EndpointReference.Address}
	if refusal := s.checkRegistration(caller, options); refusal != nil {
		return nil, refusal
	}
	signed, expiry, err := s.issueToken(caller, options)
	if err != nil {
		return nil, &stsRefusal{http.StatusInternalServerError, 100, "signing failed: " + err.Error()}
	}
	reply := &stsReply{stsTerms: request.stsTerms, Lifetime: expiry.UTC().Format("01/02/2006 15:04:05")}
	reply.RequestedSecurityToken.Assertion = signed
	return reply, nil
}

func readSTSRequest(r *http.Request, caller *x509.Certificate) (*stsRequest, *stsRefusal) {
	if r.URL.Path != stsPath {
		return nil, &stsRefusal{http.StatusNotFound, 104, "no such endpoint: tokens are issued at " + stsPath}
	}
	var request stsRequest
	var flaw string
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	switch {
	case r.Method != http.MethodPost || mediaType != "application/json":
		flaw = "the request must be a POST of application/json"
	case json.NewDecoder(r.Body).Decode(&request) != nil:
		flaw = "the body is not a token request in JSON of at most 64 KiB"
	case request.TokenType != tokenTypeSAML2:
		flaw = "TokenType must be " + tokenTypeSAML2
	case request.RequestType != requestTypeIssue:
		flaw = "RequestType must be " + requestTypeIssue
	case request.KeyType != keyTypePublic:
		flaw = "KeyType must be " + keyTypePublic
	case !bytes.Equal(request.UseKey, caller.Raw):
		flaw = "UseKey must be the base64 of the TLS client certificate"
	default:
		return &request, nil
	}
	return nil, &stsRefusal{http.StatusBadRequest, 103, flaw}
}

func (s *Server) checkRegistration(caller *x509.Certificate, wanted TokenOptions) *stsRefusal {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !s.registered[string(caller.Raw)]:
		return &stsRefusal{http.StatusBadRequest, 5607, "the certificate belongs to no registered system"}
	case wanted.Audience != sts.EntityModtag && wanted.Audience != sts.EntityAfsend:
		return &stsRefusal{http.StatusBadRequest, 5002, "no service is registered under that entity ID"}
	case !slices.ContainsFunc(s.dueslag, func(d *Dueslag) bool { return d.options.CVR == wanted.CVR }):
		return &stsRefusal{http.StatusBadRequest, 5015, "the CVR number is not a known context for this system"}
	}
	return nil
}
