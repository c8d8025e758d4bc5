package sasl_test

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"os"
	"regexp"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/sasl"
)

func TestRealTokenVerifiesAtItsIssueTime(t *testing.T) {
	data, err := os.ReadFile(testenv.Reference(t, "tokens/assertion-2023-n2-exttest.xml"))
	if err != nil {
		t.Fatal(err)
	}
	// The signer of 2023 is known only from the token itself.
	der, err := base64.StdEncoding.DecodeString(string(regexp.MustCompile(`<X509Certificate>([^<]+)`).FindSubmatch(data)[1]))
	if err != nil {
		t.Fatal(err)
	}
	signer, err := x509.ParseCertificate(der)
	if err != nil {
		t.Fatal(err)
	}
	issued := time.Date(2023, 4, 4, 8, 38, 23, 701e6, time.UTC)

	token, err := sasl.VerifyToken(data, []*x509.Certificate{signer}, issued)
	if err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(token.Assertion(), data) {
		t.Error("the assertion was changed")
	}
	if token.CVR != "11111111" || !token.IssuedAt.Equal(issued) || token.NotOnOrAfter.Sub(token.NotBefore) != 8*time.Hour ||
		len(token.Audience) != 1 || token.Certificate.Subject.SerialNumber != "CVR:19435075-FID:64205450" {
		t.Errorf("misread %v", token)
	}
	var values []string
	for _, privilege := range token.Privileges {
		for _, constraint := range privilege.Constraints {
			values = append(values, privilege.CVR+" "+constraint.Value)
		}
	}
	if diff := cmp.Diff([]string{"11111111 value1", "11111111 value2", "11111111 value3", "11111111 value4"}, values); diff != "" {
		t.Error(diff)
	}
	if _, err := sasl.VerifyToken(data, []*x509.Certificate{signer}, issued.AddDate(2, 0, 0)); err == nil {
		t.Error("verified after the signer's certificate had expired")
	}
}
