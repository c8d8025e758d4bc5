package link

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/sasl"
)

// maxSkew is how far this machine's clock may be from the STS's without a warning.
const maxSkew = time.Minute

// A Finding is a step of [Login.Diagnose] that passed.
type Finding struct {
	Step, Detail     string
	Warnings, Advice []string
}

// Diagnose takes the steps to a subscription once, and reports each that passes.
// Only with fetch does it ask for a message.
func (l *Login) Diagnose(ctx context.Context, dueslag string, fetch bool, report func(Finding)) error {
	defer l.Rest()
	creds, err := l.diagnoseCredentials(ctx, report)
	if err != nil {
		return err
	}
	c, err := l.connect(ctx, creds, func(step string, c *conn) { report(Finding{Step: step, Detail: c.describe(step)}) })
	if err != nil {
		return err
	}
	defer c.close()

	inspect := c.inspectByCounting
	if fetch {
		inspect = c.inspectByFetching
	}
	finding, err := inspect(ctx, dueslag)
	if err != nil {
		return err
	}
	report(finding)
	return nil
}

func (l *Login) diagnoseCredentials(ctx context.Context, report func(Finding)) (credentials, error) {
	if err := l.checkCertificate(); err != nil {
		return credentials{}, err
	}
	leaf := l.Certificate.Current().Leaf
	finding := Finding{Step: StepCertificate, Detail: fmt.Sprintf("%s, valid until %s", redact.Text(leaf.Subject.CommonName), leaf.NotAfter.Format(time.DateOnly))}
	if warning := l.Certificate.Warning(time.Now()); warning != "" {
		finding.Warnings = []string{warning}
	}
	report(finding)

	if !l.fetchesTokens() {
		report(Finding{Step: StepSTS, Detail: "not asked, since the token is supplied"})
	}
	token, err := l.fetchToken(ctx)
	if err != nil {
		return credentials{}, err
	}
	clock := clockFinding(token, l.CVR != "")
	if l.fetchesTokens() {
		report(Finding{Step: StepSTS, Detail: "issued a token"})
	}

	creds, err := l.checkToken(token)
	if errors.Is(err, sasl.ErrExpired) && l.CVR != "" {
		return creds, &Error{Step: StepClock, Err: errors.New("a new token has expired already"), Hint: strings.Join(clock.Warnings, "; ")}
	}
	if err != nil {
		return creds, err
	}
	detail := fmt.Sprintf("%d bytes, CVR %s", len(token.Assertion()), redact.Text(cmp.Or(token.CVR, "not stated")))
	if !token.NotOnOrAfter.IsZero() {
		detail += ", valid until " + token.NotOnOrAfter.Format(time.RFC3339)
	}
	report(Finding{Step: StepToken, Detail: detail, Warnings: token.Warnings(l.EntityID, time.Now())})
	report(clock)
	return creds, nil
}

// clockFinding compares the clock with a token's time of issue. Unless the
// token is fresh, that only shows a clock that is behind.
func clockFinding(token *sasl.Token, fresh bool) Finding {
	issued := cmp.Or(token.IssuedAt, token.NotBefore)
	ahead := time.Since(issued).Round(time.Second)
	if issued.IsZero() || !fresh && ahead >= 0 {
		return Finding{Step: StepClock, Detail: "not measured, since that takes a new token"}
	}
	detail := "agrees with the STS's"
	if ahead > 0 {
		detail = fmt.Sprintf("%s ahead of the STS's", ahead)
	} else if ahead < 0 {
		detail = fmt.Sprintf("%s behind the STS's", -ahead)
	}
	finding := Finding{Step: StepClock, Detail: detail}
	if ahead.Abs() > maxSkew {
		finding.Warnings = []string{"this machine's clock is " + detail + ", so tokens are renewed at the wrong time: synchronise it with NTP"}
	}
	return finding
}

func (c *conn) describe(step string) string {
	switch step {
	case StepTCP:
		return "connected to " + c.socket.RemoteAddr().String()
	case StepTLS:
		state := c.socket.ConnectionState()
		return fmt.Sprintf("%s, server verified as %s", tls.VersionName(state.Version), redact.Text(state.PeerCertificates[0].Subject.CommonName))
	case StepLogin:
		return "the token was accepted"
	}
	return vhost + " is open"
}
