package sts

import (
	"crypto/tls"
	"testing"

	"github.com/dueslag/dueslag/internal/testing/signtest"
	"github.com/dueslag/dueslag/sasl/internal/fixture"
	"github.com/dueslag/dueslag/sasl/oces"
)

// Go's TLS server cannot renegotiate, so the setting is what there is to test.
func TestTheSTSMayRenegotiateOnce(t *testing.T) {
	certificate := signtest.Must(oces.FromTLS(fixture.Issue("System", nil).TLS()))
	client := signtest.Must(NewClient(Config{URL: "https://127.0.0.1", Certificate: certificate}))
	if got := client.transport(certificate.Current()).TLSClientConfig.Renegotiation; got != tls.RenegotiateOnceAsClient {
		t.Errorf("Renegotiation is %v", got)
	}
}
