// Send deals with each outcome of sending: accepted, refused and unknown.
//
//	go run ./examples/send
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

const maxTries = 15

// send repeats a message whose outcome is unknown. It must be the same message,
// not one built anew: its BeskedId is what receivers know it by.
func send(ctx context.Context, sender *beskedfordeler.Sender, h *kuvert.Haendelsesbesked) error {
	err := sender.Send(ctx, h)
	for tries := 1; errors.Is(err, beskedfordeler.ErrOutcomeUnknown) && tries < maxTries; tries++ {
		err = sender.Send(ctx, h)
	}
	return err
}

// caseClosed builds a message from the authority that has the CVR number.
func caseClosed(cvr, sagsnummer string) *kuvert.Haendelsesbesked {
	type SagLukket struct{ Sagsnummer string }
	return kuvert.New("7654895c-a3f3-4c77-8afd-4c77330f963c",
		kuvert.WithMyndighed(cvr), kuvert.WithKLE("27.03.04"), kuvert.WithValue(SagLukket{sagsnummer}))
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
	const cvr = bftest.DefaultCVR
	sender, err := beskedfordeler.NewSender(beskedfordeler.SenderConfig{
		Environment:  broker.Environment(),
		Certificate:  broker.Certificate(),
		CVR:          cvr,
		ReplyTimeout: 2 * time.Second, // the default, a minute, is long for an example
	})
	if err != nil {
		return err
	}
	defer sender.Close()

	if err := send(ctx, sender, caseClosed(cvr, "2026-1")); err != nil {
		return err
	}
	fmt.Println("2026-1 was accepted")

	broker.AnswerSends(maxTries, 40, "Ukendt beskedtype")
	refusal, refused := errors.AsType[*beskedfordeler.RefusedError](send(ctx, sender, caseClosed(cvr, "2026-2")))
	if refused {
		fmt.Printf("2026-2 was refused with status %d: %s\n", refusal.Status, refusal.Text)
	}

	broker.AnswerSends(0, 0, "") // ends the refusals
	broker.LoseReplies(1)
	if err := send(ctx, sender, caseClosed(cvr, "2026-3")); err != nil {
		return err
	}
	fmt.Println("2026-3 was accepted, though the first reply was lost")
	return receive(ctx, broker)
}

func receive(ctx context.Context, broker *bftest.Server) error {
	consumer, err := beskedfordeler.NewConsumer(broker.Config())
	if err != nil {
		return err
	}
	return consumer.Drain(ctx, beskedfordeler.HandlerFunc(func(_ context.Context, m *beskedfordeler.Message) error {
		var closed struct{ Sagsnummer string }
		if err := m.UnmarshalPayload(&closed); err != nil {
			return beskedfordeler.Permanent(err)
		}
		fmt.Println("a receiver got", closed.Sagsnummer)
		return nil
	}))
}
