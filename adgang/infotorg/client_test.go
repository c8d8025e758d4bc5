package infotorg_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dueslag/dueslag/adgang/infotorg"
)

func withCookies(t *testing.T) *http.Client {
	jar, err := cookiejar.New(nil)
	if err != nil {
		t.Fatal(err)
	}
	return &http.Client{Jar: jar}
}

func visit(t *testing.T, browser *http.Client, url string, want int) string {
	t.Helper()
	resp, err := browser.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	page, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != want {
		t.Fatalf("got HTTP %d %s, %v; want %d", resp.StatusCode, page, err, want)
	}
	return string(page)
}

func loginURL(t *testing.T, c *infotorg.Client, r infotorg.Request) string {
	t.Helper()
	token, err := c.Login(t.Context(), r)
	if err != nil {
		t.Fatal(err)
	}
	url, err := token.URL()
	if err != nil {
		t.Fatal(err)
	}
	return url
}

func TestLoginAndLogout(t *testing.T) {
	c, browser := newClient(t, account(listen(t, new(server)))), withCookies(t)
	url := loginURL(t, c, infotorg.Request{})
	visit(t, browser, url, 200)
	visit(t, browser, url, 401)
	visit(t, browser, c.LogoutURL(), 200)
	visit(t, browser, c.LogoutURL(), 401)
}

func TestRequestsArriveAsSpecified(t *testing.T) {
	requests := map[string]infotorg.Request{
		"": {},
		"delegertBrukernavn=DELEGERT&saksref=sak%267%3D%C3%B8":         {DelegertBrukernavn: "DELEGERT", Saksref: "sak&7=ø"},
		"Layout=ingenmeny&tjeneste=DSM2":                               {Tjeneste: infotorg.DSM2, NoMenu: true},
		"bnr=3&festenr=4&gnr=2&knr=0301&seksjonsnr=5&tjeneste=IFL":     {Eiendom: infotorg.Eiendom{Knr: "0301", Gnr: "2", Bnr: "3", Festenr: "4", Seksjonsnr: "5"}},
		"fnrFdato=010101&fornavn=Test&slektsnavn=Test+A&tjeneste=DSF4": {Person: infotorg.Person{FnrFdato: "010101", Slektsnavn: "Test A", Fornavn: "Test"}},
	}
	for code := range strings.SplitSeq(codes, "|") {
		requests["tjeneste="+code] = infotorg.Request{Tjeneste: infotorg.Tjeneste(code)}
	}
	c := newClient(t, account(listen(t, new(server))))
	for want, r := range requests {
		if got := visit(t, http.DefaultClient, loginURL(t, c, r), 200); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestCookiesAreNeitherSentNorKept(t *testing.T) {
	cfg := account(listen(t, new(server)))
	cfg.HTTPClient, cfg.Kanal = withCookies(t), infotorg.PTP
	endpoint, err := url.Parse(cfg.URL)
	if err != nil {
		t.Fatal(err)
	}
	cfg.HTTPClient.Jar.SetCookies(endpoint, []*http.Cookie{{Name: "JSESSIONID", Value: "old"}})
	loginURL(t, newClient(t, cfg), infotorg.Request{})
	if got := fmt.Sprint(cfg.HTTPClient.Jar.Cookies(endpoint)); got != "[JSESSIONID=old]" {
		t.Error(got)
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct {
		is    error
		want  infotorg.Error
		proxy func(*http.Request)
	}{
		{infotorg.ErrMissingParameters, infotorg.Error{HTTPStatus: 400, Message: "Mangler systemnavn"}, func(r *http.Request) { r.PostForm.Del("systemnavn") }},
		{infotorg.ErrLoginFailed, infotorg.Error{HTTPStatus: 401, Message: "Feil passord ***"}, func(*http.Request) {}},
		{infotorg.ErrMethodNotAllowed, infotorg.Error{HTTPStatus: 405, Message: "Bare POST"}, func(r *http.Request) { r.Method = http.MethodGet }},
	} {
		cfg := account(listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_ = r.ParseForm()
			c.proxy(r)
			new(server).ServeHTTP(w, r)
		})))
		cfg.Passord = "feilpassord"
		_, err := newClient(t, cfg).Login(t.Context(), infotorg.Request{})
		if got, ok := errors.AsType[*infotorg.Error](err); !ok || *got != c.want || !errors.Is(err, c.is) {
			t.Errorf("got %v, want %v", err, &c.want)
		}
	}
}

func TestThePasswordFollowsNoRedirect(t *testing.T) {
	elsewhere := listen(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the redirect was followed") }))
	c := newClient(t, account(listen(t, http.RedirectHandler(elsewhere, http.StatusTemporaryRedirect))))
	_, err := c.Login(t.Context(), infotorg.Request{})
	if got, ok := errors.AsType[*infotorg.Error](err); !ok || got.HTTPStatus != 307 {
		t.Error(err)
	}
}

func TestOddReplies(t *testing.T) {
	const unusable, failed = "infotorg: unusable reply: ", "infotorg: the login failed: HTTP 401 Unauthorized"
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{200, `<html>`, unusable + "it is not the expected JSON: check the URL"},
		{200, `{"token":7}`, unusable + "it is not the expected JSON: check the URL"},
		{200, `{"statusTekst":"Sperret"}`, unusable + `it holds no token (statusTekst "Sperret")`},
		{200, `{"token":"` + strings.Repeat("A", 64<<10) + `"}`, unusable + "the reply is too large: the limit is 65536 bytes"},
		{401, `<html>`, failed},
		{401, `{"statusText":"no\n"}`, failed + ": no"},
		{401, `{"token":"ABC","statusTekst":"ABC 010101 Testesen ` + url.QueryEscape(passord) + `"}`, failed + ": *** *** *** ***"},
		{503, ``, "infotorg: HTTP 503 Service Unavailable"},
	} {
		token, err := canned{status: c.status, body: c.body}.login(t, infotorg.Request{Person: infotorg.Person{FnrFdato: "010101", Slektsnavn: "Testesen"}})
		if token != nil || err == nil || err.Error() != c.want || errors.Is(err, infotorg.ErrReply) != (c.status == 200) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestTokenIsGoodOnceForSixtySeconds(t *testing.T) {
	for age, want := range map[time.Duration][2]error{
		time.Minute - time.Millisecond: {nil, infotorg.ErrTokenUsed},
		time.Minute:                    {infotorg.ErrTokenExpired, infotorg.ErrTokenExpired},
	} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			token, err := canned{200, `{"token":"ABC"}`, age}.login(t, infotorg.Request{})
			if err != nil || token.Expires().Sub(start) != time.Minute {
				t.Fatal(token, err)
			}
			for _, want := range want {
				if url, err := token.URL(); !errors.Is(err, want) || (url == "") != (want != nil) {
					t.Errorf("at %v: got %q, %v; want %v", age, url, err, want)
				}
			}
		})
	}
}

func TestSecretsAreNotPrinted(t *testing.T) {
	token, err := canned{status: 200, body: `{"token":"SECRET"}`}.login(t, infotorg.Request{})
	if err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %#[1]v %+v %#[2]v", token, newClient(t, account("http://localhost")))
	cfg := account("http://localhost")
	fmt.Fprintf(&out, "%v %#v", &cfg, cfg)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "token", token, "config", cfg)
	if got := out.String(); strings.Contains(got, "SECRET") || strings.Contains(got, "blåbær") {
		t.Error(got)
	}
}

func TestBadConfig(t *testing.T) {
	for want, spoil := range map[string]func(*infotorg.Config){
		"no URL":             func(c *infotorg.Config) { c.URL = "" },
		"https":              func(c *infotorg.Config) { c.URL = "http://infotorg.invalid" },
		"a query":            func(c *infotorg.Config) { c.URL += "?a=b" },
		"a user":             func(c *infotorg.Config) { c.URL = "https://a:b@infotorg.invalid" },
		"GUI or PTP":         func(c *infotorg.Config) { c.Kanal = "WEB" },
		"1 to 11":            func(c *infotorg.Config) { c.Systemnavn = "Fagsystemet2" },
		"spaces":             func(c *infotorg.Config) { c.Systemnavn = "Fag system" },
		"brukernavn must be": func(c *infotorg.Config) { c.Brukernavn = "ABCDE" },
		"passord must be 6":  func(c *infotorg.Config) { c.Passord += "123" },
		"control characters": func(c *infotorg.Config) { c.Passord += "\n" },
	} {
		cfg := account("https://infotorg.invalid")
		spoil(&cfg)
		if _, err := infotorg.NewClient(cfg); !errors.Is(err, infotorg.ErrInvalid) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), passord) {
			t.Errorf("got %v, want ErrInvalid with %q", err, want)
		}
	}
}

func TestBadRequestsAreNotSent(t *testing.T) {
	cfg := account(listen(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a request was sent") })))
	cfg.SharedAccount = true
	person := infotorg.Person{Fornavn: "Test"}
	for want, r := range map[string]infotorg.Request{
		"shared account":      {Saksref: " "},
		"delegertBrukernavn":  {DelegertBrukernavn: "ABCDE"},
		"saksref":             {Saksref: strings.Repeat("ø", 256)},
		"service codes":       {Tjeneste: "dsf4"},
		"DSM2":                {Tjeneste: infotorg.EDR, NoMenu: true},
		"not both":            {Person: person, Eiendom: infotorg.Eiendom{Knr: "0301"}},
		"in the service DSF4": {Person: person, Tjeneste: infotorg.IFL},
		"gnr":                 {Eiendom: infotorg.Eiendom{Gnr: "1/2"}},
		"6 or 11 digits":      {Person: infotorg.Person{FnrFdato: "0101010000"}},
		"UTF-8":               {Person: infotorg.Person{Fornavn: "\xf8"}},
	} {
		if _, err := newClient(t, cfg).Login(t.Context(), r); !errors.Is(err, infotorg.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want ErrInvalid with %q", err, want)
		}
	}
}

func TestCancellation(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := newClient(t, account(listen(t, new(server)))).Login(ctx, infotorg.Request{}); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

// No reply can send the browser elsewhere, or add a parameter to its address.
func FuzzReply(f *testing.F) {
	f.Add(`{"token":"A&iproCommand=loggut#"}`)
	f.Fuzz(func(t *testing.T, body string) {
		token, err := canned{status: 200, body: body}.login(t, infotorg.Request{})
		if errors.Is(err, infotorg.ErrReply) {
			return
		} else if err != nil {
			t.Fatal(err)
		}
		got, err := token.URL()
		if secret, ok := strings.CutPrefix(got, "http://localhost?iproCommand=token&token="); !ok || secret == "" || strings.ContainsAny(secret, "&#\r\n ") {
			t.Fatal(got, err)
		}
	})
}
