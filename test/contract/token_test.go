package contract

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
)

// load keeps a few messages in the dueslag until done, and returns their names.
func load(t *testing.T, server *bftest.Server, done func(bftest.Stats) bool) (names []string) {
	ctx, pace := t.Context(), time.NewTicker(2*time.Millisecond)
	defer pace.Stop()
	for !done(server.Stats()) {
		<-pace.C
		must(t, server.Wait(ctx, func(s bftest.Stats) bool { return s.Ready+s.Unacked < 20 }))
		names = append(names, fmt.Sprint("m", len(names)))
		publish(server, message(names[len(names)-1]))
	}
	return names
}

func TestConsumerLivesThroughFiftyTokenLifetimes(t *testing.T) {
	if testing.Short() {
		t.Skip("skipped: it takes over a minute; run without -short")
	}
	t.Parallel()
	server := bftest.New(t, bftest.Options{TokenLifetime: 2 * time.Second})
	r := start(t, server.Config(), accept)
	began := time.Now()
	names := load(t, server, func(s bftest.Stats) bool { return s.Logins > 50 || time.Since(began) > 2*patience })
	must(t, server.Dueslag().WaitEmpty(bounded(t)))

	stats := server.Stats()
	equal(t, "over fifty logins", stats.Logins > 50, true)
	equal(t, "all handled, in order", slices.Equal(r.called(0), names), true)
	equal(t, "redelivered", stats.Redelivered, 0)
	equal(t, "refused logins", len(stats.RefusedLogins), 0)
	equal(t, "about one token a login", stats.STSRequests <= stats.Logins+1, true)
	for line := range strings.Lines(r.logged()) {
		if strings.Contains(line, "level=ERROR") || strings.Contains(line, "level=WARN") {
			t.Error(line)
		}
	}
	t.Logf("%d messages over %d logins", len(names), stats.Logins)
}

func TestConsumerSurvivesAnSTSOutageLongerThanALifetime(t *testing.T) {
	t.Parallel()
	server := bftest.New(t, bftest.Options{TokenLifetime: time.Second})
	r := start(t, server.Config(), accept)
	r.awaitLog("subscribed", 1)
	restore := server.STSDown()
	r.awaitLog("lost the link", 1) // the token has expired
	r.awaitLog("could not connect", 30)
	publish(server, messages("a", "b")...)
	if requests := server.Stats().STSRequests; requests >= 30 {
		t.Errorf("%d requests to the STS: it was asked at each attempt", requests)
	}
	restore()
	equal(t, "calls", r.called(2), []string{"a", "b"})
}

func TestReconnectAfterExpirySendsANewToken(t *testing.T) {
	server := bftest.New(t)
	r := start(t, server.Config(), accept)
	for n := 1; n <= 3; n++ {
		r.awaitLog("subscribed", n)
		equal(t, "tokens", server.Stats().TokensIssued, n)
		server.ExpireTokens()
	}
	publish(server, message("a"))
	equal(t, "outcomes", r.settled(1), []string{"handled"})
}

func TestRefusedLoginFetchesOneNewTokenAndBacksOff(t *testing.T) {
	server := bftest.New(t)
	server.RefuseLogins(8)
	r := start(t, server.Config(), accept)
	r.awaitLog("subscribed", 1)
	equal(t, "requests to the STS", server.Stats().STSRequests, 2)
	assertBacksOff(t, r)
}

func TestRunEndsWhenAStaticTokenExpires(t *testing.T) {
	t.Parallel()
	server := bftest.New(t)
	token, err := server.IssueToken(bftest.TokenOptions{Lifetime: time.Second})
	must(t, err)
	cfg := server.Config()
	cfg.CVR, cfg.Tokens = "", sasl.Static(token)
	if err := newRun(t, cfg).Run(bounded(t), accept); !errors.Is(err, sasl.ErrExpired) {
		t.Errorf("got %v", err)
	}
}

func TestRenewedCertificateAndTokenFilesAreTakenUp(t *testing.T) {
	server, dir := bftest.New(t), t.TempDir()
	expiring, err := server.IssueCertificate(bftest.CertificateOptions{NotAfter: time.Now().Add(240 * time.Hour)})
	must(t, err)
	files, err := server.WriteFiles(dir, expiring)
	must(t, err)
	cfg := server.Config()
	cfg.CVR, cfg.Tokens = "", sasl.File(files.Token)
	cfg.Certificate, err = oces.Load(files.PKCS12, files.Password)
	must(t, err)
	r := start(t, cfg, accept)
	r.awaitLog("the certificate needs attention", 1)
	r.awaitLog("subscribed", 1)

	server.ExpireTokens()
	r.awaitLog("could not connect", 1)
	_, err = server.WriteFiles(dir, nil)
	must(t, err)
	r.awaitLog("subscribed", 2)
	equal(t, "expiry", r.Status().CertificateExpires, server.Certificate().Current().Leaf.NotAfter)
}

// A source whose tokens seem to be late in life, though the broker lets them last.
type ageingTokens struct{ server *bftest.Server }

func (s ageingTokens) Token(context.Context) (*sasl.Token, error) {
	token, err := s.server.IssueToken(bftest.TokenOptions{})
	if err == nil {
		token.NotOnOrAfter = time.Now().Add(2 * time.Second)
	}
	return token, err
}

func TestStuckPartitionDoesNotHoldUpAChangeover(t *testing.T) {
	t.Parallel()
	server := bftest.New(t)
	cfg := server.Config()
	cfg.CVR, cfg.Tokens, cfg.Workers, cfg.GiveUpAfter = "", ageingTokens{server}, 2, beskedfordeler.Forever
	publish(server, message("stuck"))
	r := start(t, cfg, handle(func(_ context.Context, m *beskedfordeler.Message) error {
		return map[string]error{"stuck": errFailed}[m.BeskedID.Value()]
	}))
	r.awaitLog("changing to a new token", 1)
	publish(server, message("other"))
	equal(t, "outcomes", r.settled(1), []string{"handled"})
}
