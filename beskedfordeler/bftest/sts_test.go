package bftest_test

import (
	"crypto/x509"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
	"github.com/dueslag/dueslag/sasl/sts"
)

func fetch(t *testing.T, srv *bftest.Server, cert *oces.Certificate, cvr, entityID string) (*sasl.Token, error) {
	client := must(sts.NewClient(sts.Config{
		URL: srv.STSURL(), Certificate: cert, RootCAs: srv.RootCAs(), Signers: []*x509.Certificate{srv.SignerCertificate()},
	}))
	return client.Source(cvr, entityID).Token(bounded(t))
}

func TestSTSIssuesTokensThatLogIn(t *testing.T) {
	srv := bftest.New(t)
	token := must(fetch(t, srv, srv.Certificate(), bftest.DefaultCVR, sts.EntityModtag))
	equal(t, "size", len(token.Assertion()), 9000)
	equal(t, "CVR", token.CVR, bftest.DefaultCVR)
	equal(t, "lifetime", token.NotOnOrAfter.Sub(token.NotBefore), 8*time.Hour)
	equal(t, "warnings", strings.Join(token.Warnings(sts.EntityModtag, time.Now()), "\n"), "")
	must(dial(t, srv, presented(token)))
	equal(t, "tokens issued", srv.Stats().TokensIssued, 1)
}

func TestSTSRefusals(t *testing.T) {
	srv := bftest.New(t)
	stranger := must(srv.IssueCertificate(bftest.CertificateOptions{Unregistered: true}))
	refusal := func(_ *sasl.Token, err error) *sts.Error {
		e, ok := errors.AsType[*sts.Error](err)
		if !ok {
			t.Fatalf("got %v, want an error from the STS", err)
		}
		return e
	}
	equal(t, "certificate", refusal(fetch(t, srv, stranger, bftest.DefaultCVR, sts.EntityModtag)).Code, 5607)
	equal(t, "entity ID", refusal(fetch(t, srv, srv.Certificate(), bftest.DefaultCVR, "urn:other")).Code, 5002)
	equal(t, "CVR", refusal(fetch(t, srv, srv.Certificate(), otherCVR, sts.EntityModtag)).Code, 5015)

	must(srv.AddDueslag(bftest.DueslagOptions{CVR: otherCVR}))
	up := srv.STSDown()
	equal(t, "while down", refusal(fetch(t, srv, srv.Certificate(), otherCVR, sts.EntityModtag)).HTTPStatus, 503)
	up()
	must(fetch(t, srv, must(srv.IssueCertificate(bftest.CertificateOptions{})), otherCVR, sts.EntityModtag))
	equal(t, "requests", srv.Stats().STSRequests, 5)
}

func TestSTSRefusesMalformedRequestsByItsOwnClock(t *testing.T) {
	srv := bftest.New(t)
	srv.SkewClock(-24 * time.Hour)
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: srv.Certificate().ClientTLS(srv.RootCAs()), DisableKeepAlives: true}}
	for _, test := range []struct{ suffix, contentType, body, want string }{
		{"/x", "application/json", "{}", `"code":104`},
		{"", "text/xml", "{}", "POST of application/json"},
		{"", "application/json", "{", `"code":103`},
		{"", "application/json", "{}", "TokenType must be"},
	} {
		response, err := client.Post(srv.STSURL()+test.suffix, test.contentType, strings.NewReader(test.body))
		check(t, err)
		contains(t, string(must(io.ReadAll(response.Body))), test.want)
		response.Body.Close()
		equal(t, "skew", time.Until(must(http.ParseTime(response.Header.Get("Date")))).Round(time.Hour), -24*time.Hour)
	}
}

func TestWriteFiles(t *testing.T) {
	srv := bftest.New(t)
	dir := filepath.Join(t.TempDir(), "sandbox")
	must(srv.WriteFiles(dir, nil))
	client := must(srv.IssueCertificate(bftest.CertificateOptions{Name: "renewed"}))
	files := must(srv.WriteFiles(dir, client))

	token := must(sasl.File(files.Token).Token(t.Context()))
	for _, loaded := range []*oces.Certificate{must(oces.Load(files.PKCS12, files.Password)), must(oces.LoadPEM(files.Certificate, files.Key))} {
		equal(t, "name", loaded.Current().Leaf.Subject.CommonName, "renewed")
		check(t, token.Check(loaded.Current().Leaf, time.Now()))
	}
	entries := must(os.ReadDir(dir))
	equal(t, "files", len(entries), 8)
	if runtime.GOOS != "windows" {
		equal(t, "folder's mode", must(os.Stat(dir)).Mode().Perm(), 0o700)
		for _, entry := range entries {
			equal(t, entry.Name(), must(entry.Info()).Mode().Perm(), 0o600)
		}
	}
}
