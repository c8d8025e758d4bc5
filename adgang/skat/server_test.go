package skat_test

import (
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/beevik/etree"

	"github.com/dueslag/dueslag/adgang/skat"
)

const (
	operationNS = "urn:example:sso"
	sessionNS   = "http://skat.dk/begrebsmodel/xml/schemas/sikkerhed/2012/04/16/"
	kontekstNS  = "http://skat.dk/begrebsmodel/xml/schemas/kontekst/2007/05/31/"
	soapNS      = "http://schemas.xmlsoap.org/soap/envelope/"
)

var prefixes = map[string]string{operationNS: "o", sessionNS: "s", kontekstNS: "k", soapNS: "e"}

// canonical writes an element with fixed prefixes and no attributes, so that a
// regular expression can stand in for the schema.
func canonical(e *etree.Element) string {
	content := html.EscapeString(e.Text())
	for _, child := range e.ChildElements() {
		content += canonical(child)
	}
	return tag(prefixes[e.NamespaceURI()]+":"+e.Tag, content)
}

func tag(name string, content ...string) string {
	return "<" + name + ">" + strings.Join(content, "") + "</" + name + ">"
}

func optional(pattern string) string { return "(?:" + pattern + ")?" }
func chars(most int) string          { return fmt.Sprintf(`(?:[^<&]|&[#\w]+;){1,%d}`, most) }

// grammar is the specification's input for the three services. It shares no code with the package.
var grammar = func() *regexp.Regexp {
	valg := tag("s:SikkerhedIdentValg", "(?:", strings.Join([]string{
		tag("s:VirksomhedCVRNummer", `\d{8}`),
		tag("s:VirksomhedSENummer", `\d{8}`),
		tag("s:PersonCPRNummer", `[0-3]\d[01]\d{7}`),
		tag("s:ØkonomiskOperatørEORINummer", chars(17)),
		tag("s:RessourceNummer", chars(11)),
		tag("s:SystemIdent", chars(256)),
		tag("s:MedarbejderIdent", chars(256)),
		tag("s:InternSystemIdent", chars(256)),
		tag("s:SimpelBrugerIdent", chars(256)),
	}, "|"), ")")
	related := tag("s:SikkerhedIdentRelation", "(?:HarMedarbejder|ArbejderFor|PåVegneAf|HarSystem)") + valg
	id := tag("s:SingleSignOnSessionIdent", chars(256))
	session := tag("s:SingleSignOnSession", optional(id),
		tag("s:SikkerhedAkkreditiv",
			tag("s:PrimærIdent", valg),
			optional(tag("s:SekundærIdent", related,
				optional(tag("s:TertiærIdent", related,
					optional(tag("s:KvartærIdent", related)))))),
			tag("s:SikkerhedAkkreditivNiveau", `\d\d?`)),
		tag("s:TopNiveauListe", "(?:", tag("s:ProcesRolleGruppeIdent", chars(256)), ")+"))
	kontekst := tag("o:Kontekst", tag("k:HovedOplysninger",
		tag("k:TransaktionsID", `[0-9a-f-]{36}`), tag("k:TransaktionsTid", `\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-]\d\d:\d\d)`)))
	return regexp.MustCompile("^" + tag("e:Envelope", tag("e:Body", "(?:",
		tag("o:SingleSignOnSessionHent_I", kontekst, id), "|",
		tag("o:SingleSignOnSessionSlet_I", kontekst, id), "|",
		tag("o:SingleSignOnSessionOpdater_I", kontekst, session), ")")) + "$")
}()

// server keeps sessions as SKAT describes. Its error numbers are made up.
type server struct {
	mu        sync.Mutex
	cacheTime time.Duration
	sessions  map[string]string
	created   int
	calls     map[string]int
}

func newServer() *server {
	return &server{cacheTime: time.Hour, sessions: map[string]string{}, calls: map[string]int{}}
}

func (s *server) count(service string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.calls[service]
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	doc := etree.NewDocument()
	_, err := doc.ReadFrom(r.Body)
	if err != nil || r.Method != http.MethodPost || r.Header.Get("SOAPAction") != `""` ||
		doc.Root() == nil || !grammar.MatchString(canonical(doc.Root())) {
		w.WriteHeader(http.StatusInternalServerError)
		_, _ = io.WriteString(w, fault("the request breaks the schema"))
		return
	}
	input := doc.FindElement("//Body/*")
	service := strings.TrimSuffix(strings.TrimPrefix(input.Tag, "SingleSignOnSession"), "_I")
	s.calls[service]++
	_, _ = io.WriteString(w, output(service, s.answer(service, input)))
}

func (s *server) answer(service string, input *etree.Element) string {
	var id string
	if e := input.FindElement(".//SingleSignOnSessionIdent"); e != nil {
		id = e.Text()
	}
	if _, known := s.sessions[id]; id != "" && !known {
		id = html.EscapeString(id)
		return kontekst(fejl(service, 4001, "Ukendt session "+id, tag("o:FejlId", tag("s:SingleSignOnSessionIdent", id))))
	}
	switch service {
	case "Hent":
		return kontekst("") + cacheTime(fmt.Sprint(s.cacheTime.Milliseconds())) + s.sessions[id]
	case "Slet":
		delete(s.sessions, id)
		return kontekst("")
	}
	if cpr := input.FindElement(".//PersonCPRNummer[text()='" + unknownCPR + "']"); cpr != nil {
		return kontekst(fejl(service, 4002, "Ukendt person "+unknownCPR, canonical(cpr)))
	}
	if id == "" {
		s.created++
		id = fmt.Sprintf("secret-key-%d", s.created)
	}
	s.sessions[id] = canonical(input.SelectElement("SingleSignOnSession"))
	return kontekst("") + tag("s:SingleSignOnSessionIdent", id)
}

func envelope(body string) string {
	return fmt.Sprintf(`<e:Envelope xmlns:e=%q xmlns:o=%q xmlns:s=%q xmlns:k=%q><e:Body>%s</e:Body></e:Envelope>`,
		soapNS, operationNS, sessionNS, kontekstNS, body)
}

func fault(reason string) string {
	return envelope(tag("e:Fault", tag("faultcode", "e:Client"), tag("faultstring", reason)))
}

func output(service string, content ...string) string {
	return envelope(tag("o:SingleSignOnSession"+service+"_O", content...))
}

func cacheTime(millis string) string { return tag("s:SingleSignOnSessionTilladtCacheTid", millis) }

func kontekst(reaction string) string {
	return tag("o:Kontekst", tag("k:HovedOplysningerSvar", tag("k:TransaktionsID", "1"), tag("k:ServiceID", "SSO"),
		tag("k:TransaktionsTid", "2012-05-16T12:00:00"), tag("k:SvarReaktion", reaction)))
}

func fejl(service string, nummer int, tekst, field string) string {
	return tag("k:Fejl", tag("k:FejlNummer", fmt.Sprint(nummer)), tag("k:FejlTekst", tekst),
		tag("k:Identifikation", tag("o:SingleSignOnSession"+service+"_FejlId", field)))
}

func answering(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func overLoopback(t *testing.T, h http.Handler, cfg skat.Config) *skat.Client {
	t.Helper()
	ts := httptest.NewServer(h)
	t.Cleanup(ts.Close)
	cfg.URL = ts.URL
	return newClient(t, cfg)
}

// inProcess needs no socket, and so works under synctest's clock.
func inProcess(t *testing.T, h http.Handler, cfg skat.Config) *skat.Client {
	t.Helper()
	cfg.URL, cfg.HTTPClient = "http://localhost", &http.Client{Transport: transport{h}}
	return newClient(t, cfg)
}

func newClient(t *testing.T, cfg skat.Config) *skat.Client {
	t.Helper()
	if cfg.Namespace == "" {
		cfg.Namespace = operationNS
	}
	c, err := skat.NewClient(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

type transport struct{ http.Handler }

func (t transport) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	t.ServeHTTP(w, r)
	return w.Result(), nil
}
