package beskedfordeler_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

const (
	birth = "0b1e7400-0000-4000-8000-000000000001"
	move  = "0b1e7400-0000-4000-8000-000000000002"
)

func startBroker() *bftest.Server {
	broker, err := bftest.Start(bftest.Options{})
	if err != nil {
		log.Fatal(err)
	}
	return broker
}

func ExampleConsumer() {
	broker := startBroker()
	defer broker.Close()
	event := kuvert.New(birth, kuvert.WithObjekt("urn:oio:cpr-nr:0101709999"))
	broker.Publish(event)
	broker.Publish(event)

	consumer, err := beskedfordeler.NewConsumer(broker.Config())
	if err != nil {
		log.Fatal(err)
	}
	// Run would wait for more; Drain returns when the dueslag is empty.
	err = consumer.Drain(context.Background(), beskedfordeler.HandlerFunc(func(_ context.Context, m *beskedfordeler.Message) error {
		fmt.Println("born:", m.Beskedkuvert.Filtreringsdata.ObjektRegistrering[0].ObjektID)
		return nil
	}))
	fmt.Println(consumer.Status().Duplicates, "duplicate, error:", err)
	// Output:
	// born: urn:oio:cpr-nr:**********
	// 1 duplicate, error: <nil>
}

func ExampleMux() {
	broker := startBroker()
	defer broker.Close()
	broker.Publish(kuvert.New(birth))
	broker.Publish(kuvert.New(move))

	var mux beskedfordeler.Mux
	mux.Route(birth, beskedfordeler.HandlerFunc(func(context.Context, *beskedfordeler.Message) error {
		fmt.Println("a birth")
		return nil
	}))
	cfg := broker.Config()
	consumer, err := beskedfordeler.NewConsumer(cfg)
	if err != nil {
		log.Fatal(err)
	}
	if err := consumer.Drain(context.Background(), &mux); err != nil {
		log.Fatal(err)
	}

	entries, err := cfg.Store.Quarantine().List(context.Background(), beskedfordeler.Filter{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(entries[0].Detail)
	// Output:
	// a birth
	// no handler for Beskedtype 0b1e7400-0000-4000-8000-000000000002: add a route or a default, then replay
}

func ExampleSender() {
	broker := startBroker()
	defer broker.Close()
	broker.AnswerSends(1, 40, "Ugyldig struktur")

	sender, err := beskedfordeler.NewSender(beskedfordeler.SenderConfig{
		Environment: broker.Environment(), Certificate: broker.Certificate(), CVR: bftest.DefaultCVR,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer sender.Close()

	for range 2 {
		err := sender.Send(context.Background(), kuvert.New(birth, kuvert.WithMyndighed(bftest.DefaultCVR)))
		refusal, refused := errors.AsType[*beskedfordeler.RefusedError](err)
		switch {
		case err == nil:
			fmt.Println("accepted")
		case refused:
			fmt.Println("refused:", refusal.Status, refusal.Text)
		case errors.Is(err, beskedfordeler.ErrOutcomeUnknown):
			fmt.Println("unknown: send the same message again")
		default:
			fmt.Println("not sent:", err)
		}
	}
	// Output:
	// refused: 40 Ugyldig struktur
	// accepted
}

func ExamplePushEndpoint() {
	endpoint, err := beskedfordeler.NewPushEndpoint(
		beskedfordeler.Config{Store: beskedfordeler.NewMemoryStore()},
		beskedfordeler.PushOptions{TrustProxy: true},
		beskedfordeler.HandlerFunc(func(_ context.Context, m *beskedfordeler.Message) error {
			fmt.Println("got", m.Beskedtype())
			return nil
		}))
	if err != nil {
		log.Fatal(err)
	}
	defer endpoint.Close()

	body, err := kuvert.New(birth).Encode()
	if err != nil {
		log.Fatal(err)
	}
	answer := httptest.NewRecorder()
	endpoint.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(body)))
	fmt.Println(bytes.Contains(answer.Body.Bytes(), []byte("<StatusKode>20</StatusKode>")))
	// Output:
	// got 0b1e7400-0000-4000-8000-000000000001
	// true
}

func ExampleDiagnose() {
	broker := startBroker()
	defer broker.Close()
	broker.Dueslag().Remove()

	err := beskedfordeler.Diagnose(context.Background(), broker.Config(), func(f beskedfordeler.Finding) { fmt.Print(f.Step, " ") })
	if failure, ok := errors.AsType[*beskedfordeler.ConnectError](err); ok {
		fmt.Println("- failed at", failure.Step)
	}
	// Output: certificate sts token clock tcp tls login vhost - failed at dueslag
}
