// Package sts fetches tokens from KOMBIT's Security Token Service, over its
// REST interface with mutual TLS, and keeps them fresh.
//
// It follows what public clients send and read, and has never met the live service.
package sts

import (
	"context"
	"crypto/x509"
	"errors"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
)

const issuePath = "/runtime/api/rest/wstrust/v1/issue"

// The STS in KOMBIT's two environments.
const (
	ExtTestURL = "https://n2adgangsstyring.eksterntest-stoettesystemerne.dk" + issuePath
	ProdURL    = "https://n2adgangsstyring.stoettesystemerne.dk" + issuePath
)

// The entity IDs of Beskedfordeler's services, the same in both environments.
const (
	EntityModtag = "http://entityid.kombit.dk/service/bfo_modtag/2" // receiving
	EntityAfsend = "http://entityid.kombit.dk/service/bfo_afsend/2" // sending
)

// Config configures a [Client]. URL and Certificate are required.
type Config struct {
	// URL is [ExtTestURL], [ProdURL] or another https URL. One without a path gets the usual path.
	URL string
	// Certificate is the system's own, as registered in the administration module.
	Certificate *oces.Certificate
	// RootCAs verifies the server. The default is the system's roots.
	RootCAs *x509.CertPool
	// Signers, if any, are the certificates of which one must have signed each token.
	Signers []*x509.Certificate
	// Logger is told of renewals, and of failed ones. The default is [slog.Default].
	Logger *slog.Logger
}

// Client fetches and caches tokens. It is safe for concurrent use, and between
// fetches it has neither goroutines nor connections.
type Client struct {
	config Config
	fetch  func(context.Context, request) (*sasl.Token, error)

	mu      sync.Mutex
	sources map[subject]*source
}

// subject is what a token is asked for.
type subject struct{ cvr, entityID string }

// NewClient checks config. It dials nothing.
func NewClient(config Config) (*Client, error) {
	// The URL is not quoted, as it may hold a password.
	address, err := url.Parse(strings.TrimSpace(config.URL))
	switch {
	case config.URL == "":
		return nil, errors.New("sts: no URL is given; use sts.ExtTestURL or sts.ProdURL")
	case err != nil || address.Scheme != "https" || address.Hostname() == "":
		return nil, errors.New("sts: the URL must have the form https://host/path")
	case address.User != nil:
		return nil, errors.New("sts: the URL must hold no user or password; the certificate is the login")
	case config.Certificate == nil:
		return nil, errors.New("sts: no certificate is given; load one with oces.Load")
	}
	if address.Path == "" || address.Path == "/" {
		address.Path = issuePath
	}
	config.URL = address.String()
	config.Signers = slices.Clone(config.Signers)
	if config.Logger == nil {
		config.Logger = slog.Default()
	}
	c := &Client{config: config, sources: map[subject]*source{}}
	c.fetch = c.post
	return c, nil
}

// Source returns the tokens for one service, on behalf of the authority with
// the given CVR number. The same arguments give the same source, which is also
// a [sasl.Invalidator].
//
// A token is cached until 60 to 75 % of its life has passed, or the certificate
// is renewed. The next call then fetches one for all concurrent callers. If that
// fails, or takes more than 2 seconds or a third of the time that is left, they
// get the old token for as long as it is valid. After a failure the source backs
// off, however often it is called. An invalidated token is handed out again only
// if the fetch fails or takes more than 10 seconds.
func (c *Client) Source(cvr, entityID string) sasl.TokenSource {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := subject{strings.TrimSpace(cvr), strings.TrimSpace(entityID)}
	if c.sources[key] == nil {
		c.sources[key] = &source{client: c, subject: key}
	}
	return c.sources[key]
}

// Close ends any fetch that a slow STS has left running, and waits for it.
// Such a fetch also ends by itself, within 30 seconds. The client stays usable.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.sources {
		s.stop()
	}
}
