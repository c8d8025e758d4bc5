package star_test

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dueslag/dueslag/adgang/star"
	"github.com/dueslag/dueslag/internal/mtlstest"
)

var (
	job        = star.BatchJob("Sagssystem, natjob", "natjob")
	caseWorker = star.CaseWorker(`Søren "Å" <Ærø> 𝒜`, "s1", "søren@kommune.example")
	longest    = star.User{Type: star.UserCompanyEmployee, FullName: strings.Repeat("æ", 140), ID: strings.Repeat("ø", 255)}

	usualCallers = []struct {
		caller               star.Caller
		active, organisation string
		userType             int
	}{
		{star.Jobcenter("10100", caseWorker), "8/10100", "8/10100", 2},
		{star.Kommune("751", star.Citizen("Åse Prøve", knownCPR)), "7/751", "7/751", 1},
		{star.AKasse("15", job), "2/15", "2/15", 3},
		{star.AndenAktoer("12345678", "10100", longest), "8/10100", "4/12345678", 4},
	}
)

type ping struct {
	XMLName xml.Name `json:"-" xml:"urn:test Ping"`
	Text    string   `xml:",chardata"`
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// serve returns the configuration for a server: STAR's, if handler is nil.
func serve(t *testing.T, handler http.HandlerFunc) star.Config {
	start := startSTAR
	if handler != nil {
		start = func() (*mtlstest.Server, error) { return mtlstest.Start(handler) }
	}
	server := must(start())
	t.Cleanup(server.Close)
	return star.Config{URL: server.URL, Certificate: server.Certificate, RootCAs: server.RootCAs}
}

func asJob(t *testing.T) context.Context {
	return star.WithCaller(t.Context(), star.Kommune("751", job))
}

// send makes a call through the bare transport, as a generated client would.
func send(client *star.Client, req *http.Request) error {
	resp, err := (&http.Client{Transport: client.Transport()}).Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	return star.CheckResponse(resp)
}

func TestUsualCallersShareOneClient(t *testing.T) {
	client := must(star.NewClient(serve(t, nil)))
	var calls sync.WaitGroup
	for _, c := range usualCallers {
		calls.Go(func() {
			ctx, user := star.WithCPR(star.WithCaller(t.Context(), c.caller), "290201-0001"), c.caller.User
			want := visit{
				Active: c.active, Organisation: c.organisation, UserType: c.userType,
				Name: user.FullName, ID: user.ID, Email: user.Email, CPR: knownCPR, Body: `{"Text":"æ"}`,
			}
			var got visit
			if err := client.REST(ctx, http.MethodPost, "status", ping{Text: "æ"}, &got); err != nil || got != want {
				t.Errorf("REST: got %+v, %v; want %+v", got, err, want)
			}
			want.XMLName, want.CPR, want.Body = xml.Name{Space: "urn:test", Local: "Visit"}, "", "æ"
			if err := client.SOAP(ctx, "soap", "urn:test#Visit", ping{Text: "æ"}, &got); err != nil || got != want {
				t.Errorf("SOAP: got %+v, %v; want %+v", got, err, want)
			}
			if err := client.REST(star.WithCPR(ctx, ""), http.MethodGet, "codes", nil, nil); err != nil {
				t.Errorf("without a citizen: %v", err)
			}
		})
	}
	calls.Wait()
}

func TestRESTHeadersOnTheWire(t *testing.T) {
	seen := make(chan http.Header, 1)
	config := serve(t, func(_ http.ResponseWriter, r *http.Request) { seen <- r.Header })
	ctx := star.WithRequestID(star.WithCaller(t.Context(), star.Jobcenter("10100", star.BatchJob("Kø 𝒜", "j"))), "r1")
	req := must(http.NewRequestWithContext(ctx, http.MethodGet, config.URL, nil))
	req.Header = http.Header{"x-civilRegistrationIdentifier": {knownCPR}, "x-activeOrganisation": {"stale"}}
	if err := send(must(star.NewClient(config)), req); err != nil {
		t.Fatal(err)
	}
	header, stamp := <-seen, regexp.MustCompile(`\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z`)
	for name, want := range map[string]string{
		"x-activeOrganisation": `[{"organisationType":8,"OrganisationCode":"10100"}]`,
		"x-requestUserMetadata": `[{"RequestUserStructure":{"UserFullName":"K\u00f8 \ud835\udc9c","RequestUserType":3,"UserIdentifier":"j"},` +
			`"RequestOrganisationStructure":{"OrganisationType":8,"OrganisationCode":"10100"},"RegistrationDateTime":"NOW"}]`,
		"x-civilRegistrationIdentifier": "[]",
		"x-requestId":                   "[r1]",
	} {
		if got := stamp.ReplaceAllString(fmt.Sprint(header.Values(name)), "NOW"); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
	if len(req.Header) != 2 {
		t.Errorf("the caller's request was changed: %v", req.Header)
	}
}

func TestPathsLieBelowTheURL(t *testing.T) {
	config := serve(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprintf(w, "\uFEFF%q", r.RequestURI) })
	config.URL += "/v1"
	client := must(star.NewClient(config))
	for path, want := range map[string]string{"": "/v1", "/a/": "/v1/a/", "a%2Fb?q=%C3%A6&b=1": "/v1/a%2Fb?q=%C3%A6&b=1", "æ": "/v1/%C3%A6"} {
		var got string
		if err := client.REST(asJob(t), http.MethodGet, path, nil, &got); err != nil || got != want {
			t.Errorf("%q: got %q, %v", path, got, err)
		}
	}
}

func TestBadInputIsNeverSent(t *testing.T) {
	config := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request was sent") })
	client, ctx := must(star.NewClient(config)), asJob(t)
	get := func(ctx context.Context, path string) error { return client.REST(ctx, http.MethodGet, path, nil, nil) }
	for name, err := range map[string]error{
		"no caller":            get(t.Context(), ""),
		"no caller, transport": send(client, must(http.NewRequest(http.MethodGet, config.URL, nil))),
		"no caller, SOAP":      client.SOAP(t.Context(), "", "", ping{}, nil),
		"bad caller":           get(star.WithCaller(ctx, star.Kommune("7", job)), ""),
		"30 February":          get(star.WithCPR(ctx, "3002010001"), ""),
		"31 April":             get(star.WithCPR(ctx, "3104010001"), ""),
		"line break":           get(star.WithCPR(ctx, knownCPR+"\n"), ""),
		"long request ID":      get(star.WithRequestID(ctx, strings.Repeat("a", 47)), ""),
		"whole URL":            get(ctx, config.URL),
		"parent":               get(ctx, "../"+knownCPR),
		"bad escape":           get(ctx, knownCPR+"%zz"),
		"bare space":           get(ctx, "?q=a b"),
		"method":               client.REST(ctx, "G T", "", nil, nil),
		"JSON":                 client.REST(ctx, http.MethodPost, "", func() {}, nil),
		"Latin-1":              client.REST(ctx, http.MethodPost, "", ping{Text: "S\xf8ren"}, nil),
		"XML":                  client.SOAP(ctx, "", "", ping{Text: "\x00"}, nil),
		"action":               client.SOAP(ctx, "", "a\nb", ping{}, nil),
	} {
		if !errors.Is(err, star.ErrInvalid) || strings.Contains(err.Error(), "010001") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestNothingFollowsARedirectToAnotherHost(t *testing.T) {
	var reached atomic.Int32
	elsewhere := serve(t, func(http.ResponseWriter, *http.Request) { reached.Add(1) })
	config := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/away":
			http.Redirect(w, r, elsewhere.URL, http.StatusTemporaryRedirect)
		case "/plain":
			http.Redirect(w, r, "http://"+r.Host, http.StatusFound)
		case "/moved":
			http.Redirect(w, r, "/status", http.StatusTemporaryRedirect)
		default:
			serveREST(w, r)
		}
	})
	client, ctx := must(star.NewClient(config)), star.WithCPR(asJob(t), knownCPR)
	for path, want := range map[string]error{"/away": star.ErrOtherHost, "/plain": star.ErrOtherHost, "/moved": nil} {
		req := must(http.NewRequestWithContext(ctx, http.MethodPost, config.URL+path, strings.NewReader("{}")))
		if err := send(client, req); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", path, err, want)
		}
	}
	for _, err := range []error{client.REST(ctx, http.MethodGet, "away", nil, nil), client.SOAP(ctx, "away", "", ping{}, nil)} {
		if refusal, ok := errors.AsType[*star.Error](err); !ok || refusal.HTTPStatus != http.StatusTemporaryRedirect {
			t.Errorf("got %v", err)
		}
	}
	if reached.Load() != 0 {
		t.Error("the other host was called")
	}
}

type wrapped struct{ http.RoundTripper }

func TestCertificatesAndHTTPClients(t *testing.T) {
	good, stranger := serve(t, nil), serve(t, nil)
	with := func(transport http.RoundTripper) *http.Client { return &http.Client{Transport: transport} }
	complete := &http.Transport{TLSClientConfig: good.Certificate.ClientTLS(good.RootCAs)}
	strangers := &http.Transport{TLSClientConfig: stranger.Certificate.ClientTLS(good.RootCAs)}
	for name, c := range map[string]struct {
		config star.Config
		want   string
	}{
		"own transport":        {star.Config{URL: good.URL, HTTPClient: with(wrapped{complete})}, "<nil>"},
		"certificate is added": {star.Config{URL: good.URL, HTTPClient: with(strangers), Certificate: good.Certificate}, "<nil>"},
		"unknown client":       {star.Config{URL: good.URL, Certificate: stranger.Certificate, RootCAs: good.RootCAs}, "star: calling"},
		"unknown server":       {star.Config{URL: good.URL, Certificate: good.Certificate, RootCAs: stranger.RootCAs}, "x509"},
		"no certificate":       {star.Config{URL: good.URL, HTTPClient: with(nil)}, "oces.Load"},
		"cannot be added":      {star.Config{URL: good.URL, HTTPClient: with(wrapped{complete}), Certificate: good.Certificate}, "ClientTLS"},
		"no URL":               {star.Config{Certificate: good.Certificate}, "no default"},
		"plain HTTP":           {star.Config{URL: strings.Replace(good.URL, "https", "http", 1), Certificate: good.Certificate}, "https://"},
	} {
		client, err := star.NewClient(c.config)
		if err == nil {
			err = client.REST(asJob(t), http.MethodGet, "codes", nil, nil)
		} else if !errors.Is(err, star.ErrInvalid) {
			t.Errorf("%s: %v is not ErrInvalid", name, err)
		}
		if !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s: got %v, want %s", name, err, c.want)
		}
	}
	if must(strangers.TLSClientConfig.GetClientCertificate(nil)) != stranger.Certificate.Current() {
		t.Error("the caller's transport was changed")
	}
}

func TestRepliesAreBounded(t *testing.T) {
	config := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			<-r.Context().Done()
		}
		_, _ = io.WriteString(w, strings.Repeat("x", 101))
	})
	config.MaxReplyBytes = 100
	err := send(must(star.NewClient(config)), must(http.NewRequestWithContext(asJob(t), http.MethodGet, config.URL, nil)))
	if !errors.Is(err, star.ErrReply) || !strings.Contains(err.Error(), "raise Config.MaxReplyBytes") {
		t.Errorf("got %v", err)
	}

	var recorded error
	config.HTTPClient = &http.Client{Timeout: 50 * time.Millisecond}
	config.Audit = func(ctx context.Context, r star.Record) error { recorded = r.Err; return ctx.Err() }
	err = must(star.NewClient(config)).REST(asJob(t), http.MethodGet, "slow", nil, nil)
	if !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, star.ErrAudit) || !errors.Is(recorded, context.DeadlineExceeded) {
		t.Errorf("got %v, and recorded %v", err, recorded)
	}
}

func TestAudit(t *testing.T) {
	var records []star.Record
	var storeErr error
	config := serve(t, nil)
	config.Audit = func(_ context.Context, r star.Record) error { records = append(records, r); return storeErr }
	client, caller := must(star.NewClient(config)), star.Kommune("751", star.Citizen("Åse Prøve", knownCPR))
	ctx := star.WithCPR(star.WithCaller(t.Context(), caller), knownCPR)

	_ = client.REST(ctx, http.MethodPut, "status", ping{Text: "sent"}, nil)
	_ = client.SOAP(ctx, "soap", "urn:test#Other", ping{Text: "sent"}, nil)
	_ = send(client, must(http.NewRequestWithContext(star.WithCPR(ctx, "2902010002"), http.MethodPost, config.URL+"/status", strings.NewReader("sent"))))
	for i, want := range []struct{ call, reply, err string }{
		{"PUT /status  200 " + knownCPR, `"Active":"7/751"`, "<nil>"},
		{"POST /soap urn:test#Other 500 " + knownCPR, "FaultDetails", "error 1014"},
		{"POST /status  400 2902010002", "Unknown cpr 2902010002", "error 1010"},
	} {
		r := records[i]
		call := fmt.Sprintf("%s %s %s %d %s", r.Method, strings.TrimPrefix(r.URL, config.URL), r.SOAPAction, r.HTTPStatus, r.CPR)
		if call != want.call || r.Caller != caller || r.Time.IsZero() || !bytes.Contains(r.Request, []byte("sent")) ||
			!bytes.Contains(r.Reply, []byte(want.reply)) || !strings.Contains(fmt.Sprint(r.Err), want.err) {
			t.Errorf("record %d: %#v", i, r)
		}
		var log bytes.Buffer
		slog.New(slog.NewJSONHandler(&log, nil)).Info(fmt.Sprintf("%+v %#[1]v %[1]d %#v %#v", r, r.Caller, r.Caller.User), "record", r, "caller", r.Caller, "user", r.Caller.User)
		if regexp.MustCompile("290201|Åse").Match(log.Bytes()) {
			t.Errorf("personal data in the log: %s", &log)
		}
	}

	storeErr = errors.New("no room for " + knownCPR)
	var reply visit
	err := client.REST(ctx, http.MethodGet, "status", nil, &reply)
	if !errors.Is(err, star.ErrAudit) || !errors.Is(err, storeErr) || strings.Contains(err.Error(), knownCPR) || reply != (visit{}) {
		t.Errorf("got %+v, %v", reply, err)
	}
}
