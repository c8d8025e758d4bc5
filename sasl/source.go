package sasl

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/dueslag/dueslag/internal/textfile"
)

// ErrNoRenewal means that a source will never have another token, so that
// asking again is of no use.
var ErrNoRenewal = errors.New("a static token cannot be renewed")

// TokenSource supplies the token for each login. It is safe for concurrent use.
type TokenSource interface {
	Token(ctx context.Context) (*Token, error)
}

// Invalidator is a [TokenSource] with a cache that can be told of a refusal.
type Invalidator interface {
	// Invalidate makes the next call to Token fetch anew, if refused is still
	// the cached token.
	Invalidate(refused *Token)
}

// Static returns a source of the one token t. Once t has expired, its error is
// both [ErrExpired] and [ErrNoRenewal].
func Static(t *Token) TokenSource { return staticSource{t} }

type staticSource struct{ token *Token }

func (s staticSource) Token(ctx context.Context) (*Token, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if s.token == nil {
		return nil, fmt.Errorf("sasl: Static was given no token, and %w", ErrNoRenewal)
	}
	if err := s.token.Check(nil, time.Now()); err != nil {
		return nil, fmt.Errorf("%w (%w)", err, ErrNoRenewal)
	}
	return s.token, nil
}

// File returns a source that reads path on each call, so that another process
// can renew the token. The file holds anything that [ParseToken] reads. With
// signers, the token must be signed by one of them.
//
// An expired token is returned like any other: see [Token.Check].
func File(path string, signers ...*x509.Certificate) TokenSource {
	return &fileSource{path, signers}
}

type fileSource struct {
	path    string
	signers []*x509.Certificate
}

func (s *fileSource) Token(ctx context.Context) (*Token, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	data, err := textfile.Read(s.path)
	if err != nil {
		return nil, fmt.Errorf("sasl: cannot read the token file: %w", err)
	}
	var token *Token
	if len(s.signers) > 0 {
		token, err = VerifyToken(data, s.signers, time.Now())
	} else {
		token, err = ParseToken(data)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.path, err)
	}
	return token, nil
}
