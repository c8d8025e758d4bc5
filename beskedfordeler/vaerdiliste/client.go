// Package vaerdiliste keeps Beskedfordeler's value lists: named sets of values,
// such as CPR numbers, that a dueslag's subscription filters on.
//
// Most programs need only [Client.Sync]. Package vltest has a server to test
// against.
//
// The requests are valid under KOMBIT's schemas, but the package has never met
// the live service.
package vaerdiliste

import (
	"cmp"
	"context"
	"crypto/x509"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/dueslag/dueslag/internal/soap"
	"github.com/dueslag/dueslag/sasl/oces"
)

// The service's addresses in KOMBIT's external test and in production.
const (
	ExtTestURL = "https://beskedfordeler.eksterntest-stoettesystemerne.dk/sts-bf-soap/StsbeskedfordelerImpl"
	ProdURL    = "https://beskedfordeler.stoettesystemerne.dk/sts-bf-soap/StsbeskedfordelerImpl"
)

const (
	defaultChunkSize     = 1000
	defaultTimeout       = 2 * time.Minute
	defaultMaxReplyBytes = 64 << 20

	namespace    = "urn:oio:sts:beskedfordeler:vaerdiliste:1.0.0"
	actionPrefix = "http://kombit.dk/sts/beskedfordeler/"
	statusOK     = 20
)

// Config configures a [Client]. URL and Certificate are required.
type Config struct {
	// URL is [ExtTestURL], [ProdURL] or another https URL. There is no default.
	URL string
	// Certificate identifies the calling system. No token is involved.
	Certificate *oces.Certificate
	// RootCAs verifies the server. Nil means the system's roots.
	RootCAs *x509.CertPool
	// Aktoer is the calling system's UUID. Only Create, Import and Update need
	// it: they name it as the author of the list.
	Aktoer string

	// ChunkSize is the most values that one request adds or removes. Default 1,000.
	ChunkSize int
	// Timeout bounds each request. Default two minutes.
	Timeout time.Duration
	// MaxReplyBytes bounds a reply, and so the size of a list. Default 64 MiB.
	MaxReplyBytes int64
}

// Client calls the value-list service. It is safe for concurrent use, keeps no
// connection between calls, and never repeats a request by itself.
type Client struct {
	service     soap.Client
	certificate *oces.Certificate
	aktoer      string
	chunkSize   int
}

// NewClient checks the configuration. It dials nothing.
func NewClient(config Config) (*Client, error) {
	if err := config.validate(); err != nil {
		return nil, fmt.Errorf("vaerdiliste: %w", err)
	}
	return &Client{
		service: soap.Client{
			URL:           config.URL,
			MaxReplyBytes: cmp.Or(config.MaxReplyBytes, defaultMaxReplyBytes),
			HTTP: &http.Client{
				Timeout: cmp.Or(config.Timeout, defaultTimeout),
				Transport: &http.Transport{
					Proxy:             http.ProxyFromEnvironment,
					TLSClientConfig:   config.Certificate.ClientTLS(config.RootCAs),
					DisableKeepAlives: true, // nothing to close, and a renewed certificate counts at once
				},
			},
		},
		certificate: config.Certificate,
		aktoer:      strings.ToLower(config.Aktoer),
		chunkSize:   cmp.Or(config.ChunkSize, defaultChunkSize),
	}, nil
}

func (c Config) validate() error {
	switch {
	case c.URL == "":
		return errors.New("Config.URL is not set: use ExtTestURL or ProdURL")
	case soap.CheckURL(c.URL) != nil || !strings.HasPrefix(strings.ToLower(c.URL), "https:"):
		return errors.New("Config.URL must have the form https://host/path")
	case c.Certificate == nil:
		return errors.New("Config.Certificate is not set: load the system's certificate with oces.Load")
	case c.Aktoer != "" && !uuidPattern.MatchString(c.Aktoer):
		return errors.New("Config.Aktoer must be the calling system's UUID")
	case c.ChunkSize < 0 || c.Timeout < 0 || c.MaxReplyBytes < 0:
		return errors.New("Config.ChunkSize, Timeout and MaxReplyBytes cannot be negative")
	}
	return nil
}

// do carries out the list operation that the WSDL knows by the given name.
func (c *Client) do(ctx context.Context, operation string, request input) (*output, error) {
	request.XMLName = xml.Name{Space: namespace, Local: operation + "Input"}
	return c.call(ctx, operation, "vaerdiliste/"+strings.ToLower(operation), request)
}

// call carries out one operation, and succeeds only on status 20.
func (c *Client) call(ctx context.Context, operation, action string, request any) (*output, error) {
	var reply output
	err := c.certificate.Check(time.Now())
	if err == nil {
		err = c.service.Call(ctx, soap.Request{Action: actionPrefix + action, Body: request}, &reply)
	}
	if err == nil {
		err = reply.refusal()
	}
	if err != nil {
		return nil, explain(operation, err)
	}
	return &reply, nil
}
