package bftest

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
	"github.com/dueslag/dueslag/sasl/sts"
)

// TokenOptions describes a token. Nothing in it has to be known to the STS.
type TokenOptions struct {
	// Certificate is the holder's. Default: [Server.Certificate].
	Certificate *oces.Certificate
	// CVR is the authority. Default: [DefaultCVR].
	CVR string
	// Audience is the service's entity ID. Default: [sts.EntityModtag].
	Audience string
	// Lifetime is how long it lasts from now. A negative one makes a token
	// that expired that long ago. Default: that of [Options].
	Lifetime time.Duration
	// Size is what the token is padded to, in bytes. It is never under about
	// 6,400. Default: that of [Options].
	Size int
}

// IssueToken signs a token without a request to the STS.
func (s *Server) IssueToken(options TokenOptions) (*sasl.Token, error) {
	holder := cmp.Or(options.Certificate, s.Certificate()).Current().Leaf
	signed, _, err := s.issueToken(holder, options)
	if err != nil {
		return nil, fmt.Errorf("bftest: signing a token: %w", err)
	}
	return sasl.ParseToken(signed)
}

func (s *Server) issueToken(holder *x509.Certificate, options TokenOptions) (signed []byte, expiry time.Time, err error) {
	a := assertion{
		id:       "_" + uuid.NewString(),
		holder:   holder,
		cvr:      cmp.Or(options.CVR, DefaultCVR),
		audience: cmp.Or(options.Audience, sts.EntityModtag),
	}
	s.change(func() {
		s.liveTokens[a.id] = true
		a.issued = s.now()
		a.privileges = s.privileges(a.cvr, a.audience)
	})
	a.expires = a.issued.Add(cmp.Or(options.Lifetime, s.options.TokenLifetime))
	if options.Lifetime < 0 {
		a.issued = a.expires.Add(-s.options.TokenLifetime)
	}
	signed, err = a.sign(s.pki.signer, cmp.Or(options.Size, s.options.TokenSize))
	return signed, a.expires, err
}

// verifyToken reads a token as a client presents it, and checks its signature.
func (s *Server) verifyToken(presented string) (*sasl.Token, error) {
	if !strings.HasPrefix(strings.TrimSpace(presented), "<") {
		return nil, errors.New("the token is not XML: present the assertion itself, not its base64")
	}
	signer := s.SignerCertificate()
	token, err := sasl.VerifyToken([]byte(presented), []*x509.Certificate{signer}, time.Now())
	if err != nil {
		return nil, fmt.Errorf("the token does not bear this STS's signature: %w", err)
	}
	return token, nil
}

// checkToken judges what a verified token says. It does not rely on
// Token.Check, which is the client's side of the same question.
func (s *Server) checkToken(token *sasl.Token, holder *x509.Certificate, audiences ...string) error {
	now := s.now()
	switch {
	case !now.Before(token.NotOnOrAfter) || !s.liveTokens[token.ID]:
		return errors.New("the token has expired")
	case now.Before(token.NotBefore):
		return errors.New("the token is not valid yet")
	case !slices.ContainsFunc(token.Audience, func(a string) bool { return slices.Contains(audiences, a) }):
		return fmt.Errorf("the token's audience is %s, not %s", strings.Join(token.Audience, ", "), strings.Join(audiences, " or "))
	case !holder.Equal(token.Certificate):
		return errors.New("the token was issued to another certificate than the connection's")
	}
	return nil
}
