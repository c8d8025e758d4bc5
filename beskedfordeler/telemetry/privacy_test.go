package telemetry_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

// A made-up person.
const (
	cpr      = "3102709995"
	bothWays = cpr + " and 310270-9995"
	name     = "Testine Opdigtet"
)

// secret matches the person, a token as XML, and any token or key in base64.
var secret = regexp.MustCompile(`310270.?9995|Opdigtet|SignatureValue|X509Certificate|[A-Za-z0-9+/]{200,}`)

// personal returns a message that has the CPR number wherever text can stand.
// Its ObjektHandling says how it is to fail.
func personal(fate string) *kuvert.Haendelsesbesked {
	const urn = "urn:oio:cpr-nr:" + cpr
	h := kuvert.New(urn, kuvert.WithBeskedID(urn+":"+fate), kuvert.WithTransaktionsID(urn), kuvert.WithObjekt(urn),
		kuvert.WithObjektHandling(fate), kuvert.WithMyndighed(bftest.DefaultCVR),
		kuvert.WithXML(`<Person`+cpr+` xmlns="urn:`+cpr+`" nr="`+cpr+`">`+name+`, `+bothWays+`</Person`+cpr+`>`))
	h.Beskedkuvert.Leveranceinformation.Dannelsestidspunkt = kuvert.At(time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC))
	h.Beskedkuvert.Leveranceinformation.KildesystemAkkreditiver = bothWays
	return h
}

func fateOf(h *kuvert.Haendelsesbesked) string {
	return h.Beskedkuvert.Filtreringsdata.ObjektRegistrering[0].ObjektHandling.Value()
}

var errPersonal = errors.New("no citizen " + bothWays)

// undecodable returns bodies that the decoder refuses, each at a CPR number.
func (r *rig) undecodable() []string {
	good := r.encode(personal("undecodable"))
	swap := func(old, with string) string {
		if !strings.Contains(good, old) {
			r.t.Fatalf("no %s in %s", old, good)
		}
		return strings.Replace(good, old, with, 1)
	}
	return []string{
		bothWays + name,
		good[:strings.Index(good, name)+len(name)],
		`<?xml version="1.0" encoding="x` + cpr + `"?><a/>`,
		`<?xml version="` + cpr + `"?><a/>`,
		`<!DOCTYPE a` + cpr + `><a/>`,
		`<Root` + cpr + ` xmlns="urn:` + cpr + `"/>`,
		swap(name, "&e"+cpr+";"),
		swap(name, "&#"+cpr+";"),
		swap(name, "<p"+cpr+":a/>"),
		swap(name, "<a310270-9995></b"+cpr+">"),
		swap(name, `<a b`+cpr+`="1" b`+cpr+`="2"/>`),
		swap(name, strings.Repeat("<a"+cpr+">", 300)+strings.Repeat("</a"+cpr+">", 300)),
		swap(name, strings.Repeat(bothWays+name, 1000)),
		swap("<BeskedVersion>", "<Cpr"+cpr+"/><BeskedVersion>"),
		swap("<BeskedVersion>", bothWays+name+"<BeskedVersion>"),
		swap("<BeskedVersion>", `<BeskedVersion a`+cpr+`="`+name+`">`),
		swap("2026-01-02T03:04:05", bothWays+name),
	}
}

var limits = kuvert.Decoder{MaxBytes: 20_000, MaxDepth: 50}

// A saboteur fails in every part that a user supplies, quoting the CPR number.
type saboteur struct {
	beskedfordeler.Store
	storeDown, crashed atomic.Bool
	seen               sync.Map
}

func (s *saboteur) config(cfg beskedfordeler.Config) beskedfordeler.Config {
	s.Store, cfg.Store = cfg.Store, s
	cfg.Decoder, cfg.GiveUpAfter, cfg.Workers = limits, time.Second, 2
	cfg.KeepKeys = time.Second // a push endpoint waits as long before it prunes
	cfg.Checks = []func(*kuvert.Haendelsesbesked) error{failingCheck}
	cfg.Partition = func(m *beskedfordeler.Message) string {
		if fateOf(m.Haendelsesbesked) == "partition panics" {
			panic(bothWays)
		}
		return cpr
	}
	return cfg
}

func failingCheck(h *kuvert.Haendelsesbesked) error {
	switch fateOf(h) {
	case "check fails":
		return errPersonal
	case "check panics":
		panic(errPersonal)
	}
	return nil
}

func (s *saboteur) Handle(_ context.Context, m *beskedfordeler.Message) error {
	_, again := s.seen.LoadOrStore(m.Key, true)
	switch fate := fateOf(m.Haendelsesbesked); {
	case fate == "fails":
		return errPersonal
	case fate == "panics":
		panic(m.BeskedID.Value())
	case fate == "permanent":
		return beskedfordeler.Permanent(errPersonal)
	case fate == "unavailable" && !again:
		return beskedfordeler.RetryAfter(beskedfordeler.Unavailable(errPersonal), time.Millisecond)
	case fate == "halts":
		return beskedfordeler.Halt(errPersonal)
	}
	return nil
}

func (s *saboteur) Once(ctx context.Context, c beskedfordeler.Claim, handle func() error) (beskedfordeler.Verdict, error) {
	if s.storeDown.Swap(false) {
		return 0, errPersonal
	}
	return s.Store.Once(ctx, c, handle)
}

func (s *saboteur) Begin(ctx context.Context, claims []beskedfordeler.Claim) (beskedfordeler.Tx, error) {
	if s.storeDown.Swap(false) {
		return nil, errPersonal
	}
	return s.Store.Begin(ctx, claims)
}

func (s *saboteur) Attempts(ctx context.Context, ids []beskedfordeler.Key) (map[beskedfordeler.Key]beskedfordeler.Attempts, error) {
	if s.crashed.Swap(false) {
		return map[beskedfordeler.Key]beskedfordeler.Attempts{ids[0]: {Unfinished: 5}}, nil
	}
	return s.Store.Attempts(ctx, ids)
}

func (s *saboteur) Prune(context.Context, string, time.Time, int) (int, error) { return 0, errPersonal }

// sabotage takes messages to each outcome and each reason for quarantine.
func (r *rig) sabotage(s *saboteur, broker *bftest.Server, box *bftest.Dueslag) {
	defer r.await("a prune", func() bool { return strings.Contains(r.logs(), "could not prune") })
	bodies := r.undecodable()
	for _, fate := range []string{"good", "good", "fails", "panics", "permanent", "unavailable", "check fails", "check panics", "partition panics"} {
		bodies = append(bodies, r.encode(personal(fate)))
	}
	conflict, version := personal("good"), personal("version")
	conflict.Beskeddata, version.BeskedVersion = nil, bothWays
	bodies = append(bodies, r.encode(conflict), r.encode(version))

	token, err := broker.IssueToken(bftest.TokenOptions{})
	r.check(err)
	headers := map[string]string{
		cpr: name, "token": string(token.Assertion()), "baggage": "cpr=" + cpr,
		"traceparent": "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01", "tracestate": "cpr=" + cpr,
	}
	s.storeDown.Store(true)
	for _, body := range bodies {
		box.PublishRaw(bftest.Raw{Body: []byte(body), MessageID: cpr, Headers: headers})
	}
	r.check(box.WaitEmpty(r.ctx))

	entries, err := s.Quarantine().List(r.ctx, beskedfordeler.Filter{Reason: beskedfordeler.ReasonExhausted})
	r.check(err)
	s.crashed.Store(true)
	for _, entry := range entries {
		r.check(s.Quarantine().Replay(r.ctx, entry.ID))
	}
	r.await("every outcome and every reason", func() bool {
		counts := r.scrape().values(consumed)
		return len(counts) == 11 && slices.Min(counts) > 0
	})
}

func (r *rig) halt(box *bftest.Dueslag) {
	box.Publish(personal("halts"))
	r.awaitLog("the run ended")
}

func (r *rig) awaitLog(text string) {
	r.t.Helper()
	r.await("the log to say "+text, func() bool { return strings.Contains(r.logs(), text) })
}

// keptSecrets also fails unless the log has each of the given texts, which show
// that the paths were taken.
func (r *rig) keptSecrets(logged ...string) {
	r.t.Helper()
	var spans strings.Builder
	for _, span := range r.spans.Ended() {
		fmt.Fprintln(&spans, describe(span))
	}
	_, readiness := get(r.Health(), "/readyz")
	for place, text := range map[string]string{"log": r.logs(), "metrics": string(r.scrape()), "spans": spans.String(), "readiness": readiness} {
		for line := range strings.Lines(text) {
			if leak := secret.FindString(line); leak != "" {
				r.t.Errorf("%.40s is in the %s: %.600s", leak, place, line)
			}
		}
	}
	for _, text := range append(logged, "**********") {
		if !strings.Contains(r.logs(), text) {
			r.t.Errorf("the log never says %q", text)
		}
	}
}

var receivingLogs = []string{"settled a message", "the handler failed", "recovered from a panic", "holding messages", "could not prune"}

func TestPrivacyOfPulledMessages(t *testing.T) {
	for kind, mark := range map[string]func(beskedfordeler.Handler) beskedfordeler.Handler{
		"plain":         func(h beskedfordeler.Handler) beskedfordeler.Handler { return h },
		"transactional": beskedfordeler.Transactional,
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			r, broker, s := newRig(t), bftest.New(t), new(saboteur)
			r.consume(s.config(broker.Config()), mark(s))
			r.sabotage(s, broker, broker.Dueslag())

			for _, fault := range []func(){
				func() { broker.CloseChannels(406, bothWays) },
				func() { broker.CloseConnections(320, bothWays) },
				func() { broker.RefuseConnections(1, bothWays); broker.CutLink() },
				func() { broker.RefuseLogins(1); broker.CutLink() },
				broker.ExpireTokens,
			} {
				before := r.scrape().one("dueslag_connections_total")
				fault()
				r.await("a new connection", func() bool { return r.scrape().one("dueslag_connections_total") > before })
			}
			r.halt(broker.Dueslag())
			r.keptSecrets(append(receivingLogs, "lost the link", "could not connect")...)
		})
	}
}

func TestPrivacyOfPushedMessages(t *testing.T) {
	t.Parallel()
	r, broker, s := newRig(t), bftest.New(t), new(saboteur)
	box, endpoint := r.listen(broker, s.config(broker.Config()), s)
	r.sabotage(s, broker, box)

	stranger, err := broker.IssueCertificate(bftest.CertificateOptions{Name: bothWays})
	r.check(err)
	post := func(body io.Reader, callers ...*x509.Certificate) {
		request := httptest.NewRequest(http.MethodPost, "/"+cpr, body)
		request.Header.Set("Content-Type", "text/"+cpr)
		request.TLS = &tls.ConnectionState{PeerCertificates: callers}
		response := httptest.NewRecorder()
		endpoint.ServeHTTP(response, request)
		r.log.Info("answered", "body", response.Body.String())
	}
	post(strings.NewReader(bothWays))
	post(strings.NewReader(bothWays), stranger.Current().Leaf)
	post(strings.NewReader(bothWays), broker.BrokerCertificate())
	post(iotest.ErrReader(errPersonal), broker.BrokerCertificate())
	r.halt(box)
	r.keptSecrets(append(receivingLogs, "without a client certificate", "unknown certificate", "could not read a posted message")...)
}

func TestPrivacyOfSentMessages(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	// A program logs what Send returns.
	fail := func(timeout time.Duration, fault func(*bftest.Server), bodies ...string) {
		t.Helper()
		broker := bftest.New(t)
		cfg := broker.SenderConfig()
		cfg.Logger, cfg.Decoder, cfg.ReplyTimeout = r.log, limits, timeout
		cfg.Checks = []func(*kuvert.Haendelsesbesked) error{failingCheck}
		sender, err := beskedfordeler.NewSender(cfg)
		r.check(err)
		defer sender.Close()
		fault(broker)
		for _, body := range bodies {
			err := sender.SendXML(r.ctx, []byte(body))
			if err == nil {
				t.Errorf("sent %.200s", body)
			}
			r.log.Error("could not send", "error", err, "in full", fmt.Sprintf("%+v", err))
		}
		unencodable := personal("unencodable")
		unencodable.BeskedVersion = bothWays + name + "\x00"
		r.log.Error("could not encode", "error", sender.Send(r.ctx, unencodable))
	}
	good := r.encode(personal("good"))
	const always = math.MaxInt32
	fail(0, func(*bftest.Server) {}, append(r.undecodable(), r.encode(personal("check fails")))...)
	fail(0, func(b *bftest.Server) { b.AnswerSends(always, 40, bothWays) }, good)
	fail(0, func(b *bftest.Server) { b.AnswerSends(always, 41, bothWays) }, good)
	fail(0, func(b *bftest.Server) { b.RefuseConnections(always, bothWays) }, good)
	fail(0, func(b *bftest.Server) { b.RefuseLogins(always) }, good)
	fail(0, func(b *bftest.Server) { b.STSDown() }, good)
	fail(100*time.Millisecond, func(b *bftest.Server) { b.LoseReplies(always) }, good)
	r.keptSecrets("status 40", "status 41", "unknown whether")
}

func TestTheSearchForSecretsFindsThem(t *testing.T) {
	token, err := bftest.New(t).IssueToken(bftest.TokenOptions{})
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{cpr, "310270-9995", name, string(token.Assertion()), base64.StdEncoding.EncodeToString(token.Assertion())} {
		if !secret.MatchString(text) {
			t.Errorf("overlooked %.40s", text)
		}
	}
}
