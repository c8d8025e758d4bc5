package star_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"

	"github.com/dueslag/dueslag/adgang/star"
	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

// lookUp is a message handler that asks STAR about the citizen in each message.
func lookUp(client *star.Client) beskedfordeler.HandlerFunc {
	caller := star.Kommune("751", star.BatchJob("Sagssystem, hændelser", "haendelser"))
	return func(ctx context.Context, m *beskedfordeler.Message) error {
		objekter := m.Beskedkuvert.Filtreringsdata.ObjektRegistrering
		if len(objekter) == 0 {
			return nil
		}
		cpr, ok := objekter[0].ObjektID.CPR()
		if !ok {
			return nil
		}
		ctx = star.WithCPR(star.WithCaller(ctx, caller), cpr.Digits())

		var status struct{ Name string }
		err := client.REST(ctx, http.MethodGet, "status", nil, &status)
		if refusal, ok := errors.AsType[*star.Error](err); ok && refusal.Code == star.CodeUnknownCPR {
			return beskedfordeler.Permanent(err) // no retry will help, so quarantine it
		}
		if err != nil {
			return err // tried again
		}
		fmt.Println("STAR answered", status.Name)
		return nil
	}
}

// A message handler calls STAR. The broker and STAR both run in this process.
func Example() {
	ctx := context.Background()
	server, err := startSTAR()
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()
	client, err := star.NewClient(star.Config{
		URL: server.URL, Certificate: server.Certificate, RootCAs: server.RootCAs,
		Audit: func(_ context.Context, record star.Record) error {
			fmt.Println("audit:", record.Caller.User.ID, record.HTTPStatus) // in earnest, to a protected store
			return nil
		},
	})
	if err != nil {
		log.Fatal(err)
	}

	broker, err := bftest.Start(bftest.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer broker.Close()
	for _, cpr := range []string{knownCPR, "2902010002"} {
		broker.Publish(kuvert.New("7654895c-a3f3-4c77-8afd-4c77330f963c", kuvert.WithObjekt("urn:oio:cpr-nr:"+cpr)))
	}

	config := broker.Config()
	consumer, err := beskedfordeler.NewConsumer(config)
	if err != nil {
		log.Fatal(err)
	}
	if err := consumer.Drain(ctx, lookUp(client)); err != nil {
		log.Fatal(err)
	}
	quarantined, err := config.Store.Quarantine().List(ctx, beskedfordeler.Filter{})
	if err != nil {
		log.Fatal(err)
	}
	for _, entry := range quarantined {
		fmt.Println("quarantined:", entry.Detail)
	}
	// Output:
	// audit: haendelser 200
	// STAR answered Sagssystem, hændelser
	// audit: haendelser 400
	// quarantined: star: HTTP 400, error 1010: Unknown cpr ********** (correlation ID c1)
}
