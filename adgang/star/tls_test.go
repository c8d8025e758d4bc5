package star

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/dueslag/dueslag/sasl/oces"
)

// Go's server cannot renegotiate, so that setting is read from the transport.
func TestServerThatOffersHTTP2GetsHTTP1AndMayRenegotiate(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprintf(w, "%q", r.Proto) }))
	server.EnableHTTP2 = true
	server.TLS = &tls.Config{NextProtos: []string{"h2", "http/1.1"}, ClientAuth: tls.RequireAnyClientCert}
	server.StartTLS()
	defer server.Close()
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	certificate, err := oces.FromTLS(server.TLS.Certificates[0])
	if err != nil {
		t.Fatal(err)
	}

	for name, lent := range map[string]*http.Client{
		"no HTTPClient":     nil,
		"bare transport":    {Transport: &http.Transport{}},
		"default transport": {Transport: http.DefaultTransport},
	} {
		config := Config{URL: server.URL, Certificate: certificate, RootCAs: roots, HTTPClient: lent}
		client, err := NewClient(config)
		if err != nil {
			t.Fatal(err)
		}
		var proto string
		ctx := WithCaller(t.Context(), Kommune("751", BatchJob("job", "job")))
		if err := client.REST(ctx, http.MethodGet, "", nil, &proto); err != nil || proto != "HTTP/1.1" {
			t.Errorf("%s: got %q, %v", name, proto, err)
		}
		base, err := config.baseTransport()
		if err != nil {
			t.Fatal(err)
		}
		if base.(*http.Transport).TLSClientConfig.Renegotiation == tls.RenegotiateNever {
			t.Errorf("%s: the server may not renegotiate", name)
		}
	}
}
