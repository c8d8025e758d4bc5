package bftest_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/dataafgraensning"
	"github.com/dueslag/dueslag/kuvert"
)

const beskedtype = "7654895c-a3f3-4c77-8afd-4c77330f963c"

var printType = beskedfordeler.HandlerFunc(func(_ context.Context, m *beskedfordeler.Message) error {
	fmt.Println("handled", m.Beskedtype())
	return nil
})

func Example() {
	srv, err := bftest.Start(bftest.Options{}) // in a test: srv := bftest.New(t)
	if err != nil {
		log.Fatal(err)
	}
	defer srv.Close()
	consumer, err := beskedfordeler.NewConsumer(srv.Config())
	if err != nil {
		log.Fatal(err)
	}

	h := kuvert.New(beskedtype)
	srv.Publish(h)
	srv.Publish(h) // a duplicate
	if err := consumer.Drain(context.Background(), printType); err != nil {
		log.Fatal(err)
	}
	fmt.Println("acked:", srv.Stats().Acked)
	// Output:
	// handled 7654895c-a3f3-4c77-8afd-4c77330f963c
	// acked: 2
}

// The link fails between the commit and the ack. The message comes again, and
// is not handled again.
func ExampleServer_CutLinkOnAck() {
	srv, err := bftest.Start(bftest.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer srv.Close()
	config := srv.Config()
	config.Logger = slog.New(slog.DiscardHandler)
	consumer, err := beskedfordeler.NewConsumer(config)
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- consumer.Run(ctx, printType) }()

	srv.CutLinkOnAck(1)
	if err := srv.Publish(kuvert.New(beskedtype)).WaitAcked(ctx); err != nil {
		log.Fatal(err)
	}
	stop()
	if err := <-stopped; err != nil && !errors.Is(err, context.Canceled) {
		log.Fatal(err)
	}
	fmt.Println("delivered:", srv.Stats().Delivered)
	// Output:
	// handled 7654895c-a3f3-4c77-8afd-4c77330f963c
	// delivered: 2
}

func ExampleServer_SenderConfig() {
	srv, err := bftest.Start(bftest.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer srv.Close()
	sender, err := beskedfordeler.NewSender(srv.SenderConfig())
	if err != nil {
		log.Fatal(err)
	}
	defer sender.Close()

	if err := sender.Send(context.Background(), kuvert.New(beskedtype)); err != nil {
		log.Fatal(err)
	}
	fmt.Println("ready in the dueslag:", srv.Dueslag().Stats().Ready)
	// Output: ready in the dueslag: 1
}

// An agreement can be rehearsed before it is applied for.
func ExampleDueslag_Withheld() {
	srv, err := bftest.Start(bftest.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer srv.Close()
	aftaler, err := dataafgraensning.New(dataafgraensning.Aftale{
		Rolle:       dataafgraensning.Modtag,
		Myndighed:   bftest.DefaultCVR,
		Beskedtyper: []string{beskedtype},
		KLE:         []string{"27.*"},
	})
	if err != nil {
		log.Fatal(err)
	}
	dueslag, err := srv.AddDueslag(bftest.DueslagOptions{Aftaler: aftaler})
	if err != nil {
		log.Fatal(err)
	}

	dueslag.Publish(kuvert.New(beskedtype, kuvert.WithKLE("27.03.04")))
	dueslag.Publish(kuvert.New(beskedtype, kuvert.WithKLE("32.01.01")))
	fmt.Println("ready:", dueslag.Stats().Ready)
	for _, rule := range dueslag.Withheld()[0].Decision.Aftaler[0].Rules {
		if rule.Outcome == dataafgraensning.OutcomeFailed {
			fmt.Println("withheld by", rule.Rule, rule.Agreement)
		}
	}
	// Output:
	// ready: 1
	// withheld by kle [27.*]
}
