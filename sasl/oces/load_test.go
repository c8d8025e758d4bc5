package oces_test

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"software.sslmate.com/src/go-pkcs12"

	"github.com/dueslag/dueslag/internal/testing/signtest"
	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/sasl/internal/fixture"
	"github.com/dueslag/dueslag/sasl/oces"
)

const (
	password = "blåbærgrød 7"
	day      = 24 * time.Hour
)

var (
	root    = fixture.Issue("Root", nil, fixture.CA)
	issuing = fixture.Issue("Issuing", root, fixture.CA)
	system  = fixture.Issue("System", issuing)
	chain   = []*x509.Certificate{system.Cert, issuing.Cert, root.Cert}
)

func p12(id *fixture.Identity, password string) []byte {
	return signtest.Must(pkcs12.Modern2023.Encode(id.Key, id.Cert, chain[1:], password))
}

func wantSystem(t *testing.T, name string, files oces.Files) {
	t.Helper()
	cert, err := oces.LoadFiles(files, password)
	if err != nil {
		t.Errorf("%s: %v", name, err)
		return
	}
	pair := cert.Current()
	ordered := slices.EqualFunc(pair.Certificate, chain, func(der []byte, c *x509.Certificate) bool { return bytes.Equal(der, c.Raw) })
	if !ordered || !pair.Leaf.Equal(system.Cert) || !system.Key.Equal(pair.PrivateKey) {
		t.Errorf("%s: got %v with a chain of %d", name, cert, len(pair.Certificate))
	}
}

func permutations[T any](items []T) (all [][]T) {
	if len(items) == 0 {
		return [][]T{nil}
	}
	for i, item := range items {
		for _, rest := range permutations(slices.Delete(slices.Clone(items), i, i+1)) {
			all = append(all, append(rest, item))
		}
	}
	return all
}

func TestPKCS12(t *testing.T) {
	for name, encoder := range map[string]*pkcs12.Encoder{"AES": pkcs12.Modern2023, "3DES": pkcs12.LegacyDES, "RC2": pkcs12.LegacyRC2} {
		for _, order := range permutations(chain) {
			wantSystem(t, name, oces.Files{Certificate: fixture.File(t, signtest.Must(encoder.Encode(system.Key, order[0], order[1:], password)))})
		}
	}
	wantSystem(t, "base64", oces.Files{Certificate: fixture.File(t, base64.StdEncoding.EncodeToString(p12(system, password))+"\n")})
	wantSystem(t, "empty password", oces.Files{Certificate: fixture.File(t, p12(system, ""))})
	wantSystem(t, "unencrypted", oces.Files{Certificate: fixture.File(t, signtest.Must(pkcs12.Passwordless.Encode(system.Key, system.Cert, chain[1:], "")))})
	wantSystem(t, "password file", oces.Files{Certificate: fixture.File(t, p12(system, " other")), PasswordFile: fixture.File(t, "\uFEFF other\r\n")})
}

func TestPEM(t *testing.T) {
	blocks := []string{system.KeyPEM(), system.CertPEM(), issuing.CertPEM(), root.CertPEM()}
	for _, order := range permutations(blocks) {
		wantSystem(t, "any order", oces.Files{Certificate: fixture.File(t, strings.Join(order, ""))})
	}
	all := strings.Join(blocks, "")
	for name, content := range map[string]string{
		"bag attributes":       "Bag Attributes\n    localKeyID: 01\nsubject=CN = System\n" + strings.Join(blocks, "Bag Attributes: <No Attributes>\n"),
		"CRLF":                 strings.ReplaceAll(all, "\n", "\r\n"),
		"CR":                   strings.ReplaceAll(all, "\n", "\r"),
		"a BOM on each":        "\uFEFF" + strings.Join(blocks, "\uFEFF"),
		"UTF-16":               signtest.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(all)),
		"indented":             strings.ReplaceAll(all, "\n", "\n\t  "),
		"on one line":          strings.ReplaceAll(all, "\n", " "),
		"base64":               base64.StdEncoding.EncodeToString([]byte(all)),
		"twice":                all + all,
		"with a stranger":      fixture.Issue("Stranger", nil).CertPEM() + all,
		"after an expired one": withKey(fixture.Issue("System", issuing, fixture.Valid(-2*day, -day))) + all,
	} {
		wantSystem(t, name, oces.Files{Certificate: fixture.File(t, content)})
	}

	certificates, key := fixture.File(t, strings.Join(blocks[1:], "")), fixture.File(t, blocks[0])
	wantSystem(t, "two files", oces.Files{Certificate: certificates, Key: key})
	wantSystem(t, "two files, swapped", oces.Files{Certificate: key, Key: certificates})
	wantSystem(t, "DER", oces.Files{
		Certificate: fixture.File(t, slices.Concat(root.Cert.Raw, system.Cert.Raw, issuing.Cert.Raw)),
		Key:         fixture.File(t, signtest.Must(x509.MarshalECPrivateKey(system.Key))),
	})
}

func withKey(id *fixture.Identity) string { return id.CertPEM() + id.KeyPEM() }

func openssl(t *testing.T, args ...string) string {
	t.Helper()
	out := filepath.Join(t.TempDir(), "out")
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "openssl", "openssl"), append(args, "-out", out, "-passout", "pass:"+password)...)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("openssl %s: %v\n%s", args, err, output)
	}
	return out
}

func TestWhatOpenSSLWrites(t *testing.T) {
	certificates, key := fixture.File(t, system.CertPEM()+root.CertPEM()+issuing.CertPEM()), fixture.File(t, system.KeyPEM())
	exported := openssl(t, "pkcs12", "-export", "-in", certificates, "-inkey", key)
	for name, files := range map[string]oces.Files{
		"p12":          {Certificate: exported},
		"legacy p12":   {Certificate: openssl(t, "pkcs12", "-export", "-legacy", "-in", certificates, "-inkey", key)},
		"p12 to PEM":   {Certificate: openssl(t, "pkcs12", "-in", exported, "-passin", "pass:"+password)},
		"AES-128":      {Certificate: certificates, Key: openssl(t, "pkcs8", "-topk8", "-in", key, "-v2", "aes-128-cbc", "-v2prf", "hmacWithSHA512")},
		"3DES, SHA-1":  {Certificate: certificates, Key: openssl(t, "pkcs8", "-topk8", "-in", key, "-v2", "des3", "-v2prf", "hmacWithSHA1")},
		"DER":          {Certificate: certificates, Key: openssl(t, "pkcs8", "-topk8", "-in", key, "-outform", "DER")},
		"with headers": {Certificate: certificates, Key: openssl(t, "ec", "-in", key, "-aes256")},
	} {
		wantSystem(t, name, files)
		for _, wrong := range []string{"", "wrong"} {
			if _, err := oces.LoadFiles(files, wrong); !errors.Is(err, oces.ErrPassword) {
				t.Errorf("%s with %q: %v", name, wrong, err)
			}
		}
	}
	_, err := oces.LoadFiles(oces.Files{Certificate: certificates, Key: openssl(t, "pkcs8", "-topk8", "-in", key, "-scrypt")}, password)
	if !errors.Is(err, oces.ErrFormat) || !strings.Contains(err.Error(), "openssl pkcs8") {
		t.Errorf("scrypt: %v", err)
	}
}

// asBER gives the outer sequence an indefinite length, as Bouncy Castle does.
func asBER(der []byte) []byte { return slices.Concat([]byte{0x30, 0x80}, der[4:], []byte{0, 0}) }

func TestTheRemedyForBERWorks(t *testing.T) {
	converted := openssl(t, "pkcs12", "-legacy", "-in", fixture.File(t, asBER(p12(system, password))), "-passin", "pass:"+password)
	wantSystem(t, "converted", oces.Files{Certificate: converted})
}

func TestEachMistakeHasItsOwnMessage(t *testing.T) {
	good, both := string(p12(system, password)), withKey(system)
	seen := map[string]bool{}
	for _, c := range []struct {
		content, password string
		want              error
		remedy            string
	}{
		{good, "hunter2", oces.ErrPassword, "came with this very file"},
		{good, "", oces.ErrPassword, "no password was given"},
		{good, password + "\n", oces.ErrPassword, "line break"},
		{"\xFE\xED\xFE\xED\x00\x00\x00\x02", password, oces.ErrFormat, "keytool -importkeystore"},
		{string(asBER([]byte(good))), password, oces.ErrFormat, "BER encoding"},
		{good[:len(good)/2], password, oces.ErrFormat, "as binary"},
		{both + issuing.CertPEM()[:200], "", oces.ErrFormat, "cut short"},
		{"\n", "", oces.ErrFormat, "empty"},
		{"<html>", "", oces.ErrFormat, "neither PKCS#12"},
		{"-----BEGIN PKCS7-----\nAAAA\n-----END PKCS7-----\n", "", oces.ErrFormat, "openssl pkcs7"},
		{system.KeyPEM(), "", oces.ErrFormat, "no certificate"},
		{system.CertPEM(), "", oces.ErrNoKey, "name the key's file"},
		{string(signtest.Must(pkcs12.Modern2023.EncodeTrustStore(chain, password))), password, oces.ErrNoKey, "export it again"},
		{system.CertPEM() + root.KeyPEM(), "", oces.ErrKeyMismatch, "replace both"},
		{withKey(fixture.Issue("Old", issuing, fixture.Valid(-2*day, -day))), "", oces.ErrExpired, "renew it"},
		{withKey(fixture.Issue("New", issuing, fixture.Valid(day, 2*day))), "", oces.ErrNotYetValid, "clock"},
	} {
		path := fixture.File(t, c.content)
		_, err := oces.Load(path, c.password)
		if !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.remedy) || !strings.Contains(err.Error(), path) {
			t.Errorf("got %v, want %v with %q", err, c.want, c.remedy)
			continue
		}
		text := strings.ReplaceAll(err.Error(), path, "")
		if seen[text] || fixture.Leaks(err, password) || fixture.Leaks(err, "hunter2") {
			t.Errorf("repeated, or with the password: %v", err)
		}
		seen[text] = true
	}
	if _, err := oces.Load(filepath.Join(t.TempDir(), "absent"), ""); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("no file: %v", err)
	}
	if _, err := oces.Load(fixture.File(t, make([]byte, 1<<20+1)), ""); err == nil || !strings.Contains(err.Error(), "1 MiB") {
		t.Errorf("a huge file: %v", err)
	}
	if _, err := oces.LoadPEM(fixture.File(t, system.CertPEM()), fixture.File(t, root.CertPEM())); !errors.Is(err, oces.ErrNoKey) {
		t.Errorf("a key file without a key: %v", err)
	}
}

func TestInspect(t *testing.T) {
	expired := fixture.Issue("Old", issuing, fixture.Valid(-2*day, -day))
	found, err := oces.Inspect(oces.Files{Certificate: fixture.File(t, p12(expired, password))}, password)
	if err != nil || !found.HasKey || len(found.Chain) != 3 || !errors.Is(found.Check(time.Now()), oces.ErrExpired) {
		t.Errorf("expired: %+v, %v", found, err)
	}
	for _, order := range permutations([]string{system.CertPEM(), issuing.CertPEM(), root.CertPEM()}) {
		found, err := oces.Inspect(oces.Files{Certificate: fixture.File(t, strings.Join(order, ""))}, "")
		if err != nil || found.HasKey || !slices.EqualFunc(found.Chain, chain, (*x509.Certificate).Equal) || found.Warning(time.Now()) != "" {
			t.Errorf("without a key: %+v, %v", found, err)
		}
	}
}

func TestReadCertificates(t *testing.T) {
	want := []*x509.Certificate{root.Cert, system.Cert}
	encryptedKey := "-----BEGIN ENCRYPTED PRIVATE KEY-----\nAAAA\n-----END ENCRYPTED PRIVATE KEY-----\n"
	for _, content := range []string{"\uFEFF" + root.CertPEM() + encryptedKey + system.CertPEM(), string(root.Cert.Raw) + string(system.Cert.Raw)} {
		if got, err := oces.ReadCertificates(fixture.File(t, content)); err != nil || !slices.EqualFunc(got, want, (*x509.Certificate).Equal) {
			t.Errorf("got %d certificates, %v", len(got), err)
		}
	}
	for _, content := range []string{"", "text", system.KeyPEM(), string(p12(system, password))} {
		if _, err := oces.ReadCertificates(fixture.File(t, content)); !errors.Is(err, oces.ErrFormat) {
			t.Errorf("%.20q: %v", content, err)
		}
	}
}

func TestSubjectOf(t *testing.T) {
	identifier := []pkix.AttributeTypeAndValue{{Type: asn1.ObjectIdentifier{2, 5, 4, 97}, Value: "NTRDK-01234567"}}
	for want, name := range map[oces.Subject]pkix.Name{
		{3, "Sag", "Ærø IT", "01234567", "UI:DK-O:G:1"}:         {CommonName: "Sag", Organization: []string{"Ærø IT"}, SerialNumber: "UI:DK-O:G:1", ExtraNames: identifier},
		{2, "Sag", "Ærø IT", "01234567", "CVR:01234567-FID:42"}: {CommonName: "Sag", Organization: []string{"Ærø IT // CVR:01234567"}, SerialNumber: "CVR:01234567-FID:42"},
		{0, "NTRDK-01234567", "", "", ""}:                       {CommonName: "NTRDK-01234567"},
	} {
		if got := oces.SubjectOf(fixture.Issue("", nil, func(c *x509.Certificate) { c.Subject = name }).Cert); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestRealOCES3Chain(t *testing.T) {
	found, err := oces.Inspect(oces.Files{Certificate: testenv.Reference(t, "certificates/oces3-chain-org-exttest.pem")}, "")
	if err != nil {
		t.Fatal(err)
	}
	subject := oces.SubjectOf(found.Chain[0])
	if len(found.Chain) != 3 || found.Chain[2].Subject.CommonName != "Den Danske Stat OCES rod-CA" || subject.Generation != 3 || subject.CVR != "19435075" {
		t.Errorf("got %+v and a chain of %d", subject, len(found.Chain))
	}
}

func FuzzInspect(f *testing.F) {
	f.Add([]byte(withKey(system) + issuing.CertPEM()))
	f.Add(system.Cert.Raw)
	f.Add(signtest.Must(pkcs12.Passwordless.Encode(system.Key, system.Cert, nil, "")))
	if program, err := exec.LookPath("openssl"); err == nil {
		cmd := exec.Command(program, "pkcs8", "-topk8", "-iter", "1", "-outform", "DER", "-passout", "pass:x")
		cmd.Stdin = strings.NewReader(system.KeyPEM())
		f.Add(signtest.Must(cmd.Output()))
	}
	path := filepath.Join(f.TempDir(), "file")
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		found, err := oces.Inspect(oces.Files{Certificate: path}, "x")
		if err == nil && len(found.Chain) == 0 || err != nil && !strings.Contains(err.Error(), path) {
			t.Errorf("got %v, %v", found, err)
		}
	})
}
