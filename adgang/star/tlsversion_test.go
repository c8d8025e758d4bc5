package star

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/sasl/oces"
)

func TestServerWithLessThanTLS12IsRefused(t *testing.T) {
	server := httptest.NewUnstartedServer(nil)
	server.TLS = &tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11}
	server.StartTLS()
	defer server.Close()
	certificate, err := oces.FromTLS(server.TLS.Certificates[0])
	if err != nil {
		t.Fatal(err)
	}
	client, err := NewClient(Config{URL: server.URL, Certificate: certificate})
	if err != nil {
		t.Fatal(err)
	}
	err = client.REST(WithCaller(t.Context(), Kommune("751", BatchJob("job", "job"))), http.MethodGet, "", nil, nil)
	if err == nil || !strings.Contains(err.Error(), "protocol version not supported") {
		t.Errorf("got %v", err)
	}
}
