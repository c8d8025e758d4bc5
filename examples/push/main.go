// Push has the broker post messages to an HTTPS endpoint. The handler and its
// promises are those of a consumer.
//
//	go run ./examples/push
package main

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log"
	"net"

	"golang.org/x/sync/errgroup"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl/oces"
)

func handle(_ context.Context, m *beskedfordeler.Message) error {
	if m.Attempt == 1 {
		fmt.Println("attempt 1 fails, so the broker is told to try later")
		return errors.New("the case system is busy")
	}
	fmt.Println("attempt", m.Attempt, "succeeds")
	return nil
}

// serve presents own, and admits only callers that present brokers.
func serve(ctx context.Context, l net.Listener, store beskedfordeler.Store, own *oces.Certificate, brokers *x509.Certificate) error {
	endpoint, err := beskedfordeler.NewPushEndpoint(
		beskedfordeler.Config{Certificate: own, Store: store},
		beskedfordeler.PushOptions{BrokerCertificates: []*x509.Certificate{brokers}},
		beskedfordeler.HandlerFunc(handle))
	if err != nil {
		return err
	}
	return endpoint.Serve(ctx, l)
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
	own, err := broker.IssueCertificate(bftest.CertificateOptions{Hosts: []string{"127.0.0.1"}})
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer listener.Close()
	box, err := broker.AddDueslag(bftest.DueslagOptions{Push: bftest.Push{URL: "https://" + listener.Addr().String()}})
	if err != nil {
		return err
	}

	store := beskedfordeler.NewMemoryStore() // production needs one on disk
	group, ctx := errgroup.WithContext(ctx)
	ctx, stop := context.WithCancel(ctx)
	group.Go(func() error { return serve(ctx, listener, store, own, broker.BrokerCertificate()) })
	group.Go(func() error {
		defer stop()
		event := kuvert.New("7654895c-a3f3-4c77-8afd-4c77330f963c")
		box.Publish(event)
		box.Publish(event)
		if err := box.WaitEmpty(ctx); err != nil {
			return err
		}
		fmt.Println("the message and its duplicate got", box.Stats().Acked, "answers with status 20")
		return nil
	})
	return group.Wait()
}
