package oces_test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dueslag/dueslag/internal/testing/signtest"
	"github.com/dueslag/dueslag/sasl/internal/fixture"
	"github.com/dueslag/dueslag/sasl/oces"
)

func wantCurrent(t *testing.T, cert *oces.Certificate, want *fixture.Identity, warning string) {
	t.Helper()
	if pair := cert.Current(); !pair.Leaf.Equal(want.Cert) || !want.Key.Equal(pair.PrivateKey) {
		t.Errorf("got %v, want %s", cert, want.Cert.Subject)
	}
	if got := cert.Warning(time.Now()); !strings.Contains(got, warning) || (got == "") != (warning == "") {
		t.Errorf("the warning is %q, want %q", got, warning)
	}
}

func TestRenewalOfTwoFiles(t *testing.T) {
	certFile, keyFile := fixture.File(t, system.CertPEM()), fixture.File(t, system.KeyPEM())
	t.Chdir(filepath.Dir(certFile))
	cert := signtest.Must(oces.LoadPEM(filepath.Base(certFile), keyFile))
	t.Chdir(t.TempDir())
	wantCurrent(t, cert, system, "")

	renewed := fixture.Issue("Renewed", issuing)
	if err := os.Remove(certFile); err != nil {
		t.Fatal(err)
	}
	wantCurrent(t, cert, system, "cannot read")
	fixture.Write(t, certFile, renewed.CertPEM()[:300])
	wantCurrent(t, cert, system, "cut short")
	fixture.Write(t, certFile, renewed.CertPEM())
	wantCurrent(t, cert, system, "replace both")

	// The new key has the size of the old one, and is given its time.
	modified := signtest.Must(os.Stat(keyFile)).ModTime()
	fixture.Write(t, keyFile, renewed.KeyPEM())
	if err := os.Chtimes(keyFile, modified, modified); err != nil {
		t.Fatal(err)
	}
	wantCurrent(t, cert, renewed, "")
}

func TestRenewalWithANewPassword(t *testing.T) {
	files := oces.Files{Certificate: fixture.File(t, p12(system, "first")), PasswordFile: fixture.File(t, "first\n")}
	cert := signtest.Must(oces.LoadFiles(files, ""))
	renewed := fixture.Issue("Renewed", issuing)
	fixture.Write(t, files.Certificate, p12(renewed, "second"))
	wantCurrent(t, cert, system, "password")
	fixture.Write(t, files.PasswordFile, "second\n")
	wantCurrent(t, cert, renewed, "")
}

func TestACertificatesLife(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, next := fixture.Issue("First", nil, fixture.Valid(0, 31*day)), fixture.Issue("Next", nil, fixture.Valid(40*day, 400*day))
		path := fixture.File(t, withKey(first))
		cert := signtest.Must(oces.Load(path, ""))
		wantCurrent(t, cert, first, "")
		time.Sleep(day)
		wantCurrent(t, cert, first, "expires in 30 days")
		fixture.Write(t, path, withKey(next))
		wantCurrent(t, cert, first, "not valid yet")
		time.Sleep(31 * day)
		if err := cert.Check(time.Now()); !errors.Is(err, oces.ErrExpired) {
			t.Errorf("between the two: %v", err)
		}
		time.Sleep(8 * day)
		wantCurrent(t, cert, next, "")
		fixture.Write(t, path, withKey(first))
		wantCurrent(t, cert, next, "has expired")
	})
}

func TestAPasswordFromAPipeIsReadOnce(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("skipped, Windows has no /dev/fd")
	}
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	fmt.Fprintln(w, password)
	w.Close()
	files := oces.Files{Certificate: fixture.File(t, p12(system, password)), PasswordFile: fmt.Sprintf("/dev/fd/%d", r.Fd())}
	cert := signtest.Must(oces.LoadFiles(files, ""))
	wantCurrent(t, cert, system, "")

	renewed := fixture.Issue("Renewed", issuing)
	fixture.Write(t, files.Certificate, p12(renewed, password))
	wantCurrent(t, cert, renewed, "")
}

func TestFromTLS(t *testing.T) {
	cert, err := oces.FromTLS(tls.Certificate{Certificate: [][]byte{issuing.Cert.Raw, system.Cert.Raw}, PrivateKey: system.Key})
	if err != nil {
		t.Fatal(err)
	}
	wantCurrent(t, cert, system, "")
	for want, pair := range map[error]tls.Certificate{
		oces.ErrFormat:      {},
		oces.ErrNoKey:       {Certificate: [][]byte{system.Cert.Raw}},
		oces.ErrKeyMismatch: {Certificate: [][]byte{system.Cert.Raw}, PrivateKey: root.Key},
	} {
		if _, err := oces.FromTLS(pair); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestClientTLSPresentsTheCurrentCertificateToAnyServer(t *testing.T) {
	server := fixture.Issue("Server", root, func(c *x509.Certificate) { c.DNSNames = []string{"server.test"} })
	roots, unrelated := x509.NewCertPool(), x509.NewCertPool()
	roots.AddCert(root.Cert)
	unrelated.AddCert(fixture.Issue("Unrelated", nil, fixture.CA).Cert)
	path := fixture.File(t, withKey(system))
	config := signtest.Must(oces.Load(path, "")).ClientTLS(roots)
	config.ServerName = "server.test"

	for _, id := range []*fixture.Identity{system, fixture.Issue("Renewed", issuing)} {
		fixture.Write(t, path, withKey(id))
		near, far := net.Pipe()
		conn := tls.Server(far, &tls.Config{
			Certificates: []tls.Certificate{server.TLS()}, ClientAuth: tls.RequireAnyClientCert, ClientCAs: unrelated, SessionTicketsDisabled: true,
		})
		done := make(chan error)
		go func() { done <- tls.Client(near, config).HandshakeContext(t.Context()) }()
		if err := errors.Join(conn.HandshakeContext(t.Context()), <-done); err != nil {
			t.Fatal(err)
		}
		if got := conn.ConnectionState().PeerCertificates[0]; !got.Equal(id.Cert) {
			t.Errorf("presented %s, want %s", got.Subject, id.Cert.Subject)
		}
	}
}

func TestNothingShowsTheKeyOrThePassword(t *testing.T) {
	loaded := signtest.Must(oces.Load(fixture.File(t, p12(system, password)), password))
	wrapped := signtest.Must(oces.FromTLS(system.TLS()))
	word := fmt.Sprint(system.Key.D.Bits()[0])                                                            //nolint:staticcheck // This is what reflection would find.
	if !fixture.Leaks(struct{ pair tls.Certificate }{tls.Certificate{PrivateKey: *system.Key.D}}, word) { //nolint:staticcheck // As above.
		t.Fatal("the check misses a plain leak")
	}
	for _, secret := range []string{password, word, system.Key.D.String()} { //nolint:staticcheck // As above.
		for _, cert := range []*oces.Certificate{loaded, wrapped, {}} {
			if fixture.Leaks(cert, secret) || fixture.Leaks(*cert, secret) || fixture.Leaks(cert.ClientTLS(nil), secret) {
				t.Errorf("%v leaks", cert)
			}
		}
	}
}
