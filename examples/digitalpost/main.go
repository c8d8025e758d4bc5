// Digitalpost follows letters by their Digital Post receipts, and sets aside
// the message types that it has no handler for.
//
//	go run ./examples/digitalpost
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/kuvert/poststatus"
)

func handleReceipt(_ context.Context, m *beskedfordeler.Message) error {
	receipt, err := poststatus.Decode(m.Haendelsesbesked)
	if err != nil {
		return beskedfordeler.Permanent(err) // no retry mends a payload
	}
	switch letter := receipt.LetterID(); receipt.Status {
	case poststatus.AfleveretDigitalPost:
		fmt.Println(letter, "was delivered")
	case poststatus.Fejlet, "Fejlet Serviceplatform":
		fmt.Println(letter, "failed with code", receipt.FejlDetaljer.FejlKode)
	default:
		fmt.Printf("%s is at %q in %s\n", letter, receipt.Status, receipt.KanalKode)
	}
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
	for _, receipt := range []poststatus.PostStatus{
		{MessageUUID: "6c1f0a52-8d0e-4b7a-9a31-5e2f4c7d9b01", Status: poststatus.AfleveretDigitalPost},
		{MessageUUID: "6c1f0a52-8d0e-4b7a-9a31-5e2f4c7d9b02", Status: poststatus.Fejlet, FejlDetaljer: poststatus.FejlDetaljer{FejlKode: "4007"}},
		{AfsendelseIdentifikator: "brev-17", Status: poststatus.ModtagetPostDanmark},
	} {
		broker.Publish(poststatus.New(receipt))
	}
	broker.Publish(kuvert.New("7654895c-a3f3-4c77-8afd-4c77330f963c"))

	config := broker.Config() // with a store in memory; production needs one on disk
	consumer, err := beskedfordeler.NewConsumer(config)
	if err != nil {
		return err
	}
	var mux beskedfordeler.Mux
	mux.Route(poststatus.Beskedtype, beskedfordeler.HandlerFunc(handleReceipt))
	if err := consumer.Drain(ctx, &mux); err != nil {
		return err
	}

	waiting, err := config.Store.Quarantine().Count(ctx, beskedfordeler.Filter{})
	if err != nil {
		return err
	}
	fmt.Println(waiting, "of another type is in the quarantine, to be replayed once it has a route")
	return nil
}
