package infotorg

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/dueslag/dueslag/internal/httppool"
	"github.com/dueslag/dueslag/internal/soap"
)

// The endpoints that the specification names.
const (
	TestURL = "https://qa.infotorg.no/infotorg/new/BrukersesjonKontroller"
	ProdURL = "https://www.infotorg.no/infotorg/new/BrukersesjonKontroller"
)

const maxReplyBytes = 64 << 10

// Kanal is the distribusjonskanal.
type Kanal string

// The two channels.
const (
	GUI Kanal = "GUI" // a user in a browser
	PTP Kanal = "PTP" // one program to another
)

// Config configures a [Client]. Printed or logged, it shows no password.
type Config struct {
	// URL is the endpoint: https, or http on loopback. There is no default.
	URL string
	// HTTPClient is nil for http.DefaultClient. Its cookie jar is not used, lest
	// two users share a session, and redirects are not followed.
	HTTPClient *http.Client

	Systemnavn string // your name for your system; 1 to 11 characters, no spaces
	Brukernavn string // 6 to 12 characters
	Passord    string // 6 to 12 characters
	Kanal      Kanal  // zero means GUI

	// SharedAccount says that several people use the account. infotorg must then
	// be told who, so each [Request] needs DelegertBrukernavn or Saksref.
	SharedAccount bool
}

// String names the account and the system.
func (c Config) String() string {
	return fmt.Sprintf("infotorg account %q of %q", c.Brukernavn, c.Systemnavn)
}

// Format prints [Config.String] under every verb.
func (c Config) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, c.String()) }

// LogValue makes log/slog use [Config.String], whatever the handler.
func (c Config) LogValue() slog.Value { return slog.StringValue(c.String()) }

// Client logs in with one account. It is safe for concurrent use.
type Client struct {
	url    string
	http   *http.Client
	shared bool
	// newForm closes over the password, so that printing a Client cannot show it.
	newForm func() *form
}

// NewClient checks cfg and dials nothing. The error wraps [ErrInvalid].
func NewClient(cfg Config) (*Client, error) {
	account := form{values: url.Values{"iproCommand": {"logginnSSO3.0"}}}
	if err := soap.CheckURL(cfg.URL); err != nil {
		account.fail(err)
	}
	if u, err := url.Parse(cfg.URL); err == nil && (u.User != nil || strings.ContainsAny(cfg.URL, "?#")) {
		account.fail(errors.New("the URL goes to browsers, so it cannot have a user, a query or a fragment"))
	}
	kanal := cmp.Or(cfg.Kanal, GUI)
	if kanal != GUI && kanal != PTP {
		account.fail(errors.New("distribusjonskanal must be GUI or PTP"))
	}
	account.values.Set("distribusjonskanal", string(kanal))
	account.text("systemnavn", cfg.Systemnavn, 1, 11)
	if strings.ContainsFunc(cfg.Systemnavn, unicode.IsSpace) {
		account.fail(errors.New("systemnavn cannot hold spaces"))
	}
	account.text("brukernavn", cfg.Brukernavn, 6, 12)
	account.text("passord", cfg.Passord, 6, 12)
	if account.err != nil {
		return nil, account.err
	}

	jarless := httppool.Client(cfg.HTTPClient)
	jarless.Jar = nil
	return &Client{
		url:     cfg.URL,
		http:    jarless,
		shared:  cfg.SharedAccount,
		newForm: func() *form { return &form{values: maps.Clone(account.values)} },
	}, nil
}

// Login is the first step. Call it when the user asks for infotorg, not before,
// and send the browser to [Token.URL]. A refusal is an [*Error].
func (c *Client) Login(ctx context.Context, r Request) (*Token, error) {
	f := c.newForm()
	r.addTo(f)
	if c.shared && strings.TrimSpace(r.DelegertBrukernavn+r.Saksref) == "" {
		f.fail(errors.New("a shared account must name its user: set DelegertBrukernavn or Saksref"))
	}
	if f.err != nil {
		return nil, f.err
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, strings.NewReader(f.values.Encode()))
	if err != nil {
		return nil, fmt.Errorf("infotorg: %w", err)
	}
	post.Header.Set("Content-Type", "application/x-www-form-urlencoded; charset=UTF-8")
	post.Header.Set("Accept", "application/json")

	token := &Token{expires: time.Now().Add(tokenLifetime)}
	resp, err := soap.Do(c.http, post)
	if err != nil {
		return nil, &transportError{soap.Scrub(err.Error(), f.secrets()...), err}
	}
	defer resp.Body.Close()
	secret, err := readToken(resp, f.secrets())
	if err != nil {
		return nil, err
	}
	token.url.Store(new(c.url + "?iproCommand=token&token=" + url.QueryEscape(secret)))
	return token, nil
}

// LogoutURL returns the address that ends the session of the browser that visits it.
func (c *Client) LogoutURL() string { return c.url + "?iproCommand=loggut" }

func readToken(resp *http.Response, secrets []string) (string, error) {
	var reply struct {
		Token       string `json:"token"`
		StatusTekst string `json:"statusTekst"`
		StatusText  string `json:"statusText"` // as infotorg's English page spells it
	}
	body, err := soap.ReadAtMost(resp.Body, maxReplyBytes)
	parsed := json.Unmarshal(bytes.TrimPrefix(body, []byte("\uFEFF")), &reply) == nil
	message := soap.Scrub(cmp.Or(reply.StatusTekst, reply.StatusText), append(secrets, reply.Token)...)
	switch {
	case resp.StatusCode != http.StatusOK:
		return "", &Error{HTTPStatus: resp.StatusCode, Message: message}
	case errors.Is(err, soap.ErrTooLarge):
		return "", fmt.Errorf("%w: %w", ErrReply, err)
	case err != nil:
		return "", &transportError{soap.Scrub(err.Error(), secrets...), err}
	case !parsed:
		return "", fmt.Errorf("%w: it is not the expected JSON: check the URL", ErrReply)
	case strings.TrimSpace(reply.Token) == "":
		return "", fmt.Errorf("%w: it holds no token (statusTekst %q)", ErrReply, message)
	}
	return reply.Token, nil
}
