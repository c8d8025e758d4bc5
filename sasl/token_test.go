package sasl_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/rabbitmq/amqp091-go"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/dueslag/dueslag/internal/testing/signtest"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/internal/fixture"
)

const modtag = "http://entityid.kombit.dk/service/bfo_modtag/2"

var (
	holder    = fixture.Issue("Holder", nil)
	issued    = time.Date(2026, 3, 1, 12, 0, 0, 123e6, time.UTC)
	assertion = fixture.Assertion(holder.Cert, modtag, issued, 8*time.Hour)
)

func parse(t *testing.T, text string) *sasl.Token {
	t.Helper()
	token, err := sasl.ParseToken([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return token
}

func b64(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) }

func TestClaims(t *testing.T) {
	want := &sasl.Token{
		ID: "_token", Issuer: "https://sts.example.test", CVR: "12345678", Audience: []string{modtag},
		IssuedAt: issued, NotBefore: issued, NotOnOrAfter: issued.Add(8 * time.Hour), Certificate: holder.Cert,
		Privileges: []sasl.Privilege{{
			CVR: "12345678", Role: "http://example.test/roles/servicesystemrole/Modtag/1",
			Constraints: []sasl.Constraint{{Name: "http://example.test/constraints/KLE/1", Value: "27.*"}},
		}},
	}
	other := fixture.Assertion(fixture.Issue("Other", nil).Cert, "urn:other", issued, time.Minute)
	for name, text := range map[string]string{
		"plain":             assertion,
		"indented":          strings.ReplaceAll(assertion, "><", ">\r\n  <"),
		"a comment":         signtest.Replace(t, assertion, ">12345678", ">1234<!---->5678"),
		"other zones":       signtest.Replace(t, signtest.Replace(t, assertion, "T20:00:00.123Z", "T21:00:00.123+01:00"), "123Z", "123"),
		"a nested one":      signtest.Replace(t, assertion, "</Assertion>", "<Advice>"+other+"</Advice></Assertion>"),
		"a foreign element": signtest.Replace(t, assertion, "</Issuer>", `</Issuer><Issuer xmlns="urn:x">x</Issuer>`),
	} {
		if diff := cmp.Diff(want, parse(t, text), cmpopts.IgnoreUnexported(sasl.Token{})); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
	if diff := cmp.Diff(&sasl.Token{}, parse(t, "<Assertion/>"), cmpopts.IgnoreUnexported(sasl.Token{})); diff != "" {
		t.Errorf("absent parts: %s", diff)
	}
	shorter := signtest.Replace(t, assertion, "<SubjectConfirmationData", `<SubjectConfirmationData NotOnOrAfter="2026-03-01T13:00:00Z"`)
	if got := parse(t, shorter).NotOnOrAfter; got.Hour() != 13 {
		t.Errorf("the earlier expiry is 13:00, got %v", got)
	}
}

func TestEveryFormOfFileGivesTheSameBytes(t *testing.T) {
	signed := fixture.Sign(signtest.Trusted(), assertion)
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy, s string) string {
		return signtest.Must(unicode.UTF16(order, bom).NewEncoder().String(s))
	}
	wrapped := regexp.MustCompile(".{64}").ReplaceAllString(b64(signed), "$0\r\n ")
	for name, content := range map[string]string{
		"XML":                 signed,
		"BOM and line ends":   "\uFEFF\n" + signed + "\r\n",
		"base64":              b64(signed) + "\n",
		"wrapped base64":      "\uFEFF" + wrapped,
		"quoted base64":       `"` + b64(signed) + "\"\n",
		"URL base64":          base64.RawURLEncoding.EncodeToString([]byte(signed)),
		"base64 of a BOM":     b64("\uFEFF" + signed),
		"UTF-16LE":            utf16(unicode.LittleEndian, unicode.UseBOM, signed+"\r\n"),
		"UTF-16BE":            utf16(unicode.BigEndian, unicode.UseBOM, signed),
		"UTF-16 without BOM":  utf16(unicode.LittleEndian, unicode.IgnoreBOM, signed),
		"base64 in UTF-16":    utf16(unicode.LittleEndian, unicode.UseBOM, wrapped),
		"UTF-16, declared":    utf16(unicode.LittleEndian, unicode.UseBOM, `<?xml version="1.0" encoding="utf-16"?>`+"\n"+signed),
		"ISO-8859-1 declared": signtest.Must(charmap.ISO8859_1.NewEncoder().String(`<?xml version='1.0' encoding='ISO-8859-1'?>` + signed)),
	} {
		token, err := sasl.File(fixture.File(t, content), signtest.Trusted().Cert).Token(t.Context())
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		var login amqp091.Authentication = sasl.External(token)
		if login.Mechanism() != "EXTERNAL" || login.Response() != signed || string(token.Assertion()) != signed {
			t.Errorf("%s: the login is not the assertion", name)
		}
	}
}

func TestAssertionIsNotShared(t *testing.T) {
	data := []byte(assertion)
	token := signtest.Must(sasl.ParseToken(data))
	clear(data)
	clear(token.Assertion())
	if string(token.Assertion()) != assertion {
		t.Error("a caller changed the token")
	}
}

func TestBadTokensAreExplained(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{" \n", "empty"},
		{"hello, world", "neither XML nor base64"},
		{b64(fixture.Secret), "neither XML nor base64"},
		{`{"RequestedSecurityToken":{}}`, "RequestedSecurityToken.Assertion"},
		{holder.KeyPEM(), "PEM"},
		{assertion[:len(assertion)-20], "cut short"},
		{assertion + assertion, "second root"},
		{"<!DOCTYPE a>" + assertion, "DOCTYPE"},
		{"<EncryptedAssertion/>", "unencrypted"},
		{"<Assertion>\xe6</Assertion>", "UTF-8"},
		{signtest.Replace(t, assertion, "2026-03-01T20", "tomorrow"), "Conditions/@NotOnOrAfter"},
		{signtest.Replace(t, assertion, "<X509Certificate>", "<X509Certificate>AAAA"), "certificate is damaged"},
		{assertion + strings.Repeat(" ", 1<<20), "1 MiB"},
	} {
		_, err := sasl.ParseToken([]byte(c.text))
		if err == nil || !strings.Contains(err.Error(), c.want) || fixture.Leaks(err, fixture.Secret) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestVerifyToken(t *testing.T) {
	signed := fixture.Sign(signtest.Trusted(), assertion)
	signature := signtest.Between(t, signed, "<ds:Signature", "</ds:Signature>")
	forged := signtest.Replace(t, assertion, ">12345678", ">87654321")
	within := func(outer, inner string) string { return signtest.Replace(t, outer, "</Issuer>", "</Issuer>"+inner) }
	for name, text := range map[string]string{
		"unsigned":          assertion,
		"by a stranger":     fixture.Sign(signtest.Stranger(), assertion),
		"altered":           within(forged, signature),
		"signed twice":      within(signed, signature),
		"around a good one": within(forged, "<Advice>"+signed+"</Advice>"),
		"signature lifted":  within(signtest.Replace(t, forged, "_token", "_other"), signature+"<Advice>"+assertion+"</Advice>"),
		"original hidden":   within(forged, signtest.Replace(t, signature, "</ds:KeyInfo>", assertion+"</ds:KeyInfo>")),
	} {
		if _, err := sasl.VerifyToken([]byte(text), signtest.Trusted().Pins(), time.Now()); !errors.Is(err, sasl.ErrSignature) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := sasl.VerifyToken([]byte(signed), nil, time.Now()); !errors.Is(err, sasl.ErrSignature) {
		t.Errorf("no signers: %v", err)
	}

	t.Run("by xmlsec1", func(t *testing.T) {
		text := signtest.Trusted().Xmlsec1(t, within(assertion, signtest.Template{URI: "#_token"}.String()), "--id-attr:ID", "Assertion")
		token, err := sasl.VerifyToken([]byte(text), append(signtest.Stranger().Pins(), signtest.Trusted().Cert), time.Now())
		if err != nil || token.CVR != "12345678" || !token.Certificate.Equal(holder.Cert) {
			t.Errorf("got %v, %v", token, err)
		}
	})
}

func TestCheck(t *testing.T) {
	token, renewed := parse(t, assertion), fixture.Issue("Holder", nil).Cert
	for name, c := range map[string]struct{ got, want error }{
		"valid":          {token.Check(holder.Cert, token.NotOnOrAfter.Add(-1)), nil},
		"early":          {token.Check(holder.Cert, issued.Add(-time.Hour)), nil},
		"no certificate": {token.Check(nil, issued), nil},
		"no claims":      {parse(t, "<Assertion/>").Check(renewed, issued), nil},
		"at expiry":      {token.Check(holder.Cert, token.NotOnOrAfter), sasl.ErrExpired},
		"the same name":  {token.Check(renewed, issued), sasl.ErrOtherCertificate},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
}

func TestWarnings(t *testing.T) {
	privileges := func(value string) string { return signtest.Replace(t, assertion, b64(fixture.Privileges), value) }
	for _, c := range []struct {
		text, entityID string
		now            time.Time
		want           string
	}{
		{assertion, modtag, issued.Add(-time.Second), ""},
		{assertion, "", issued, ""},
		{assertion, modtag, issued.Add(-time.Minute), "clock"},
		{assertion, "urn:other", issued, "audience is " + modtag},
		{signtest.Replace(t, assertion, "<Audience>"+modtag+"</Audience>", ""), modtag, issued, "no audience"},
		{privileges(b64("<PrivilegeList/>")), modtag, issued, "no privileges"},
		{privileges("?"), modtag, issued, "cannot be read"},
		{privileges(b64(strings.ReplaceAll(fixture.Privileges, "Modtag", "Aflever"))), modtag, issued, `role "modtag"`},
	} {
		got := parse(t, c.text).Warnings(c.entityID, c.now)
		if c.want == "" && len(got) != 0 || c.want != "" && (len(got) != 1 || !strings.Contains(got[0], c.want)) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestStatic(t *testing.T) {
	fresh := parse(t, fixture.Assertion(holder.Cert, modtag, time.Now(), time.Hour))
	if got, err := sasl.Static(fresh).Token(t.Context()); got != fresh || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
	stale := parse(t, fixture.Assertion(holder.Cert, modtag, time.Now().Add(-time.Hour), time.Minute))
	if _, err := sasl.Static(stale).Token(t.Context()); !errors.Is(err, sasl.ErrExpired) || !errors.Is(err, sasl.ErrNoRenewal) {
		t.Errorf("expired: %v", err)
	}
	if _, err := sasl.Static(nil).Token(t.Context()); !errors.Is(err, sasl.ErrNoRenewal) {
		t.Errorf("nil: %v", err)
	}
}

func TestFileIsReadAnew(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	source := sasl.File(path)
	if _, err := source.Token(t.Context()); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("missing: %v", err)
	}
	for _, id := range []string{"_first", "_later"} {
		fixture.Write(t, path, signtest.Replace(t, assertion, "_token", id))
		if token, err := source.Token(t.Context()); err != nil || token.ID != id {
			t.Errorf("got %v, %v; want %s", token, err, id)
		}
	}
	if _, err := sasl.File(path, signtest.Trusted().Cert).Token(t.Context()); !errors.Is(err, sasl.ErrSignature) || !strings.Contains(err.Error(), path) {
		t.Errorf("unsigned: %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := source.Token(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
}

func TestNothingShowsTheAssertion(t *testing.T) {
	token := parse(t, assertion)
	if !fixture.Leaks(struct{ raw []byte }{token.Assertion()}, fixture.Secret) {
		t.Fatal("the check misses a plain leak")
	}
	for name, leaks := range map[string]bool{
		"pointer":   fixture.Leaks(token, fixture.Secret),
		"value":     fixture.Leaks(*token, fixture.Secret),
		"nil":       fixture.Leaks((*sasl.Token)(nil), fixture.Secret),
		"mechanism": fixture.Leaks(sasl.External(token), fixture.Secret),
		"source":    fixture.Leaks(sasl.Static(token), fixture.Secret),
		"AMQP":      fixture.Leaks(amqp091.Config{SASL: []amqp091.Authentication{sasl.External(token)}}, fixture.Secret),
	} {
		if leaks {
			t.Errorf("%s leaks", name)
		}
	}
	if data := signtest.Must(json.Marshal(token)); !bytes.Contains(data, []byte(`"CVR":"12345678"`)) || len(data) > 700 {
		t.Errorf("JSON should hold the claims alone: %s", data)
	}
}

func FuzzParseToken(f *testing.F) {
	f.Add([]byte(assertion))
	f.Add([]byte(b64("<Assertion/>")))
	f.Add([]byte("\xff\xfe<\x00A\x00/\x00>\x00"))
	f.Add([]byte(`<?xml version="1.0" encoding="iso-8859-1"?><Assertion ID="` + "\xe6" + `"/>`))
	f.Fuzz(func(t *testing.T, data []byte) {
		token, err := sasl.ParseToken(data)
		if err != nil {
			return
		}
		again, err := sasl.ParseToken(token.Assertion())
		if err != nil || again.String() != token.String() {
			t.Errorf("what would be sent reads as %v, %v; want %v", again, err, token)
		}
	})
}

func BenchmarkToken(b *testing.B) {
	signed, pins := []byte(fixture.Sign(signtest.Trusted(), assertion)), signtest.Trusted().Pins()
	b.Run("parse", func(b *testing.B) {
		for b.Loop() {
			signtest.Must(sasl.ParseToken(signed))
		}
	})
	b.Run("verify", func(b *testing.B) {
		for b.Loop() {
			signtest.Must(sasl.VerifyToken(signed, pins, time.Now()))
		}
	})
}
