package vaerdiliste_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste"
	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste/vltest"
	"github.com/dueslag/dueslag/internal/soap"
	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/sasl/oces"
)

func TestLifeOfAList(t *testing.T) {
	f, ctx := start(t, nil), t.Context()
	want := vaerdiliste.List{Name: `Åbne <sager> & "mere"`, Key: "nøgle", Note: "to\r\nlinjer", Values: []string{"a", "]]>", "æ", "d"}}
	want.ID = must(f.Create(ctx, want))
	after := func(err error, stage vaerdiliste.Livscyklus, calls string) {
		t.Helper()
		if got := f.calls(); err != nil || got != calls {
			t.Fatalf("got %q, %v; want %q", got, err, calls)
		}
		want.Livscyklus = stage
		if diff := cmp.Diff(want, must(f.Read(ctx, strings.ToUpper(want.ID)))); diff != "" {
			t.Errorf("after %s: %s", calls, diff)
		}
		f.calls()
	}
	after(nil, vaerdiliste.Rettet, "Opret TilfoejVaerdier[d]")

	want.Name, want.Values = "Renamed", []string{"a", "b", "c", "d"}
	after(f.Update(ctx, want), vaerdiliste.Rettet, "Ret")
	want.Values = []string{"a", "b", "c", "d", "e", "f", "g", "h"}
	after(f.Add(ctx, want.ID, "e", "f", "e", "g", "h"), vaerdiliste.Rettet, "TilfoejVaerdier[e f g] TilfoejVaerdier[h]")
	want.Values = []string{"h"}
	after(f.Remove(ctx, want.ID, "a", "b", "c", "d", "e", "f", "g"), vaerdiliste.Rettet, "FjernVaerdier[a b c] FjernVaerdier[d e f] FjernVaerdier[g]")
	after(f.Add(ctx, want.ID), vaerdiliste.Rettet, "")
	after(f.Passivate(ctx, want.ID, ""), vaerdiliste.Passiveret, "Passiver")
	after(f.Delete(ctx, want.ID, "lukket"), vaerdiliste.Slettet, "Slet")

	want = vaerdiliste.List{ID: someID, Name: "Empty"}
	after(f.Import(ctx, want), vaerdiliste.Importeret, "Import")
	want = vaerdiliste.List{ID: otherID, Name: "Long", Values: []string{"a", "b", "c", "d"}}
	after(f.Import(ctx, want), vaerdiliste.Rettet, "Import TilfoejVaerdier[d]")
}

func TestSearchAndReadMany(t *testing.T) {
	f := start(t, nil)
	f.server.Put(vaerdiliste.List{ID: someID, Name: "A", Key: "k", Values: []string{"1", "2"}})
	f.server.Put(vaerdiliste.List{ID: otherID, Name: "B", Livscyklus: vaerdiliste.Passiveret})
	for _, c := range []struct {
		query vaerdiliste.Query
		want  []string
	}{
		{vaerdiliste.Query{}, []string{someID, otherID}},
		{vaerdiliste.Query{Name: "B"}, []string{otherID}},
		{vaerdiliste.Query{Key: "k"}, []string{someID}},
		{vaerdiliste.Query{Name: "A", Key: "k", Values: []string{"2"}, Livscyklus: vaerdiliste.Opstaaet}, []string{someID}},
		{vaerdiliste.Query{Name: "A", Values: []string{"3"}}, nil},
		{vaerdiliste.Query{Livscyklus: vaerdiliste.Passiveret}, []string{otherID}},
		{vaerdiliste.Query{Limit: 1}, []string{someID}},
		{vaerdiliste.Query{Offset: 1, Limit: 5}, []string{otherID}},
	} {
		if got, err := f.Search(t.Context(), c.query); err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%+v: got %v, %v", c.query, got, err)
		}
	}
	f.calls()
	want := []vaerdiliste.List{{ID: otherID, Name: "B"}, {ID: someID, Name: "A", Key: "k", Values: []string{"1", "2"}}}
	if diff := cmp.Diff(want, must(f.ReadMany(t.Context(), otherID, someID))); diff != "" || f.calls() != "List" {
		t.Errorf("ReadMany is wrong, or took more than one call: %s", diff)
	}
}

func TestBadInputIsNeverSent(t *testing.T) {
	f, ctx := start(t, nil), t.Context()
	anonymous := f.server.ClientConfig()
	anonymous.Aktoer = ""
	for want, err := range map[string]error{
		`not "**********"`:           errorOf(f.Read(ctx, "0101901234")),
		`not "Open cases"`:           errorOf(f.ReadMany(ctx, someID, "Open cases")),
		`not ""`:                     f.Update(ctx, vaerdiliste.List{Name: "A"}),
		"use Import":                 errorOf(f.Create(ctx, vaerdiliste.List{ID: someID, Name: "A"})),
		"needs a name":               f.Import(ctx, vaerdiliste.List{ID: someID, Name: " "}),
		"Config.Aktoer":              errorOf(must(vaerdiliste.NewClient(anonymous)).Create(ctx, vaerdiliste.List{Name: "A"})),
		"note holds text":            f.Delete(ctx, someID, "\x00"),
		"value 5 holds text":         f.Add(ctx, someID, "a", "b", "c", "d", "S\xf8ren"),
		"value 1 holds text":         f.Remove(ctx, someID, "\x01"),
		"value 2 is empty":           errorOf(f.Sync(ctx, someID, []string{"a", ""})),
		"value 1 begins or ends":     errorOf(f.Sync(ctx, someID, []string{"0101901234\r"})),
		"an invisible character":     errorOf(f.Diff(ctx, someID, []string{"\uFEFF0101901234"})),
		"also needs the list's name": errorOf(f.Search(ctx, vaerdiliste.Query{Values: []string{"a"}})),
		"negative":                   errorOf(f.Search(ctx, vaerdiliste.Query{Limit: -1})),
		"Query.Livscyklus":           errorOf(f.Search(ctx, vaerdiliste.Query{Livscyklus: "Aktiv"})),
		"no message":                 f.FlytBeskedTilFejlkoe(ctx, nil),
	} {
		if !errors.Is(err, vaerdiliste.ErrInvalid) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "0101901234") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if calls := f.calls(); calls != "" {
		t.Errorf("sent %s", calls)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestConfig(t *testing.T) {
	f := start(t, nil)
	for want, change := range map[string]func(*vaerdiliste.Config){
		"ExtTestURL": func(c *vaerdiliste.Config) { c.URL = "" },
		"https://":   func(c *vaerdiliste.Config) { c.URL = strings.Replace(c.URL, "https", "http", 1) },
		"oces.Load":  func(c *vaerdiliste.Config) { c.Certificate = nil },
		"UUID":       func(c *vaerdiliste.Config) { c.Aktoer = "me" },
		"negative":   func(c *vaerdiliste.Config) { c.ChunkSize = -1 },
	} {
		config := f.server.ClientConfig()
		change(&config)
		if _, err := vaerdiliste.NewClient(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestMutualTLS(t *testing.T) {
	f, stranger := start(t, nil), start(t, nil).server.ClientConfig()
	search := func(change func(*vaerdiliste.Config)) error {
		config := f.server.ClientConfig()
		change(&config)
		return errorOf(must(vaerdiliste.NewClient(config)).Search(t.Context(), vaerdiliste.Query{}))
	}
	if search(func(c *vaerdiliste.Config) { c.Certificate = stranger.Certificate }) == nil ||
		search(func(c *vaerdiliste.Config) { c.RootCAs = stranger.RootCAs }) == nil || f.calls() != "" {
		t.Error("a call went through with the wrong certificate on one side")
	}
	certFile, caFile, err := f.server.WriteFiles(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	err = search(func(c *vaerdiliste.Config) {
		c.Certificate, c.RootCAs = must(oces.Load(certFile, "")), stranger.RootCAs.Clone()
		c.RootCAs.AppendCertsFromPEM(must(os.ReadFile(caFile)))
	})
	if err != nil {
		t.Errorf("with the written files: %v", err)
	}
}

func TestTimeout(t *testing.T) {
	release := make(chan struct{})
	defer close(release)
	config := start(t, func(vltest.Request) error { <-release; return nil }).server.ClientConfig()
	config.Timeout = 50 * time.Millisecond
	if err := errorOf(must(vaerdiliste.NewClient(config)).Read(t.Context(), someID)); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestRefusals(t *testing.T) {
	refusing := func(err error) *vaerdiliste.Client { return start(t, func(vltest.Request) error { return err }).Client }
	for client, want := range map[*vaerdiliste.Client]vaerdiliste.Error{
		start(t, nil).Client: {StatusKode: 44, Message: "no list has that UUID"},
		refusing(&vaerdiliste.Error{StatusKode: 40, Message: "bad 0101901234"}): {StatusKode: 40, Message: "bad **********"},
		refusing(errors.New("down")): {HTTPStatus: 500, Message: "SOAP fault Client: down"},
		scripted(t, 403, ""):         {HTTPStatus: 403, Message: "HTTP 403 Forbidden: check that the certificate is registered for this environment"},
	} {
		err := client.Add(t.Context(), someID, "a")
		if got, ok := errors.AsType[*vaerdiliste.Error](err); !ok || *got != want {
			t.Errorf("got %v, want %+v", err, want)
		}
	}
}

func success(content string) string {
	return "<Output><StandardRetur><StatusKode> 20 </StatusKode></StandardRetur>" + content + "</Output>"
}

func registered(versions ...string) string {
	return "<LaesResultat><Registrering><AttributListe>" + strings.Join(versions, "") + "</AttributListe></Registrering></LaesResultat>"
}

func version(name, end string) string {
	return "<Egenskab><Vaerdiliste><Navn>" + name + `</Navn></Vaerdiliste><Virkning xmlns="urn:oio:sagdok:3.0.0">` + end + "</Virkning></Egenskab>"
}

func TestUnusualReplies(t *testing.T) {
	const (
		ended     = "<TilTidspunkt><TidsstempelDatoTid>2020-01-01T00:00:00</TidsstempelDatoTid></TilTidspunkt>"
		unbounded = "<TilTidspunkt><GraenseIndikator>true</GraenseIndikator></TilTidspunkt>"
		another   = "<LaesResultat><FiltreretOejebliksbillede><UUIDIdentifikator>" + otherID + "</UUIDIdentifikator></FiltreretOejebliksbillede></LaesResultat>"
	)
	for reply, want := range map[string]string{
		success(registered(version("old", ended), version("new", unbounded), version("older", ended))): "new (" + someID,
		success(registered(version("a", ""), version("b", ""))):                                        "cannot tell which",
		success(registered()): "0 values",
		success(another):      "answered with",
		success(""):           "no such list",
		strings.Replace(success(""), " 20 ", "", 1): "outcome is unknown",
		"<Output/>":                        "no StatusKode",
		success(strings.Repeat(" ", 4096)): "raise Config.MaxReplyBytes",
	} {
		list, err := scripted(t, 200, reply).Read(t.Context(), someID)
		if got := fmt.Sprint(list, err); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}

	_, err := scripted(t, 200, success("")).Create(t.Context(), vaerdiliste.List{Name: "A"})
	if err == nil || !strings.Contains(err.Error(), "was created") {
		t.Errorf("Create without an ID in the reply: %v", err)
	}
}

func TestReadManyNeverMatchesByPosition(t *testing.T) {
	a, b := registered(version("A", "")), registered(version("B", ""))
	lists := must(scripted(t, 200, success(b+a), success(a), success(b)).ReadMany(t.Context(), someID, otherID))
	if diff := cmp.Diff([]vaerdiliste.List{{ID: someID, Name: "A"}, {ID: otherID, Name: "B"}}, lists); diff != "" {
		t.Error(diff)
	}
}

func TestValuesStayOutOfLogs(t *testing.T) {
	list := vaerdiliste.List{Name: "A", Values: []string{"0101901234"}}
	changes := vaerdiliste.Changes{Add: list.Values, Remove: list.Values}
	var out bytes.Buffer
	slog.New(slog.NewJSONHandler(&out, nil)).Info(fmt.Sprintf("%+v %+v %#[1]v %#[2]v %[1]d %[2]d", list, changes), "list", list, "changes", changes)
	if got := out.String(); strings.Contains(got, "0101901234") || !strings.Contains(got, `"changes":{"add":1,"remove":1}`) {
		t.Error(got)
	}
}

// The test server must understand KOMBIT's own requests, and answer as the schemas say.
func TestServerAgainstKOMBITsExamples(t *testing.T) {
	f, validate := start(t, nil), officialSchema(t)
	config := f.server.ClientConfig()
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: config.Certificate.ClientTLS(config.RootCAs)}}
	post := func(action, body string) {
		t.Helper()
		req := must(http.NewRequest(http.MethodPost, config.URL, bytes.NewReader(must(soap.Envelope(soap.Raw(body))))))
		req.Header = must(soap.HTTPHeader("http://kombit.dk/sts/beskedfordeler/vaerdiliste/" + action))
		resp, err := client.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		reply := must(io.ReadAll(resp.Body))
		if err := validate(reply); err != nil || !bytes.Contains(reply, []byte("<StatusKode>20<")) {
			t.Errorf("%s: %v\n%s", action, err, reply)
		}
	}
	for _, action := range []string{"opret", "list", "tilfoejvaerdier", "slet"} {
		_, body, _ := strings.Cut(string(must(os.ReadFile(testenv.Reference(t, "vaerdiliste/vaerdiliste_"+action+".xml")))), "?>")
		for _, id := range regexp.MustCompile(`UUIDIdentifikator>([0-9a-f-]{36})<`).FindAllStringSubmatch(body, -1) {
			f.server.Put(vaerdiliste.List{ID: id[1], Name: "A"})
		}
		post(action, body)
	}
	const namespace = `xmlns="urn:oio:sts:beskedfordeler:vaerdiliste:1.0.0"`
	id := must(f.Search(t.Context(), vaerdiliste.Query{Name: "List 4003"}))[0]
	post("laes", `<LaesInput `+namespace+`><UUIDIdentifikator xmlns="urn:oio:sagdok:3.0.0">`+id+`</UUIDIdentifikator></LaesInput>`)
	post("soeg", `<SoegInput `+namespace+`/>`)

	testenv.Tool(t, "xmllint", "libxml2-utils")
	if validate(must(soap.Envelope(soap.Raw(`<LaesInput `+namespace+`/>`)))) == nil {
		t.Error("the schema check passes a request that lacks its ID")
	}
}
