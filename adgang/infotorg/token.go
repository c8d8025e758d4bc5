package infotorg

import (
	"log/slog"
	"sync/atomic"
	"time"
)

const tokenLifetime = 60 * time.Second

// Token lets one browser in, once, within 60 seconds. Printed or logged, it does
// not show its secret.
type Token struct {
	url     atomic.Pointer[string] // nil once it has been handed out
	expires time.Time
}

// URL returns the address to redirect the user's browser to. It is a secret
// until it has been used, so keep it out of logs. A second call returns
// [ErrTokenUsed] and a late one [ErrTokenExpired]: log in again for a new token.
func (t *Token) URL() (string, error) {
	url := t.url.Swap(nil)
	switch {
	case !time.Now().Before(t.expires):
		return "", ErrTokenExpired
	case url == nil:
		return "", ErrTokenUsed
	}
	return *url, nil
}

// Expires returns when the token runs out, counted from when the login was sent.
func (t *Token) Expires() time.Time { return t.expires }

// String describes the token without its secret.
func (t *Token) String() string { return "infotorg token until " + t.expires.Format(time.RFC3339) }

// LogValue makes log/slog use [Token.String], whatever the handler.
func (t *Token) LogValue() slog.Value { return slog.StringValue(t.String()) }
