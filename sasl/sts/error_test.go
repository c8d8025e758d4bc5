package sts

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func FuzzReply(f *testing.F) {
	f.Add([]byte(`{"code":5015,"message":"no context"}`))
	f.Add([]byte(`{"RequestedSecurityToken":{"Assertion":"PEFzc2VydGlvbi8+"},"Lifetime":"07/26/2026 17:14:39"}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		text := newError(500, body).Error()
		if !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) || len(text) > 2000 {
			t.Errorf("unfit for a log: %q", text)
		}
		if token, err := new(Client).readReply(body); err == nil && token.NotOnOrAfter.IsZero() {
			t.Error("a token without an expiry")
		}
	})
}
