package bftest

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
)

const (
	pushNamespace = "urn:oio:sts:1.0.0"
	pushMaxReply  = 1 << 20
	pushTimeout   = time.Minute
)

// stopStatuses are the answers that end delivery from a dueslag.
var stopStatuses = []int{51, 53, 55}

// Push makes the broker post a dueslag's messages, one at a time, in place of
// waiting for a consumer. It presents [Server.BrokerCertificate].
//
// Status 20 counts as an ack. Statuses 51, 53 and 55 stop the dueslag until
// [Dueslag.Restore]. After any other outcome the same message is tried again.
type Push struct {
	// URL is the receiver's https address. Empty means no push.
	URL string
	// RootCAs verifies the receiver. Default: [Server.RootCAs].
	RootCAs *x509.CertPool
	// Pause is the wait before another try. Default: 50 milliseconds.
	Pause time.Duration
}

func (p Push) validate() error {
	if p == (Push{}) {
		return nil
	}
	if u, err := url.Parse(p.URL); err != nil || u.Scheme != "https" || u.Host == "" {
		return errors.New("bftest: Push.URL must be an https address: the broker pushes over mutual TLS only")
	}
	if p.Pause < 0 {
		return errors.New("bftest: Push.Pause cannot be negative: leave it at zero for the default")
	}
	return nil
}

// push runs until the server closes.
func (d *Dueslag) push() {
	s := d.server
	client := d.pushClient()
	for {
		changed := s.nextChange()
		var e *entry
		if locked(s, d.hasPushWork) {
			s.change(func() {
				if d.hasPushWork() {
					e = d.take()
				}
			})
		}
		var pause <-chan time.Time
		if e != nil {
			if d.pushOne(client, e) {
				continue
			}
			changed, pause = nil, time.After(cmp.Or(d.options.Push.Pause, 50*time.Millisecond))
		}
		select {
		case <-changed:
		case <-pause:
		case <-s.ctx.Done():
			return
		}
	}
}

func (d *Dueslag) hasPushWork() bool { return len(d.ready) > 0 && !d.stats.PushStopped }

func (d *Dueslag) pushClient() *http.Client {
	pki := d.server.pki
	return &http.Client{
		Timeout:       pushTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			DisableKeepAlives:   true, // nothing idles, for the user's leak check to find
			TLSHandshakeTimeout: patience,
			TLSClientConfig: &tls.Config{
				MinVersion:           tls.VersionTLS12,
				RootCAs:              cmp.Or(d.options.Push.RootCAs, pki.pool()),
				GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pki.broker, nil },
			},
		},
	}
}

func (d *Dueslag) pushOne(client *http.Client, e *entry) (delivered bool) {
	s := d.server
	status, err := d.post(client, e.body)
	if err == nil && status != statusOK {
		err = fmt.Errorf("StatusKode %d", status)
	}
	s.change(func() {
		if err == nil {
			e.ack()
			return
		}
		e.handBack()
		d.stats.PushStopped = slices.Contains(stopStatuses, status)
		d.stats.LastPushFailure = redact.Text(err.Error())
		s.options.Logger.Warn("push failed", "dueslag", d.ID(), "reason", d.stats.LastPushFailure, "stopped", d.stats.PushStopped)
	})
	return err == nil
}

// post returns the receiver's StatusKode. It insists on the reply's names and
// namespaces, which receivers have got wrong before.
func (d *Dueslag) post(client *http.Client, body []byte) (status int, err error) {
	request, err := http.NewRequestWithContext(d.server.ctx, http.MethodPost, d.options.Push.URL, bytes.NewReader(pushInput(body)))
	if err != nil {
		return 0, err
	}
	request.Header.Set("Content-Type", "application/xml")
	response, err := client.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("HTTP status %d, where every answer belongs in a 200", response.StatusCode)
	}
	var output struct {
		XMLName       xml.Name `xml:"urn:oio:sts:1.0.0 ModtagBeskedOutput"`
		StandardRetur struct {
			StatusKode *int `xml:"urn:oio:sagdok:3.0.0 StatusKode"`
		} `xml:"urn:oio:sagdok:3.0.0 StandardRetur"`
	}
	if err := xml.NewDecoder(io.LimitReader(response.Body, pushMaxReply)).Decode(&output); err != nil {
		return 0, fmt.Errorf("the answer is no ModtagBeskedOutput: %w", err)
	}
	if output.StandardRetur.StatusKode == nil {
		return 0, errors.New("the answer has no StandardRetur with a StatusKode in " + sagdokNamespace)
	}
	return *output.StandardRetur.StatusKode, nil
}

// pushInput wraps a message without parsing it, so that a broken one stays so.
func pushInput(body []byte) []byte {
	if isPushInput(body) {
		return body
	}
	body = bytes.TrimPrefix(body, []byte("\uFEFF"))
	var declaration []byte
	if end := bytes.Index(body, []byte("?>")); end >= 0 && bytes.HasPrefix(body, []byte("<?xml")) {
		declaration, body = body[:end+2], body[end+2:]
	}
	return fmt.Appendf(nil, `%s<sts:ModtagBeskedInput xmlns:sts="%s">%s</sts:ModtagBeskedInput>`, declaration, pushNamespace, body)
}

func isPushInput(body []byte) bool {
	decoder := xml.NewDecoder(bytes.NewReader(body))
	for {
		token, err := decoder.Token()
		if err != nil {
			return false
		}
		if root, ok := token.(xml.StartElement); ok {
			return root.Name == xml.Name{Space: pushNamespace, Local: "ModtagBeskedInput"}
		}
	}
}
