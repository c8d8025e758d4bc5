package main

import (
	"encoding/base64"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/kuvert"
)

func TestDecode(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	h := newMessage(kuvert.WithPayload(kuvert.Base64Payload([]byte("Blåbær & \u202egrød"), "text/plain", "UTF-8")))
	decode := u.typing(encoded(h)).run(0, "decode", "-").prints(`Blåbær & \\u202egrød`, testCPR)
	var printed printedMessage
	if check(t, json.Unmarshal([]byte(decode.stdout.String()), &printed)); printed.BeskedID.UUIDIdentifikator != h.BeskedID.Value() {
		decode.fatalf("another BeskedId")
	}
	grown := u.write("grown.xml", withUnknownElement())
	u.run(1, "decode", grown).logs(`grown.xml:\d+:\d+: .*Nyhed`).prints(`\A\z`)
	u.run(0, "decode", grown, "--lenient").logs("Nyhed").prints(`"BeskedVersion": "1.0"`)
	u.run(2, "decode", "--log-format", "json", u.path("none\u009b")).logs(`"level":"ERROR"`).hides("\u009b")
	u.run(2, "decode", u.path("none\x1b[2J\n.xml")).logs(`\A.*none\\x1b\[2J\\n.xml: cannot be read.*\n\z`)
}

func TestValidatePrintsOneLineAFile(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	good, grown := u.write("good.xml", encoded(newMessage())), u.write("grown.xml", withUnknownElement())
	u.run(0, "validate", good).prints(`\A.*good.xml: ok\n\z`)
	u.run(1, "validate", grown, u.write("cut.xml", "<cut"), good).prints(`\A.*grown.xml:\d+:\d+: .*Nyhed.*\n.*cut.xml:1:\d+: .*\n.*good.xml: ok\n\z`)
	u.run(2, "validate", u.home, grown).prints(`\A.*: cannot be read.*\n.*grown.xml:.*\n\z`)
	u.run(2, "validate", "kuvert").prints("^kuvert: cannot be read")
	u.run(0, "validate", "--lenient", grown).prints(`grown.xml:\d+:\d+: .*Nyhed`, "grown.xml: ok, with 1 deviation$")
	for flag, limit := range map[string]string{"--max-bytes": "100", "--max-depth": "2", "--max-namespaces": "1"} {
		u.run(1, "validate", flag, limit, good).prints(`\(` + flag + `\)`)
	}
	u.typing(`<a b="" c=""/>`).run(1, "validate", "--max-attributes", "1", "-").prints(`\(--max-attributes\)`)
}

func TestScope(t *testing.T) {
	t.Parallel()
	u, _, files := connected(t)
	allowed, denied := u.write("allowed.xml", encoded(newMessage())), u.write("denied.xml", encoded(kuvert.New(bftest.DefaultDueslag)))
	u = u.with("DUESLAG_AFTALER", u.aftaler("modtag", testType))
	u.run(0, "scope", allowed).prints("allowed.xml: allowed")
	u.run(1, "scope", allowed, denied).prints("denied.xml: denied", "beskedtyper").hides(testCPR)
	u.run(1, "scope", "--rolle", "aflever", allowed).prints("allowed.xml: denied")
	u.run(1, "scope", "--from-token", files.Token, allowed).prints("allowed.xml: denied", "privilege 1")
	u.run(2, "scope", "--aftaler", u.write("typo.yaml", "aftaler:\n  - role: modtag\n"), allowed).logs("typo.yaml:2: ")

	verdicts := jsonLines[struct {
		File, Error string
		Allowed     bool
		Aftaler     []struct{}
	}](t, u.typing("<cut").run(1, "scope", "--json", allowed, denied, "-").stdout.String())
	if len(verdicts) != 3 || !verdicts[0].Allowed || verdicts[1].Allowed || verdicts[1].File != denied || len(verdicts[1].Aftaler) != 1 || verdicts[2].Error == "" {
		t.Errorf("%+v", verdicts)
	}
}

func TestTokenShowsItselfOnlyWhenAsked(t *testing.T) {
	t.Parallel()
	u, server, files := connected(t)
	assertion := must(os.ReadFile(files.Token))
	u.run(0, "token").prints("^cvr +12345678", "^audience .*bfo_modtag", "^privilege ", "^signature +not verified").hides("SignatureValue")
	u.run(0, "token", "--rolle", "aflever", "--json", "--log-level", "debug").prints("bfo_afsend").hides("SignatureValue")
	u.typing(base64.StdEncoding.EncodeToString(assertion)).run(0, "token", "-", "--signer", files.Signer).prints("^signature +verified")
	if got := u.run(0, "token", files.Token, "--reveal").stdout.String(); got != string(assertion) {
		t.Errorf("--reveal changed the token")
	}
	u.run(0, "doctor", "--token-file", u.write("fetched.xml", u.run(0, "token", "--reveal").stdout.String()))

	expired := must(server.IssueToken(bftest.TokenOptions{Lifetime: -time.Hour}))
	u.run(1, "token", u.write("expired.xml", string(expired.Assertion()))).prints(`^valid until .* ago\)`).logs("expired")
	u.run(1, "token", files.Token, "--signer", files.Broker).logs("signature is not accepted")
	u.run(1, "token", files.Token, "--cert", files.Broker).logs("another certificate")
	u.run(1, "token", files.Key).hides(strings.Split(string(must(os.ReadFile(files.Key))), "\n")[1])
	u.run(2, "token", files.Token, "--cvr", "12345678").logs("exclude")
	newUser(t).run(2, "token").logs("name a token's FILE")
}

func TestCert(t *testing.T) {
	t.Parallel()
	u, server, files := connected(t)
	u.run(0, "cert", files.PKCS12).prints("^subject +bftest client", `^cvr +\d{8}$`, "^kind +OCES3", `^valid until .*\(in \d+ days\)`, "^chain +bftest root", "^private key +present")
	u.run(0, "cert", files.Certificate).prints("^private key +not here")
	u.run(0, "cert", files.Certificate, "--key", files.Key).prints("^private key +present")
	usual := u.with("DUESLAG_CERT", files.Certificate, "DUESLAG_KEY", files.Key)
	usual.run(0, "cert", files.Certificate).prints("^private key +present")
	usual.run(0, "cert", files.Broker).prints("^private key +not here")
	u.with(passwordVariable, "").run(2, "cert", files.PKCS12).logs(passwordVariable)
	u.run(2, "cert", u.path("none"))
	u.run(1, "cert", files.Token).logs("format cannot be read")

	ending := func(in time.Duration) string {
		cert := must(server.IssueCertificate(bftest.CertificateOptions{Name: "Ærø\x1b[2J", NotAfter: time.Now().Add(in)}))
		return must(server.WriteFiles(t.TempDir(), cert)).Certificate
	}
	u.run(0, "cert", ending(10*day)).prints("^warning ", "Ærø").hides("\x1b")
	u.run(1, "cert", ending(-3*day)).prints("3 days ago").logs("expired").hides("\x1b")
}

func TestPublicTokensAndMessages(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.run(0, append([]string{"validate"}, must(filepath.Glob(filepath.Join(testenv.Reference(t, "messages"), "*.xml")))...)...).prints(`\A(.*: ok\n){6}\z`)
	tokens := must(filepath.Glob(filepath.Join(testenv.Reference(t, "tokens"), "*.xml")))
	u.run(1, "token", tokens[0]).prints(`^cvr +\d{8}`).logs("expired")
}
