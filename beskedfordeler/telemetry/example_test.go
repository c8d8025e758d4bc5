package telemetry_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/telemetry"
)

// Prometheus metrics, /healthz and /readyz for a consumer.
func Example() {
	broker, err := bftest.Start(bftest.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer broker.Close()

	registry := prometheus.NewRegistry()
	exporter, err := otelprometheus.New(otelprometheus.WithRegisterer(registry), otelprometheus.WithoutScopeInfo())
	if err != nil {
		log.Fatal(err)
	}
	t, err := telemetry.New(telemetry.Config{MeterProvider: sdkmetric.NewMeterProvider(sdkmetric.WithReader(exporter))})
	if err != nil {
		log.Fatal(err)
	}
	defer t.Close()

	config := broker.Config()
	config.Hooks = t.Hooks()
	consumer, err := beskedfordeler.NewConsumer(config)
	if err != nil {
		log.Fatal(err)
	}
	t.Watch(consumer, config.Store.Quarantine())

	mux := http.NewServeMux()
	mux.Handle("/", t.Health())
	mux.Handle("/metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))

	// The consumer has not been run yet.
	for _, path := range []string{"/readyz", "/metrics"} {
		response := httptest.NewRecorder()
		mux.ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
		for line := range strings.Lines(response.Body.String()) {
			if path == "/readyz" || strings.HasPrefix(line, "dueslag_connected") {
				fmt.Print(response.Code, " ", line)
			}
		}
	}
	// Output:
	// 503 d0e51a90-0000-4000-8000-000000000001: not connected
	// 200 dueslag_connected{messaging_destination_name="d0e51a90-0000-4000-8000-000000000001"} 0
}
