package skat_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/dueslag/dueslag/adgang/skat"
)

func create(t *testing.T, c *skat.Client, s skat.Session) string {
	t.Helper()
	id, err := c.Opdater(t.Context(), s)
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func hent(t *testing.T, c *skat.Client, id string) skat.Session {
	t.Helper()
	s, err := c.Hent(t.Context(), id)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func roundTrip(t *testing.T, c *skat.Client, want skat.Session) {
	t.Helper()
	want.ID = create(t, c, want)
	got := hent(t, c, want.ID)
	want.ValidUntil = got.ValidUntil
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestEveryKindRelationAndLevelMeetsTheSpecification(t *testing.T) {
	c := overLoopback(t, newServer(), skat.Config{})
	roundTrip(t, c, fourLevels())
	relations := []skat.Relation{skat.HarMedarbejder, skat.ArbejderFor, skat.PaaVegneAf, skat.HarSystem}
	for n, kind := range []skat.Kind{
		skat.CVR, skat.SE, skat.CPR, skat.EORI, skat.Ressource, skat.System, skat.Medarbejder, skat.InternSystem, skat.SimpelBruger,
	} {
		value := "01234567"
		if kind == skat.CPR {
			value = someCPR
		}
		s := alone(kind, value)
		s.Niveau = skat.Niveau(n % 8)
		roundTrip(t, c, s)
		for level := range 3 {
			s.Idents = append(s.Idents, skat.Ident{Relation: relations[(n+level)%4], Kind: kind, Value: value})
			roundTrip(t, c, s)
		}
	}
}

func TestRefusals(t *testing.T) {
	c := overLoopback(t, newServer(), skat.Config{})
	_, hentErr := c.Hent(t.Context(), "no-such-key")
	_, opdaterErr := c.Opdater(t.Context(), alone(skat.CPR, unknownCPR))
	unknown := skat.Fejl{Nummer: 4001, Tekst: "Ukendt session ***", Fields: []string{"SingleSignOnSessionIdent"}}
	for err, want := range map[error]skat.Fejl{
		hentErr:                            unknown,
		c.Slet(t.Context(), "no-such-key"): unknown,
		opdaterErr:                         {Nummer: 4002, Tekst: "Ukendt person **********", Fields: []string{"PersonCPRNummer"}},
	} {
		if diff := cmp.Diff(error(&skat.Error{Fejl: []skat.Fejl{want}, Message: want.String()}), err); diff != "" {
			t.Error(diff)
		}
	}
}

func TestOtherFormsReachTheWireAndTheServerRefusesThem(t *testing.T) {
	for want, cfg := range map[string]skat.Config{
		`<SingleSignOnSessionOpdater_I xmlns="urn:other">`: {Namespace: "urn:other"},
		`<SingleSignOnSession xmlns="urn:other">`:          {SessionNamespace: "urn:other"},
		`</VirksomhedCVRNummer></PrimærIdent>`:             {OmitIdentValg: true},
	} {
		var sent bytes.Buffer
		c := inProcess(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r.Body = io.NopCloser(io.TeeReader(r.Body, &sent))
			newServer().ServeHTTP(w, r)
		}), cfg)
		_, err := c.Opdater(t.Context(), fourLevels())
		if refusal, ok := errors.AsType[*skat.Error](err); !ok || refusal.HTTPStatus != 500 || !strings.Contains(sent.String(), want) {
			t.Errorf("got %v after %s, want a fault after %s", err, &sent, want)
		}
	}
}

func TestEachServiceMayHaveItsOwnURL(t *testing.T) {
	s, paths := newServer(), make(chan string, 3)
	ts := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		paths <- r.URL.Path
		s.ServeHTTP(w, r)
	}))
	defer ts.Close()
	c := newClient(t, skat.Config{HentURL: ts.URL + "/h", OpdaterURL: ts.URL + "/o", SletURL: ts.URL + "/s"})
	if err := c.Slet(t.Context(), hent(t, c, create(t, c, fourLevels())).ID); err != nil {
		t.Fatal(err)
	}
	if got := <-paths + <-paths + <-paths; got != "/o/h/s" {
		t.Error(got)
	}
}

func TestBadInputIsNotSent(t *testing.T) {
	c := inProcess(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a request was sent") }), skat.Config{})
	_, hentErr := c.Hent(t.Context(), "")
	_, opdaterErr := c.Opdater(t.Context(), skat.Session{})
	_, noURL := skat.NewClient(skat.Config{Namespace: operationNS})
	_, plainHTTP := skat.NewClient(skat.Config{URL: "http://sso.invalid", Namespace: operationNS})
	_, noNamespace := skat.NewClient(skat.Config{URL: "https://sso.invalid"})
	for n, err := range []error{hentErr, opdaterErr, c.Slet(t.Context(), strings.Repeat("a", 257)), noURL, plainHTTP, noNamespace} {
		if !errors.Is(err, skat.ErrInvalid) {
			t.Errorf("case %d: %v", n, err)
		}
	}
}

var minimal = tag("s:SingleSignOnSession", tag("s:PrimærIdent", tag("s:SystemIdent", "a")))

func TestUnusableReplies(t *testing.T) {
	other := strings.Replace(minimal, ">", ">"+tag("s:SingleSignOnSessionIdent", "other-key"), 1)
	for want, body := range map[string]string{
		"no XML":                      "",
		"no SOAP 1.1 envelope":        "<html/>",
		"too large":                   output("Hent", strings.Repeat(" ", 1<<20)),
		"no SingleSignOnSessionHent_": output("Slet"),
		"has no SingleSignOnSessionT": output("Hent", minimal),
		"0 or more":                   output("Hent", cacheTime("-1"), minimal),
		"18 digits":                   output("Hent", cacheTime("1"+strings.Repeat("0", 18)), minimal),
		"0 sessions":                  output("Hent", cacheTime("1")),
		"2 sessions":                  output("Hent", cacheTime("1"), minimal, minimal),
		"another session":             output("Hent", cacheTime("1"), other),
		"has no PrimærIdent":          output("Hent", cacheTime("1"), tag("s:SingleSignOnSession")),
	} {
		_, err := overLoopback(t, answering(200, body), skat.Config{}).Hent(t.Context(), "secret-key")
		if !errors.Is(err, skat.ErrReply) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want ErrReply with %q", err, want)
		}
	}
	for _, body := range []string{output("Opdater"), output("Opdater", tag("s:SingleSignOnSessionIdent"))} {
		if _, err := overLoopback(t, answering(200, body), skat.Config{}).Opdater(t.Context(), fourLevels()); !errors.Is(err, skat.ErrReply) {
			t.Errorf("Opdater without an ID: %v", err)
		}
	}
}

func TestAnErrorOutweighsASession(t *testing.T) {
	session := cacheTime("1000") + minimal
	for want, h := range map[string]http.Handler{
		"skat: Fejl 0: nej; Fejl 7":           answering(200, output("Hent", kontekst(tag("k:Fejl", tag("k:FejlTekst", "nej"))+tag("k:Fejl", tag("k:FejlNummer", "7"))), session)),
		"skat: Fejl 0":                        answering(200, output("Hent", tag("o:SingleSignOnSessionHent_FejlId", tag("o:FejlId")), session)),
		"skat: HTTP 403 Forbidden":            answering(403, output("Hent", session)),
		"skat: SOAP fault Client: *** is bad": answering(200, fault("secret-key is bad")),
	} {
		_, err := overLoopback(t, h, skat.Config{}).Hent(t.Context(), "secret-key")
		if _, ok := errors.AsType[*skat.Error](err); !ok || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestNoticesAreLoggedWithoutSecrets(t *testing.T) {
	advis := tag("k:Advis", tag("k:AdvisNummer", "12"), tag("k:AdvisTekst", "new-key er til "+someCPR))
	var log bytes.Buffer
	c := overLoopback(t, answering(200, output("Opdater", kontekst(advis), tag("s:SingleSignOnSessionIdent", "new-key"))),
		skat.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	if id := create(t, c, fourLevels()); id != "new-key" || !strings.Contains(log.String(), `nummer=12 tekst="*** er til **********"`) {
		t.Errorf("got %s and the log %s", id, &log)
	}
}

func TestCancellation(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := overLoopback(t, newServer(), skat.Config{}).Hent(ctx, "secret-key"); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func FuzzHentReply(f *testing.F) {
	f.Add(cacheTime("1000") + minimal)
	f.Add(kontekst(fejl("Hent", 1, someCPR, tag("s:SingleSignOnSessionIdent", "a"))))
	f.Fuzz(func(t *testing.T, content string) {
		c := inProcess(t, answering(200, output("Hent", content)), skat.Config{Logger: slog.New(slog.DiscardHandler)})
		s, err := c.Hent(t.Context(), "secret-key")
		if err == nil && (s.ID != "secret-key" || len(s.Idents) == 0) || err != nil && strings.Contains(err.Error(), someCPR) {
			t.Fatal(s, err)
		}
	})
}
