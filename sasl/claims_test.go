package sasl_test

import (
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/dueslag/dueslag/internal/testing/signtest"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/internal/fixture"
)

func TestOnlyHolderOfKeyNamesTheHolder(t *testing.T) {
	confirmation := signtest.Between(t, assertion, "<SubjectConfirmation ", "</SubjectConfirmation>")
	other := fixture.Assertion(fixture.Issue("Other", nil).Cert, modtag, issued, time.Hour)
	for _, method := range []string{"bearer", "sender-vouches"} {
		unbound := signtest.Replace(t, signtest.Between(t, other, "<SubjectConfirmation ", "</SubjectConfirmation>"), "holder-of-key", method)
		if got := parse(t, signtest.Replace(t, assertion, confirmation, unbound)).Certificate; got != nil {
			t.Errorf("%s alone: the holder is %s", method, got.Subject)
		}
		if got := parse(t, signtest.Replace(t, assertion, confirmation, unbound+confirmation)).Certificate; !holder.Cert.Equal(got) {
			t.Errorf("%s before holder-of-key: the holder is lost", method)
		}
	}
}

func TestWhatTheSignatureLeavesOutChangesNoClaim(t *testing.T) {
	signed := fixture.Sign(signtest.Trusted(), assertion)
	forged := strings.ReplaceAll(signtest.Between(t, assertion, "<AttributeStatement>", "</AttributeStatement>"), "12345678", "87654321")
	for name, text := range map[string]string{
		"a comment":               signtest.Replace(t, signed, ">12345678", ">1234<!--0-->5678"),
		"a CDATA section":         signtest.Replace(t, signed, ">12345678", ">1234<![CDATA[5678]]>"),
		"an unused prefix":        signtest.Replace(t, signed, "<Conditions ", `<Conditions xmlns:NotOnOrAfter="2099-01-01T00:00:00Z" `),
		"claims in the signature": signtest.Replace(t, signed, "</ds:KeyInfo>", forged+"</ds:KeyInfo>"),
	} {
		got, err := sasl.VerifyToken([]byte(text), signtest.Trusted().Pins(), time.Now())
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if diff := cmp.Diff(parse(t, assertion), got, cmpopts.IgnoreUnexported(sasl.Token{})); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}
