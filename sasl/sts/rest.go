package sts

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"time"

	"github.com/dueslag/dueslag/internal/handshake"
	"github.com/dueslag/dueslag/sasl"
)

const (
	maxReplyBytes = 1 << 20
	// lifetimeLayout is how the reply states the expiry, in UTC.
	lifetimeLayout = "01/02/2006 15:04:05"
)

// A request carries its own pair, so that TLS and UseKey agree during a renewal.
type request struct {
	subject
	pair *tls.Certificate
}

var cvrNumber = regexp.MustCompile(`^[0-9]{8}$`)

func (s subject) check() error {
	switch {
	case !cvrNumber.MatchString(s.cvr):
		return &Error{Message: "the CVR number must be the authority's eight digits, without DK or spaces"}
	case s.entityID == "":
		return &Error{Message: "no entity ID is given; use sts.EntityModtag or sts.EntityAfsend"}
	}
	return nil
}

func (r request) body() ([]byte, error) {
	var body struct {
		TokenType, RequestType, KeyType string
		AppliesTo                       struct{ EndpointReference struct{ Address string } }
		Anvenderkontekst                struct{ Cvr string }
		UseKey                          []byte
	}
	body.TokenType = "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV2.0"
	body.RequestType = "http://docs.oasis-open.org/ws-sx/ws-trust/200512/Issue"
	body.KeyType = "http://docs.oasis-open.org/ws-sx/ws-trust/200512/PublicKey"
	body.AppliesTo.EndpointReference.Address = r.entityID
	body.Anvenderkontekst.Cvr = r.cvr
	body.UseKey = r.pair.Leaf.Raw
	return json.Marshal(body)
}

// post asks the STS once.
func (c *Client) post(ctx context.Context, r request) (*sasl.Token, error) {
	if err := c.config.Certificate.Check(time.Now()); err != nil {
		return nil, err
	}
	body, err := r.body()
	if err != nil {
		return nil, fmt.Errorf("sts: %w", err)
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.config.URL, bytes.NewReader(body))
	if err != nil {
		return nil, fmt.Errorf("sts: %w", err)
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Accept", "application/json")

	// A bare transport follows no redirect.
	transport := c.transport(r.pair)
	defer transport.CloseIdleConnections()
	progress := handshake.Watch(transport.TLSClientConfig)
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return nil, explainTransport(req.URL.Host, err, progress.Agreed())
	}
	defer resp.Body.Close()
	reply, err := io.ReadAll(io.LimitReader(resp.Body, maxReplyBytes+1))
	reply = bytes.TrimPrefix(reply, []byte("\uFEFF"))
	switch {
	case resp.StatusCode != http.StatusOK:
		return nil, newError(resp.StatusCode, reply)
	case err != nil:
		return nil, explainTransport(req.URL.Host, err, progress.Agreed())
	case len(reply) > maxReplyBytes:
		return nil, errors.New("sts: the reply is larger than 1 MiB; check that the URL is that of the STS")
	}
	return c.readReply(reply)
}

// transport serves one request. Hours pass until the next, and a kept
// connection would go on presenting a certificate that has since been renewed.
func (c *Client) transport(pair *tls.Certificate) *http.Transport {
	config := c.config.Certificate.ClientTLS(c.config.RootCAs)
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair, nil }
	// IIS may ask for the certificate by renegotiating, which HTTP/2 forbids.
	config.Renegotiation = tls.RenegotiateOnceAsClient
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	return &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		TLSClientConfig:        config,
		Protocols:              &protocols,
		MaxResponseHeaderBytes: 64 << 10,
	}
}

func (c *Client) readReply(data []byte) (*sasl.Token, error) {
	var reply struct {
		RequestedSecurityToken struct{ Assertion string }
		Lifetime               json.RawMessage
	}
	if json.Unmarshal(data, &reply) != nil || reply.RequestedSecurityToken.Assertion == "" {
		if refusal := newError(http.StatusOK, data); refusal.Code != 0 {
			return nil, refusal
		}
		return nil, errors.New("sts: the reply is not JSON with a token; check that the URL is the STS's REST endpoint, ending in " + issuePath)
	}

	assertion := []byte(reply.RequestedSecurityToken.Assertion)
	var token *sasl.Token
	var err error
	if len(c.config.Signers) > 0 {
		token, err = sasl.VerifyToken(assertion, c.config.Signers, time.Now())
	} else {
		token, err = sasl.ParseToken(assertion)
	}
	if err != nil {
		return nil, fmt.Errorf("sts: the token in the reply: %w", err)
	}
	// The assertion's own expiry is preferred: it has a zone, and is what the broker reads.
	if token.NotOnOrAfter.IsZero() {
		var lifetime string
		if err = json.Unmarshal(reply.Lifetime, &lifetime); err == nil {
			token.NotOnOrAfter, err = time.Parse(lifetimeLayout, lifetime)
		}
		if err != nil {
			return nil, errors.New("sts: neither the token nor the reply says when it expires")
		}
	}
	return token, nil
}
