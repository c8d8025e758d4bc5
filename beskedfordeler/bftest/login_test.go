package bftest_test

import (
	"crypto/tls"
	"encoding/base64"
	"errors"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
)

// refusedSilently checks that a login fails as it does on RabbitMQ, where the
// client can only guess, and that the server knows why.
func refusedSilently(t *testing.T, srv *bftest.Server, token external, reason string) {
	t.Helper()
	if _, err := dial(t, srv, token); !errors.Is(err, amqp.ErrCredentials) {
		t.Fatalf("%s: got %v, want a dropped login", reason, err)
	}
	refused := srv.Stats().RefusedLogins
	contains(t, refused[len(refused)-1], reason)
}

func TestRefusedLogins(t *testing.T) {
	srv := bftest.New(t)
	good := issue(srv, bftest.TokenOptions{})
	undo := srv.SkewClock(time.Hour)
	early := issue(srv, bftest.TokenOptions{})
	undo()
	for _, test := range []struct {
		token  external
		reason string
	}{
		{"", "not XML"},
		{external(base64.StdEncoding.EncodeToString([]byte(good))), "not XML"},
		{external(strings.Replace(string(good), ">"+bftest.DefaultCVR+"<", ">"+otherCVR+"<", 1)), "signature"},
		{issue(bftest.New(t), bftest.TokenOptions{Certificate: srv.Certificate()}), "signature"},
		{issue(srv, bftest.TokenOptions{Lifetime: -time.Second}), "expired"},
		{early, "not valid yet"},
		{issue(srv, bftest.TokenOptions{Audience: "urn:other"}), "audience is urn:other"},
		{issue(srv, bftest.TokenOptions{Certificate: must(srv.IssueCertificate(bftest.CertificateOptions{}))}), "another certificate"},
		{issue(srv, bftest.TokenOptions{Size: 140_000}), "over the limit of 131072"},
	} {
		refusedSilently(t, srv, test.token, test.reason)
	}
	must(dial(t, srv, good))
	equal(t, "logins", srv.Stats().Logins, 1)
}

func TestTLSIsMutualAndRecent(t *testing.T) {
	srv := bftest.New(t)
	token := issue(srv, bftest.TokenOptions{})
	expired := must(srv.IssueCertificate(bftest.CertificateOptions{NotAfter: time.Now().Add(-time.Hour)}))
	old := srv.Certificate().ClientTLS(srv.RootCAs())
	old.MinVersion, old.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
	for reason, config := range map[string]*tls.Config{
		"didn't provide a certificate": {RootCAs: srv.RootCAs()},
		"unknown authority":            bftest.New(t).Certificate().ClientTLS(srv.RootCAs()),
		"expired":                      expired.ClientTLS(srv.RootCAs()),
		"unsupported versions":         old,
	} {
		if _, err := dial(t, srv, token, func(c *amqp.Config) { c.TLSClientConfig = config }); err == nil {
			t.Fatalf("%s: logged in", reason)
		}
		await(t, srv, func(s bftest.Stats) bool { return strings.Contains(strings.Join(s.RefusedLogins, "\n"), reason) })
	}
	must(dial(t, srv, token, func(c *amqp.Config) { c.TLSClientConfig.MaxVersion = tls.VersionTLS12 }))
}

func TestWrongVhostIs530(t *testing.T) {
	srv := bftest.New(t)
	_, err := dial(t, srv, issue(srv, bftest.TokenOptions{}), func(c *amqp.Config) { c.Vhost = "/" })
	closedByBroker(t, err, 530, "vhost / not found")
}

func TestConnectionEndsWithItsToken(t *testing.T) {
	t.Parallel()
	srv := bftest.New(t)
	// On a busy machine the token may run out before the login is done.
	for lifetime := time.Second; lifetime < deadline; lifetime *= 2 {
		token := must(srv.IssueToken(bftest.TokenOptions{Lifetime: lifetime}))
		conn, err := dial(t, srv, presented(token))
		if err != nil {
			continue
		}
		if reason := next(t, closeOf(conn)); reason != nil {
			closedByBroker(t, reason, 320, "token has expired")
			equal(t, "closed early", time.Now().Before(token.NotOnOrAfter), false)
			return
		}
	}
	t.Fatal("no connection was closed for its token")
}

func TestLoginFrameLimit(t *testing.T) {
	srv := bftest.New(t)
	small, large := issue(srv, bftest.TokenOptions{Size: 6_600}), issue(srv, bftest.TokenOptions{Size: 12 << 10})
	equal(t, "small size", len(small), 6_600)
	equal(t, "large size", len(large), 12<<10)

	srv.LimitLoginFrame(4096)
	refusedSilently(t, srv, small, "limit of 4096")
	undo := srv.LimitLoginFrame(8192)
	must(dial(t, srv, small))
	refusedSilently(t, srv, large, "limit of 8192")
	undo()
	must(dial(t, srv, large))
}
