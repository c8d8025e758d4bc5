package star

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dueslag/dueslag/internal/handshake"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/internal/soap"
	"github.com/dueslag/dueslag/sasl/oces"
)

// transport is the one way out: every call is checked, bounded and audited here.
type transport struct {
	base          http.RoundTripper
	home          *url.URL
	certificate   *oces.Certificate // nil where base presents its own
	maxReplyBytes int64
	audit         func(context.Context, Record) error
}

// RoundTrip makes a REST call.
func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	body, err := drain(req.Body)
	if err != nil {
		return nil, err
	}
	m, err := metadataNow(req.Context())
	if err != nil {
		return nil, err
	}
	req = req.Clone(req.Context())
	if req.Header == nil {
		req.Header = make(http.Header)
	}
	if err := m.setHeaders(req.Header); err != nil {
		return nil, err
	}
	resp, _, err := t.exchange(req, body, m)
	return resp, err
}

func drain(body io.ReadCloser) ([]byte, error) {
	if body == nil {
		return nil, nil
	}
	defer body.Close()
	return io.ReadAll(body)
}

// exchange sends req with the given body, reads the whole reply, and audits both.
// A refusal is not its error, but stands in the record.
func (t *transport) exchange(req *http.Request, body []byte, m metadata) (*http.Response, Record, error) {
	if err := t.admit(req.URL); err != nil {
		return nil, Record{}, err
	}
	record := Record{
		Time: m.at, Caller: m.caller, CPR: m.cpr,
		Method: req.Method, URL: req.URL.Redacted(), Request: body,
		SOAPAction: strings.Trim(req.Header.Get("SOAPAction"), `"`), RequestID: req.Header.Get("x-requestId"),
	}
	resp, err := t.send(req, &record)
	if err != nil {
		err = t.explain(err)
		record.Err = err
	}
	if t.audit == nil {
		return resp, record, err
	}
	// A call that was cancelled must be recorded all the same.
	if auditErr := t.audit(context.WithoutCancel(req.Context()), record); auditErr != nil {
		return nil, record, errors.Join(fmt.Errorf("%w: %w", ErrAudit, redact.Error(auditErr)), record.Err)
	}
	return resp, record, err
}

func (t *transport) explain(err error) error {
	if errors.Is(err, soap.ErrTooLarge) {
		return fmt.Errorf("%w: %w: raise Config.MaxReplyBytes", ErrReply, err)
	}
	return fmt.Errorf("star: calling %s: %w", t.home.Host, redact.Error(handshake.Explain(err)))
}

func (t *transport) admit(u *url.URL) error {
	if origin(u) != origin(t.home) {
		return fmt.Errorf("%w: %s", ErrOtherHost, redact.Text(origin(u)))
	}
	if t.certificate == nil {
		return nil
	}
	return t.certificate.Check(time.Now())
}

func origin(u *url.URL) string {
	host := strings.ToLower(u.Host)
	if u.Scheme == "https" {
		host = strings.TrimSuffix(host, ":443")
	}
	return u.Scheme + "://" + host
}

func (t *transport) send(req *http.Request, record *Record) (*http.Response, error) {
	ctx := req.Context()
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, defaultTimeout)
		defer cancel()
	}
	out := req.WithContext(ctx)
	out.Body, out.ContentLength = http.NoBody, int64(len(record.Request))
	if len(record.Request) > 0 {
		out.Body = io.NopCloser(bytes.NewReader(record.Request))
	}
	resp, err := t.base.RoundTrip(out)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	record.HTTPStatus = resp.StatusCode
	record.Reply, err = soap.ReadAtMost(resp.Body, cmp.Or(t.maxReplyBytes, defaultMaxReplyBytes))
	if err != nil {
		return nil, err
	}
	record.Err = refusal(resp, record.Reply)
	resp.Request, resp.Body = req, io.NopCloser(bytes.NewReader(record.Reply))
	return resp, nil
}
