// Testing has a handler, and in handler_test.go the tests that you would write for it.
//
//	go run ./examples/testing
//	go test -v ./examples/testing
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

const flytning = "7654895c-a3f3-4c77-8afd-4c77330f963c" // a made-up message type

// moves counts the moves into each postal district.
type moves map[string]int

func (count moves) Handle(_ context.Context, m *beskedfordeler.Message) error {
	var move struct{ Postnummer string }
	if err := m.UnmarshalPayload(&move); err != nil {
		return beskedfordeler.Permanent(err)
	}
	count[move.Postnummer]++
	return nil
}

func moveTo(postnummer string) *kuvert.Haendelsesbesked {
	return kuvert.New(flytning, kuvert.WithXML("<Flytning><Postnummer>"+postnummer+"</Postnummer></Flytning>"))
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
	for _, postnummer := range []string{"8000", "5000", "8000"} {
		broker.Publish(moveTo(postnummer))
	}
	consumer, err := beskedfordeler.NewConsumer(broker.Config())
	if err != nil {
		return err
	}
	count := moves{}
	if err := consumer.Drain(ctx, count); err != nil {
		return err
	}
	fmt.Println("moves by postal district:", count)
	return nil
}
