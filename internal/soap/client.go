// Package soap makes SOAP 1.1 calls in the document/literal style.
//
// Headers and bodies are values that encoding/xml can marshal, or [Raw]. No
// error of this package shows a CPR number or one of a request's secrets.
package soap

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/dueslag/dueslag/internal/handshake"
)

// ContentType is the media type of what [Envelope] returns.
const ContentType = "text/xml; charset=utf-8"

// DefaultMaxReplyBytes bounds a reply unless the client says otherwise.
const DefaultMaxReplyBytes = 4 << 20

// defaultTimeout ends a call that neither its context nor its client bounds.
const defaultTimeout = 2 * time.Minute

// Client calls one endpoint. It is safe for concurrent use.
type Client struct {
	URL           string       // must pass [CheckURL]
	HTTP          *http.Client // nil means http.DefaultClient; redirects are never followed
	MaxReplyBytes int64        // zero means DefaultMaxReplyBytes
}

// Request is one call.
type Request struct {
	Action  string // the SOAPAction, unquoted; may be empty
	Headers []any
	Body    any
	Secrets []string // masked wherever a reply echoes them into an error
}

// Call sends req and unmarshals the element in the reply's body into
// reply, unless that is nil. A fault gives a [*Fault] whatever the HTTP status,
// and any other status outside 2xx an [*HTTPError].
func (c Client) Call(ctx context.Context, req Request, reply any) error {
	err := c.call(ctx, req, reply)
	if fault, ok := errors.AsType[*Fault](err); ok {
		fault.Code, fault.Reason = Scrub(fault.Code, req.Secrets...), Scrub(fault.Reason, req.Secrets...)
		return fault
	}
	if err != nil {
		return &scrubbedError{text: Scrub(err.Error(), req.Secrets...), cause: err}
	}
	return nil
}

func (c Client) call(ctx context.Context, req Request, reply any) error {
	if err := CheckURL(c.URL); err != nil {
		return err
	}
	header, err := HTTPHeader(req.Action)
	if err != nil {
		return err
	}
	envelope, err := Envelope(req.Body, req.Headers...)
	if err != nil {
		return err
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, c.URL, bytes.NewReader(envelope))
	if err != nil {
		return err
	}
	post.Header = header

	resp, err := Do(c.HTTP, post)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	message, err := Read(resp.Body, resp.Header.Get("Content-Type"), c.MaxReplyBytes)
	if err == nil {
		if fault := message.Fault(); fault != nil {
			fault.HTTPStatus = resp.StatusCode
			return fault
		}
	}
	switch {
	case resp.StatusCode/100 != 2:
		return &HTTPError{StatusCode: resp.StatusCode}
	case err != nil || reply == nil:
		return err
	}
	return message.Body(reply)
}

// HTTPHeader returns the HTTP header of a call with the given SOAPAction.
func HTTPHeader(action string) (http.Header, error) {
	if strings.ContainsAny(action, `"\`) || strings.ContainsFunc(action, unicode.IsControl) {
		return nil, errors.New("a SOAPAction cannot hold a quotation mark, a backslash or a control character")
	}
	header := http.Header{"Content-Type": {ContentType}}
	header.Set("SOAPAction", `"`+action+`"`)
	return header, nil
}

// Do sends req through client, or http.DefaultClient for nil, without following
// redirects. Its errors leave out the URL, whose query may hold a secret.
func Do(client *http.Client, req *http.Request) (*http.Response, error) {
	direct := *cmp.Or(client, http.DefaultClient)
	direct.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	if _, bounded := req.Context().Deadline(); !bounded && direct.Timeout == 0 {
		direct.Timeout = defaultTimeout
	}
	resp, err := direct.Do(req)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return nil, fmt.Errorf("calling %s: %w", req.URL.Host, handshake.Explain(withURL.Err))
	}
	return resp, err
}

// CheckURL accepts an https URL, or an http URL on loopback, where tests and
// TLS proxies listen.
func CheckURL(rawURL string) error {
	if rawURL == "" {
		return errors.New("no URL is set, and there is no default: name the service's endpoint")
	}
	u, err := url.Parse(rawURL)
	if err != nil || u.Hostname() == "" || (u.Scheme != "https" && u.Scheme != "http") {
		return errors.New("the URL must have the form https://host/path")
	}
	if u.Scheme == "https" || strings.EqualFold(u.Hostname(), "localhost") {
		return nil
	}
	if addr, err := netip.ParseAddr(u.Hostname()); err != nil || !addr.IsLoopback() {
		return errors.New("the URL must use https: plain http is allowed on loopback only")
	}
	return nil
}

// ReadAtMost reads all of r, or fails with [ErrTooLarge] once r has given more
// than limit bytes. Zero means [DefaultMaxReplyBytes].
func ReadAtMost(r io.Reader, limit int64) ([]byte, error) {
	limit = cmp.Or(limit, DefaultMaxReplyBytes)
	data, err := io.ReadAll(io.LimitReader(r, max(limit, limit+1))) // max guards against overflow
	if err != nil {
		return nil, fmt.Errorf("reading the reply: %w", err)
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%w: the limit is %d bytes", ErrTooLarge, limit)
	}
	return data, nil
}
