// Package star calls the services of STAR, the Danish Agency for Labour Market
// and Recruitment, under the security model that they share: a client
// certificate, and headers that say who calls, for which authority, and about
// which citizen.
//
// Put a [Caller] in the context with [WithCaller], and the citizen with
// [WithCPR]. Then use [Client.REST] or [Client.SOAP], or give
// [Client.Transport] to an HTTP client of your own. The operations and their
// bodies are yours to supply.
//
// The package has never met STAR's services. The REST headers follow STAR's
// written security model, and the SOAP headers the schemas of one WSDL from 2016.
package star

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dueslag/dueslag/internal/httppool"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/internal/soap"
	"github.com/dueslag/dueslag/sasl/oces"
)

const (
	defaultTimeout       = 2 * time.Minute
	defaultMaxReplyBytes = 16 << 20
)

// Config configures a [Client].
type Config struct {
	// URL is the https URL that paths are relative to. There is no default, and
	// no other host is ever called.
	URL string
	// Certificate is the system's OCES certificate. It may be nil only if
	// HTTPClient presents one itself. With it, calls use HTTP/1.1.
	Certificate *oces.Certificate
	// RootCAs verifies the server. Nil means the roots of HTTPClient, or the system's.
	RootCAs *x509.CertPool
	// HTTPClient lends its Transport and Timeout, and is not changed. Optional.
	// A call that has neither a timeout nor a deadline ends after two minutes.
	HTTPClient *http.Client
	// Audit is given the record of each call that was attempted, whatever its
	// outcome, before the caller sees the reply. It may run concurrently. Its
	// error fails the call with [ErrAudit].
	Audit func(context.Context, Record) error
	// MaxReplyBytes bounds a reply. Default 16 MiB.
	MaxReplyBytes int64
}

// Client calls the services on one of STAR's hosts. It is safe for concurrent
// use, by any number of callers.
type Client struct {
	transport *transport
	timeout   time.Duration
}

// NewClient checks config and dials nothing. The error wraps [ErrInvalid].
func NewClient(config Config) (*Client, error) {
	home, err := url.Parse(config.URL)
	if err != nil || home.Scheme != "https" || home.Hostname() == "" || home.RawQuery != "" {
		return nil, fmt.Errorf("%w: Config.URL must have the form https://host/path, and has no default", ErrInvalid)
	}
	if config.MaxReplyBytes < 0 {
		return nil, fmt.Errorf("%w: Config.MaxReplyBytes cannot be negative", ErrInvalid)
	}
	base, err := config.baseTransport()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	home.Path = cmp.Or(home.Path, "/")
	client := &Client{transport: &transport{
		base: httppool.New(base), home: home, certificate: config.Certificate, maxReplyBytes: config.MaxReplyBytes, audit: config.Audit,
	}}
	if config.HTTPClient != nil {
		client.timeout = config.HTTPClient.Timeout
	}
	return client, nil
}

func (c Config) baseTransport() (http.RoundTripper, error) {
	var given http.RoundTripper
	if c.HTTPClient != nil {
		given = c.HTTPClient.Transport
	}
	if c.Certificate == nil {
		if given == nil || c.RootCAs != nil {
			return nil, errors.New("Config.Certificate is not set: load it with oces.Load, or leave all of TLS to HTTPClient's Transport")
		}
		return given, nil
	}
	if given == nil {
		given = &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: 30 * time.Second}
	}
	base, ok := given.(*http.Transport)
	if !ok {
		return nil, errors.New("Config.Certificate needs an *http.Transport in HTTPClient: leave it out, and build your transport on Certificate.ClientTLS")
	}
	base = base.Clone()
	ours := c.Certificate.ClientTLS(c.RootCAs)
	base.TLSClientConfig = cmp.Or(base.TLSClientConfig, ours)
	base.TLSClientConfig.GetClientCertificate = ours.GetClientCertificate
	base.TLSClientConfig.RootCAs = cmp.Or(c.RootCAs, base.TLSClientConfig.RootCAs)
	base.TLSClientConfig.ClientSessionCache = nil // a shared session would resume under another certificate

	// Windows servers often ask for the certificate by renegotiating, which HTTP/2 forbids.
	base.TLSClientConfig.Renegotiation = cmp.Or(base.TLSClientConfig.Renegotiation, tls.RenegotiateOnceAsClient)
	base.TLSClientConfig.NextProtos = nil // Clone may have put h2 here
	base.TLSNextProto, base.Protocols = nil, new(http.Protocols)
	base.Protocols.SetHTTP1(true)
	return base, nil
}

// Transport returns a RoundTripper for REST calls, to use with a generated
// client or a plain http.Client. It presents the certificate, sets the headers
// from each request's context, and audits. A request or a redirect to another
// host fails with [ErrOtherHost]. [CheckResponse] turns a refusal into an error.
func (c *Client) Transport() http.RoundTripper { return c.transport }

// REST sends body as JSON and unmarshals the answer into reply. Either may be
// nil. The path is relative to Config.URL and may have a query. Redirects are
// not followed.
func (c *Client) REST(ctx context.Context, method, path string, body, reply any) error {
	m, err := metadataNow(ctx)
	if err != nil {
		return err
	}
	header := http.Header{"Accept": {"application/json"}}
	if err := m.setHeaders(header); err != nil {
		return err
	}
	var data []byte
	if body != nil {
		header.Set("Content-Type", "application/json; charset=utf-8")
		if data, err = marshalJSON(body); err != nil {
			return fmt.Errorf("%w: %w", ErrInvalid, redact.Error(err))
		}
	}
	_, answer, err := c.do(ctx, method, path, header, data, m)
	if err != nil || reply == nil {
		return err
	}
	if err := json.Unmarshal(withoutBOM(answer), reply); err != nil {
		return unreadable(err)
	}
	return nil
}

// marshalJSON refuses the invalid UTF-8 that json.Marshal silently replaces.
func marshalJSON(v any) ([]byte, error) {
	data, err := json.Marshal(v)
	if bytes.Contains(bytes.ReplaceAll(data, []byte(`\\`), nil), []byte(`\ufffd`)) {
		return nil, errors.New("the body holds text that is not UTF-8: convert it")
	}
	return data, err
}

// SOAP sends body, under STAR's two headers, and unmarshals the element
// in the answer's body into reply, which may be nil. Both are as encoding/xml
// takes them. The path is relative to Config.URL, and the action is the
// operation's SOAPAction. Redirects are not followed.
func (c *Client) SOAP(ctx context.Context, path, action string, body, reply any) error {
	m, err := metadataNow(ctx)
	if err != nil {
		return err
	}
	headers, err := m.caller.SOAPHeaders(m.at)
	if err != nil {
		return err
	}
	envelope, err := soap.Envelope(body, soap.Raw(headers))
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, redact.Error(err))
	}
	header, err := soap.HTTPHeader(action)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	contentType, answer, err := c.do(ctx, http.MethodPost, path, header, envelope, m)
	if err != nil {
		return err
	}
	message, err := soap.Parse(answer, contentType)
	if err == nil && reply != nil {
		err = message.Body(reply)
	}
	if err != nil {
		return unreadable(err)
	}
	return nil
}

func (c *Client) do(ctx context.Context, method, path string, header http.Header, body []byte, m metadata) (contentType string, reply []byte, err error) {
	target, err := c.resolve(path)
	if err != nil {
		return "", nil, err
	}
	if c.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.timeout)
		defer cancel()
	}
	req, err := http.NewRequestWithContext(ctx, method, target, nil)
	if err != nil {
		return "", nil, fmt.Errorf("%w: %w", ErrInvalid, redact.Error(err))
	}
	req.Header = header
	resp, record, err := c.transport.exchange(req, body, m)
	if err != nil {
		return "", nil, err
	}
	defer resp.Body.Close()
	return resp.Header.Get("Content-Type"), record.Reply, record.Err
}

func (c *Client) resolve(path string) (string, error) {
	ref, err := url.Parse(path)
	if err != nil || ref.Scheme != "" || ref.Host != "" || strings.ContainsAny(path, " #") || strings.Contains("/"+ref.Path+"/", "/../") {
		return "", fmt.Errorf("%w: the path must lie below Config.URL, with its values escaped as net/url does it", ErrInvalid)
	}
	target := *c.transport.home
	if ref.Path != "" {
		target = *target.JoinPath(ref.EscapedPath())
	}
	target.RawQuery = ref.RawQuery
	return target.String(), nil
}

func unreadable(cause error) error {
	return fmt.Errorf("%w: %w", ErrReply, redact.Error(cause))
}
