package vaerdiliste_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste"
	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste/vltest"
	"github.com/dueslag/dueslag/internal/mtlstest"
	"github.com/dueslag/dueslag/internal/soap"
	"github.com/dueslag/dueslag/internal/testing/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	someID  = "0b6f1c2e-aaaa-4bbb-8ccc-00000000000d"
	otherID = "0b6f1c2e-aaaa-4bbb-8ccc-00000000000e"
)

// fixture is a client and a server that validates and records each request.
type fixture struct {
	*vaerdiliste.Client
	server *vltest.Server

	mu       sync.Mutex
	requests []vltest.Request
}

// start gives the client chunks of three values. A nil intercept lets all through.
func start(t *testing.T, intercept func(vltest.Request) error) *fixture {
	t.Helper()
	f := &fixture{}
	validate := officialSchema(t)
	f.server = must(vltest.Start(vltest.Options{Intercept: func(r vltest.Request) error {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.requests = append(f.requests, r)
		if err := validate(r.Envelope); err != nil {
			t.Errorf("%s: %v", r.Operation, err)
			return err
		}
		if intercept == nil {
			return nil
		}
		return intercept(r)
	}}))
	t.Cleanup(f.server.Close)
	config := f.server.ClientConfig()
	config.ChunkSize = 3
	f.Client = must(vaerdiliste.NewClient(config))
	return f
}

// calls returns, and forgets, the requests so far, as "Laes FjernVaerdier[a b]".
func (f *fixture) calls() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	var calls []string
	for _, r := range f.requests {
		calls = append(calls, strings.TrimSuffix(fmt.Sprint(r.Operation, r.Values), "[]"))
	}
	f.requests = nil
	return strings.Join(calls, " ")
}

func (f *fixture) values(id string) []string {
	list, _ := f.server.Get(id)
	return slices.Sorted(slices.Values(list.Values))
}

// envelopeSchema hands the body of an envelope to KOMBIT's schemas.
const envelopeSchema = `<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="` + soap.Namespace + `" elementFormDefault="qualified">
<import namespace="urn:oio:sts:beskedfordeler:vaerdiliste:1.0.0" schemaLocation="%[1]s/VaerdilisteOperationer.xsd"/>
<import namespace="urn:oio:sts:beskedfordeler:1.0.0" schemaLocation="%[1]s/BeskedfordelerOperationer.xsd"/>
<element name="Envelope"><complexType><sequence><element name="Body"><complexType><sequence>
<any processContents="strict"/>
</sequence></complexType></element></sequence></complexType></element></schema>`

// officialSchema returns a check of SOAP envelopes. Without xmllint or the
// schemas, a subtest skips to say so, and the check passes everything.
func officialSchema(t *testing.T) func(envelope []byte) error {
	var xmllint, schemas string
	t.Run("official schema", func(t *testing.T) {
		xmllint = testenv.Tool(t, "xmllint", "libxml2-utils")
		schemas = testenv.Reference(t, "schemas/xsd")
	})
	if schemas == "" {
		return func([]byte) error { return nil }
	}
	location := url.URL{Path: filepath.ToSlash(must(filepath.Abs(schemas)))}
	schema := filepath.Join(t.TempDir(), "envelope.xsd")
	if err := os.WriteFile(schema, fmt.Appendf(nil, envelopeSchema, location.EscapedPath()), 0o600); err != nil {
		t.Fatal(err)
	}
	return func(envelope []byte) error {
		cmd := exec.Command(xmllint, "--nonet", "--noout", "--schema", schema, "-")
		cmd.Stdin = strings.NewReader(string(envelope))
		if report, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("xmllint: %w: %s", err, report)
		}
		return nil
	}
}

// scripted returns a client whose server gives the bodies in turn, and then the last for good.
func scripted(t *testing.T, status int, bodies ...string) *vaerdiliste.Client {
	t.Helper()
	var mu sync.Mutex
	server := must(mtlstest.Start(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Content-Type", soap.ContentType)
		w.WriteHeader(status)
		_, _ = w.Write(must(soap.Envelope(soap.Raw(bodies[0]))))
		bodies = bodies[min(1, len(bodies)-1):]
	})))
	t.Cleanup(server.Close)
	return must(vaerdiliste.NewClient(vaerdiliste.Config{
		URL: server.URL, Certificate: server.Certificate, RootCAs: server.RootCAs, Aktoer: someID, MaxReplyBytes: 4096,
	}))
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
