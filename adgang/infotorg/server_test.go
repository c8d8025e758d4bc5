package infotorg_test

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dueslag/dueslag/adgang/infotorg"
)

const (
	passord = "blåbær&=+1"
	codes   = "MULTIS|EGRAPP|EDR|EDV30|IFL|ITU|DSF4|DSFJUS|AAREG|DEK2|TKB|DSM2|BBV|OFV|SBR|TFFW|DB|ITP|ENH|LOS|EBR|LKNP|LKNO"
)

// parameters holds the specification's table. What matches "" is optional.
var parameters = map[string]string{
	"iproCommand": `logginnSSO3\.0`, "distribusjonskanal": `GUI|PTP`, "systemnavn": `\S{1,11}`,
	"brukernavn": `.{6,12}`, "passord": `.{6,12}`, "delegertBrukernavn": `|.{6,12}`, "saksref": `.{0,255}`,
	"tjeneste": `|` + codes, "Layout": `|ingenmeny`,
	"knr": `\d*`, "gnr": `\d*`, "bnr": `\d*`, "festenr": `\d*`, "seksjonsnr": `\d*`,
	"fnrFdato": `\d*`, "slektsnavn": `.*`, "fornavn": `.*`,
}

type login struct {
	form url.Values
	at   time.Time
}

// server plays both steps. A browser that gets in is shown the optional parameters of its login.
type server struct{ tokens, sessions sync.Map }

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch r.URL.Query().Get("iproCommand") {
	case "token":
		token := r.URL.Query().Get("token")
		l, ok := s.tokens.LoadAndDelete(token)
		if !ok || time.Since(l.(login).at) >= time.Minute {
			refuse(w, 401, "Ugyldig token")
			return
		}
		s.sessions.Store(token, true)
		http.SetCookie(w, &http.Cookie{Name: "JSESSIONID", Value: token})
		_, _ = io.WriteString(w, l.(login).form.Encode())
	case "loggut":
		if cookie, err := r.Cookie("JSESSIONID"); err == nil {
			if _, ok := s.sessions.LoadAndDelete(cookie.Value); ok {
				return
			}
		}
		refuse(w, 401, "Ingen sesjon")
	default:
		s.login(w, r)
	}
}

func (s *server) login(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPost {
		refuse(w, 405, "Bare POST")
		return
	}
	if r.ParseForm() != nil || r.URL.RawQuery != "" || len(r.Cookies()) > 0 {
		refuse(w, 400, "Cookie eller ugyldig skjema")
		return
	}
	for name, pattern := range parameters {
		if !regexp.MustCompile(`^(?:` + pattern + `)$`).MatchString(r.PostForm.Get(name)) {
			refuse(w, 400, "Mangler "+name)
			return
		}
	}
	if got := r.PostForm.Get("passord"); got != passord || r.PostForm.Get("brukernavn") != "TESTBRUKER" {
		refuse(w, 401, "Feil passord "+got)
		return
	}
	for _, required := range []string{"iproCommand", "distribusjonskanal", "systemnavn", "brukernavn", "passord"} {
		r.PostForm.Del(required)
	}
	token := rand.Text() + "+&"
	s.tokens.Store(token, login{r.PostForm, time.Now()})
	http.SetCookie(w, &http.Cookie{Name: "JSESSIONID", Value: "login"})
	fmt.Fprintf(w, `{"token":%q}`, token)
}

func refuse(w http.ResponseWriter, status int, text string) {
	w.WriteHeader(status)
	fmt.Fprintf(w, `{"statusTekst":%q}`, text)
}

func account(url string) infotorg.Config {
	return infotorg.Config{URL: url, Systemnavn: "Fagsystem", Brukernavn: "TESTBRUKER", Passord: passord}
}

func listen(t *testing.T, h http.Handler) string {
	ts := httptest.NewServer(h)
	t.Cleanup(ts.Close)
	return ts.URL
}

func newClient(t *testing.T, cfg infotorg.Config) *infotorg.Client {
	t.Helper()
	c, err := infotorg.NewClient(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// canned answers without a socket, after a delay.
type canned struct {
	status int
	body   string
	delay  time.Duration
}

func (c canned) RoundTrip(*http.Request) (*http.Response, error) {
	time.Sleep(c.delay)
	return &http.Response{StatusCode: c.status, Body: io.NopCloser(strings.NewReader(c.body))}, nil
}

func (c canned) login(t *testing.T, r infotorg.Request) (*infotorg.Token, error) {
	cfg := account("http://localhost")
	cfg.HTTPClient = &http.Client{Transport: c}
	return newClient(t, cfg).Login(t.Context(), r)
}
