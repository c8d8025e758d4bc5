package sts_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/dueslag/dueslag/internal/testing/signtest"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/internal/fixture"
	"github.com/dueslag/dueslag/sasl/oces"
	"github.com/dueslag/dueslag/sasl/sts"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var system = fixture.Issue("System", nil)

// start runs an STS that asks for a client certificate, and offers HTTP/2.
func start(handler http.HandlerFunc, clientAuth tls.ClientAuthType) (*httptest.Server, sts.Config) {
	server := httptest.NewUnstartedServer(handler)
	server.TLS = &tls.Config{ClientAuth: clientAuth, ClientCAs: x509.NewCertPool(), NextProtos: []string{"h2", "http/1.1"}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	return server, sts.Config{URL: server.URL, RootCAs: roots, Certificate: signtest.Must(oces.FromTLS(system.TLS()))}
}

func serve(t *testing.T, handler http.HandlerFunc) sts.Config {
	server, config := start(handler, tls.RequireAnyClientCert)
	t.Cleanup(server.Close)
	return config
}

func respond(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

func b64(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) }

func reply(assertion string) string {
	return `{"RequestedSecurityToken":{"Assertion":"` + b64(assertion) + `"},"Lifetime":"07/26/2099 17:14:39"}`
}

func fresh() string { return fixture.Assertion(system.Cert, sts.EntityModtag, time.Now(), 8*time.Hour) }

func fetch(t *testing.T, config sts.Config) (*sasl.Token, error) {
	return signtest.Must(sts.NewClient(config)).Source("12345678", sts.EntityModtag).Token(t.Context())
}

func TestRequestAndReply(t *testing.T) {
	assertion := fixture.Sign(signtest.Trusted(), fresh())
	config := serve(t, func(w http.ResponseWriter, r *http.Request) {
		head := fmt.Sprintln(r.Proto, r.Method, r.URL, r.Header.Get("Content-Type"), r.TLS.PeerCertificates[0].Subject)
		if head != "HTTP/1.1 POST /runtime/api/rest/wstrust/v1/issue application/json CN=System\n" {
			t.Error(head)
		}
		var got map[string]any
		if err := json.NewDecoder(r.Body).Decode(&got); err != nil {
			t.Error(err)
		}
		if diff := cmp.Diff(map[string]any{
			"TokenType":        "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV2.0",
			"RequestType":      "http://docs.oasis-open.org/ws-sx/ws-trust/200512/Issue",
			"KeyType":          "http://docs.oasis-open.org/ws-sx/ws-trust/200512/PublicKey",
			"AppliesTo":        map[string]any{"EndpointReference": map[string]any{"Address": sts.EntityModtag}},
			"Anvenderkontekst": map[string]any{"Cvr": "12345678"},
			"UseKey":           b64(string(system.Cert.Raw)),
		}, got); diff != "" {
			t.Error(diff)
		}
		fmt.Fprint(w, "\uFEFF"+reply(assertion))
	})
	config.Signers = signtest.Trusted().Pins()
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())

	client := signtest.Must(sts.NewClient(config))
	source := client.Source("12345678", sts.EntityModtag)
	token, err := source.Token(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if string(token.Assertion()) != assertion || token.NotOnOrAfter.Sub(token.NotBefore) != 8*time.Hour {
		t.Errorf("got %v", token)
	}
	if fixture.Leaks(source, fixture.Secret) || fixture.Leaks(client, fixture.Secret) {
		t.Error("the cache leaks")
	}
}

func TestLifetimeStandsInForAMissingExpiry(t *testing.T) {
	token, err := fetch(t, serve(t, respond(200, reply("<Assertion/>"))))
	if err != nil || !token.NotOnOrAfter.Equal(time.Date(2099, 7, 26, 17, 14, 39, 0, time.UTC)) {
		t.Errorf("got %v, %v", token, err)
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct {
		status    int
		body      string
		code      int
		permanent bool
		want      string
	}{
		{400, `{"code":5015,"message":"no context"}`, 5015, true, `"no context"): the CVR number is unknown`},
		{500, `{"Code":"5607","Message":null}`, 5607, true, "no registered system"},
		{200, `{"code":5002,"message":{}}`, 5002, true, "entity ID"},
		{400, `{"code":130}`, 130, false, "database"},
		{400, `{"code":9,"message":"odd\u001b[2J\n0101901234"}`, 9, true, `odd\x1b[2J **********`},
		{400, `"only text"`, 0, true, "only text"},
		{403, `<html>` + fixture.Secret, 0, true, "access is denied"},
		{404, ``, 0, true, "no STS at this URL"},
		{429, `slow down`, 0, false, "slow down"},
		{503, strings.Repeat("æ ", 1<<20), 0, false, "down or busy"},
		{500, "echo " + fresh(), 0, false, `"echo …"`},
		{500, "echo " + b64(fresh()), 0, false, `"echo …"`},
	} {
		_, err := fetch(t, serve(t, respond(c.status, c.body)))
		refusal, ok := errors.AsType[*sts.Error](err)
		if !ok || refusal.HTTPStatus != c.status || refusal.Code != c.code || refusal.Permanent() != c.permanent ||
			!strings.Contains(err.Error(), c.want) || len(err.Error()) > 600 || fixture.Leaks(err, fixture.Secret) {
			t.Errorf("%d %.40s: got %.700v", c.status, c.body, err)
		}
	}
}

func TestUselessReplies(t *testing.T) {
	for want, handler := range map[string]http.HandlerFunc{
		"not JSON with a token": respond(200, "<html>"),
		"not a token":           respond(200, reply("<html/>")),
		"when it expires":       respond(200, `{"RequestedSecurityToken":{"Assertion":"`+b64("<Assertion/>")+`"}}`),
		"another certificate":   respond(200, reply(fixture.Assertion(fixture.Issue("Other", nil).Cert, "", time.Now(), time.Hour))),
		"connection failed": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "9000")
			fmt.Fprint(w, "{")
		},
		"larger than 1 MiB": func(w http.ResponseWriter, _ *http.Request) {
			for err := error(nil); err == nil; {
				_, err = w.Write(make([]byte, 1<<16))
			}
		},
	} {
		if _, err := fetch(t, serve(t, handler)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	config := serve(t, respond(200, reply(fixture.Sign(signtest.Stranger(), fresh()))))
	config.Signers = signtest.Trusted().Pins()
	if _, err := fetch(t, config); !errors.Is(err, sasl.ErrSignature) {
		t.Errorf("another signer: %v", err)
	}
}

func TestRedirectIsNotFollowed(t *testing.T) {
	var requests atomic.Int32
	_, err := fetch(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
	}))
	if err == nil || !strings.Contains(err.Error(), "redirects") || requests.Load() != 1 {
		t.Errorf("got %v after %d requests", err, requests.Load())
	}
}

func TestConnectionFailuresAreExplained(t *testing.T) {
	good := serve(t, respond(200, reply(fresh())))
	plain := httptest.NewServer(http.NotFoundHandler())
	defer plain.Close()
	strict, refusing := start(respond(200, ""), tls.RequireAndVerifyClientCert)
	defer strict.Close()
	strict.TLS.MaxVersion = tls.VersionTLS12 // where the alert is sure to precede the close
	expired := signtest.Must(oces.FromTLS(fixture.Issue("Old", nil, fixture.Valid(-2*time.Hour, -time.Hour)).TLS()))
	gone, unreachable := start(respond(200, ""), tls.NoClientCert)
	gone.Close()

	for want, config := range map[string]sts.Config{
		"unknown CA":                {URL: good.URL, Certificate: good.Certificate, RootCAs: x509.NewCertPool()},
		"does not speak TLS":        {URL: strings.Replace(plain.URL, "http", "https", 1), Certificate: good.Certificate},
		"certificate has expired":   {URL: good.URL, Certificate: expired, RootCAs: good.RootCAs},
		"refused the TLS handshake": refusing,
		"cannot be reached":         unreachable,
	} {
		if _, err := fetch(t, config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestCancellingEndsAFetchThatHangsInTheHandshake(t *testing.T) {
	listener := signtest.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	ctx, cancel := context.WithCancel(t.Context())
	hungUp := make(chan error)
	go func() {
		conn := signtest.Must(listener.Accept())
		defer conn.Close()
		cancel()
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		_, err := io.Copy(io.Discard, conn)
		hungUp <- err
	}()
	client := signtest.Must(sts.NewClient(sts.Config{URL: "https://" + listener.Addr().String(), Certificate: signtest.Must(oces.FromTLS(system.TLS()))}))
	if _, err := client.Source("12345678", sts.EntityModtag).Token(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if err := <-hungUp; errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the connection was left open")
	}
}

func TestBadConfiguration(t *testing.T) {
	good := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request was sent") })
	for _, url := range []string{"", "http://127.0.0.1", "127.0.0.1:1", "https://", "https://u:hunter2@127.0.0.1", "https://u:hunter2@[x"} {
		if _, err := sts.NewClient(sts.Config{URL: url, Certificate: good.Certificate}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v", url, err)
		}
	}
	if _, err := sts.NewClient(sts.Config{URL: good.URL}); err == nil {
		t.Error("no certificate, and no error")
	}
	for cvr, entityID := range map[string]string{"": sts.EntityModtag, "DK12345678": sts.EntityModtag, "12345678": ""} {
		_, err := signtest.Must(sts.NewClient(good)).Source(cvr, entityID).Token(t.Context())
		if refusal, ok := errors.AsType[*sts.Error](err); !ok || !refusal.Permanent() {
			t.Errorf("%q, %q: %v", cvr, entityID, err)
		}
	}
}
