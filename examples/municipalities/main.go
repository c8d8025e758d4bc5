// Municipalities receives for several authorities in one process. They share a
// certificate, a store and the health endpoints. Each has its own token and
// connection, so one that fails does not stop the others.
//
//	go run ./examples/municipalities
package main

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/telemetry"
	"github.com/dueslag/dueslag/kuvert"
)

type municipality struct{ name, cvr, dueslag string }

var municipalities = []municipality{
	{"Nordby", "11111111", "aaaaaaaa-0000-4000-8000-000000000001"},
	{"Sønderby", "22222222", "aaaaaaaa-0000-4000-8000-000000000002"},
	{"Østerby", "33333333", "aaaaaaaa-0000-4000-8000-000000000003"},
}

func (m municipality) Handle(_ context.Context, message *beskedfordeler.Message) error {
	fmt.Println(m.name, "got a message of type", message.Beskedtype())
	return nil
}

// receiveAll runs a consumer for each municipality until ctx is cancelled.
func receiveAll(ctx context.Context, shared beskedfordeler.Config, t *telemetry.Telemetry) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	for _, m := range municipalities {
		config := shared
		config.CVR, config.Dueslag, config.Hooks = m.cvr, m.dueslag, t.Hooks()
		consumer, err := beskedfordeler.NewConsumer(config)
		if err != nil {
			return fmt.Errorf("%s: %w", m.name, err)
		}
		t.Watch(consumer, config.Store.Quarantine())
		wg.Go(func() {
			if err := consumer.Run(ctx, m); err != nil {
				log.Printf("%s has stopped: %v", m.name, err)
			}
		})
	}
	wg.Wait()
	return nil
}

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	broker, err := bftest.Start(bftest.Options{})
	if err != nil {
		return err
	}
	defer broker.Close()
	var boxes []*bftest.Dueslag
	for _, m := range municipalities[:2] { // Østerby has yet to approve its service agreement
		box, err := broker.AddDueslag(bftest.DueslagOptions{ID: m.dueslag, CVR: m.cvr})
		if err != nil {
			return err
		}
		boxes = append(boxes, box)
	}
	t, err := telemetry.New(telemetry.Config{})
	if err != nil {
		return err
	}
	defer t.Close()

	group, ctx := errgroup.WithContext(ctx)
	ctx, stop := context.WithCancel(ctx)
	group.Go(func() error {
		return receiveAll(ctx, beskedfordeler.Config{
			Environment: broker.Environment(),
			Certificate: broker.Certificate(),
			Store:       beskedfordeler.NewMemoryStore(), // production needs one on disk
		}, t)
	})
	group.Go(func() error {
		defer stop()
		// A message for two authorities is handled for each: keys are kept by dueslag.
		event := kuvert.New("7654895c-a3f3-4c77-8afd-4c77330f963c")
		for _, box := range boxes {
			if err := box.Publish(event).WaitAcked(ctx); err != nil {
				return err
			}
		}
		probe := httptest.NewRecorder()
		t.Health().ServeHTTP(probe, httptest.NewRequest(http.MethodGet, "/readyz", nil))
		fmt.Print("/readyz: ", probe.Code, " ", probe.Body)
		return nil
	})
	return group.Wait()
}
