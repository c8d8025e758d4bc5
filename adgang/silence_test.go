package adgang_test

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dueslag/dueslag/adgang/infotorg"
	"github.com/dueslag/dueslag/adgang/nets"
	"github.com/dueslag/dueslag/adgang/skat"
	"github.com/dueslag/dueslag/adgang/star"
	"github.com/dueslag/dueslag/internal/testing/silence"
)

type call func(context.Context) error

var clients = map[string]func(url string, lent *http.Client) (call, error){
	"skat": func(url string, lent *http.Client) (call, error) {
		client, err := skat.NewClient(skat.Config{URL: url, HTTPClient: lent, Namespace: "urn:example"})
		return func(ctx context.Context) error { return client.Slet(ctx, "session") }, err
	},
	"nets": func(url string, lent *http.Client) (call, error) {
		client, err := nets.NewClient(nets.Config{URL: url, HTTPClient: lent, Namespace: "urn:example"})
		return func(ctx context.Context) error { return client.PublishAttribute(ctx, "1", "11223344") }, err
	},
	"infotorg": func(url string, lent *http.Client) (call, error) {
		client, err := infotorg.NewClient(infotorg.Config{URL: url, HTTPClient: lent, Systemnavn: "Fagsystem", Brukernavn: "TESTBRUKER", Passord: "hemmelig"})
		return func(ctx context.Context) error {
			_, err := client.Login(ctx, infotorg.Request{})
			return err
		}, err
	},
	"star": func(url string, lent *http.Client) (call, error) {
		client, err := star.NewClient(star.Config{URL: url, HTTPClient: lent})
		return func(ctx context.Context) error {
			return client.REST(star.WithCaller(ctx, star.Kommune("751", star.BatchJob("job", "job"))), http.MethodGet, "", nil, nil)
		}, err
	},
}

func TestASilentConnectionIsNotUsedAgain(t *testing.T) {
	for name, newClient := range clients {
		t.Run(name, func(t *testing.T) {
			var arrived atomic.Int32
			server := silence.NewServer(t, true, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { arrived.Add(1) }))
			call, err := newClient(server.URL, server.Client())
			if err != nil {
				t.Fatal(err)
			}
			within := func(timeout time.Duration) error {
				ctx, cancel := context.WithTimeout(t.Context(), timeout)
				defer cancel()
				return call(ctx)
			}
			if err := within(10 * time.Second); arrived.Load() != 1 {
				t.Fatalf("before the silence: %v", err)
			}
			server.Silence()
			if err := within(100 * time.Millisecond); !errors.Is(err, context.DeadlineExceeded) {
				t.Fatalf("in the silence: %v", err)
			}
			if err := within(10 * time.Second); arrived.Load() != 2 {
				t.Errorf("after the silence: %v", err)
			}
		})
	}
}
