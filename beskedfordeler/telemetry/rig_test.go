package telemetry_test

import (
	"cmp"
	"context"
	"crypto/x509"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.uber.org/goleak"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/telemetry"
	"github.com/dueslag/dueslag/kuvert"
)

const beskedtype = "7654895c-a3f3-4c77-8afd-4c77330f963c"

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var accept = beskedfordeler.HandlerFunc(func(context.Context, *beskedfordeler.Message) error { return nil })

// A rig is a Telemetry on the real SDK, with all that it and the logger put out.
type rig struct {
	*telemetry.Telemetry
	t        *testing.T
	ctx      context.Context
	registry *prometheus.Registry
	spans    *tracetest.SpanRecorder
	log      *slog.Logger

	mu     sync.Mutex
	logged strings.Builder
}

func newRig(t *testing.T) *rig {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	t.Cleanup(cancel)
	r := &rig{t: t, ctx: ctx, registry: prometheus.NewRegistry(), spans: tracetest.NewSpanRecorder()}
	r.log = slog.New(slog.NewJSONHandler(r, &slog.HandlerOptions{Level: slog.LevelDebug}))
	exporter, err := otelprometheus.New(otelprometheus.WithRegisterer(r.registry))
	r.check(err)
	r.Telemetry, err = telemetry.New(telemetry.Config{
		MeterProvider:  sdkmetric.NewMeterProvider(sdkmetric.WithReader(exporter)),
		TracerProvider: sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(r.spans)),
	})
	r.check(err)
	return r
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatalf("%v\nThe log:\n%s", err, r.logs())
	}
}

func (r *rig) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.logged.Write(p)
}

func (r *rig) logs() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.logged.String()
}

// consume runs a watched consumer until the test ends. Its error is logged, as a program would.
func (r *rig) consume(cfg beskedfordeler.Config, h beskedfordeler.Handler) {
	cfg.Hooks, cfg.Logger = r.Hooks(), r.log
	consumer, err := beskedfordeler.NewConsumer(cfg)
	r.check(err)
	r.Watch(consumer, cfg.Store.Quarantine())
	r.background(func() error { return consumer.Run(r.ctx, h) })
}

// listen is consume for a new dueslag that the broker pushes.
func (r *rig) listen(broker *bftest.Server, cfg beskedfordeler.Config, h beskedfordeler.Handler) (*bftest.Dueslag, *beskedfordeler.PushEndpoint) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	r.check(err)
	box, err := broker.AddDueslag(bftest.DueslagOptions{Push: bftest.Push{URL: "https://" + listener.Addr().String(), Pause: 5 * time.Millisecond}})
	r.check(err)
	cfg.Dueslag, cfg.Hooks, cfg.Logger = box.ID(), r.Hooks(), r.log
	cfg.Certificate, err = broker.IssueCertificate(bftest.CertificateOptions{Hosts: []string{"127.0.0.1"}})
	r.check(err)
	endpoint, err := beskedfordeler.NewPushEndpoint(cfg, beskedfordeler.PushOptions{BrokerCertificates: []*x509.Certificate{broker.BrokerCertificate()}}, h)
	r.check(err)
	r.Watch(endpoint, cfg.Store.Quarantine())
	r.background(func() error { return endpoint.Serve(r.ctx, listener) })
	return box, endpoint
}

func (r *rig) background(run func() error) {
	var wg sync.WaitGroup
	wg.Go(func() { r.log.Info("the run ended", "error", run()) })
	r.t.Cleanup(wg.Wait)
}

func (r *rig) deliver(d *bftest.Dueslag, bodies ...string) {
	r.t.Helper()
	for _, body := range bodies {
		d.PublishRaw(bftest.Raw{Body: []byte(body)})
	}
	r.check(d.WaitEmpty(r.ctx))
}

func (r *rig) encode(h *kuvert.Haendelsesbesked) string {
	r.t.Helper()
	body, err := h.Encode()
	r.check(err)
	return string(body)
}

// await polls, as a scraper or a probe has to.
func (r *rig) await(what string, done func() bool) {
	r.t.Helper()
	for !done() {
		select {
		case <-time.After(10 * time.Millisecond):
		case <-r.ctx.Done():
			r.t.Fatalf("gave up waiting for %s\nThe log:\n%s", what, r.logs())
		}
	}
}

func get(h http.Handler, path string) (status int, body string) {
	response := httptest.NewRecorder()
	h.ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
	return response.Code, response.Body.String()
}

// A scrape is Prometheus's text format.
type scrape string

func (r *rig) scrape() scrape {
	r.t.Helper()
	status, body := get(promhttp.HandlerFor(r.registry, promhttp.HandlerOpts{}), "/metrics")
	if status != http.StatusOK {
		r.t.Fatalf("the scrape failed with %d: %s", status, body)
	}
	return scrape(body)
}

// values returns those of the named series whose labels contain all the given texts.
func (s scrape) values(name string, labels ...string) (values []float64) {
	for line := range strings.Lines(string(s)) {
		matches := strings.HasPrefix(line, name+"{")
		for _, label := range labels {
			matches = matches && strings.Contains(line, label)
		}
		if matches {
			value, _ := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndex(line, " "):]), 64)
			values = append(values, value)
		}
	}
	return values
}

// one returns -1 unless exactly one series matches.
func (s scrape) one(name string, labels ...string) float64 {
	if values := s.values(name, labels...); len(values) == 1 {
		return values[0]
	}
	return -1
}

func (s scrape) want(t *testing.T, want float64, name string, labels ...string) {
	t.Helper()
	if s.one(name, labels...) != want {
		t.Errorf("%s%v is %v, want %v", name, labels, s.values(name, labels...), want)
	}
}

// A fixed is a receiver whose status never changes.
type fixed beskedfordeler.Status

func (f fixed) Status() beskedfordeler.Status {
	f.Dueslag = cmp.Or(f.Dueslag, bftest.DefaultDueslag)
	return beskedfordeler.Status(f)
}
