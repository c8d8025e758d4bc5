package star_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/dueslag/dueslag/adgang/star"
)

func ExampleClient_SOAP() {
	server, err := startSTAR() // a STAR-like server on loopback
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()
	client, err := star.NewClient(star.Config{URL: server.URL, Certificate: server.Certificate, RootCAs: server.RootCAs})
	if err != nil {
		log.Fatal(err)
	}

	user := star.CaseWorker("Søren Prøve", "sp01", "sp@kommune.example")
	for _, jobcenter := range []string{"10100", "75100"} {
		ctx := star.WithCaller(context.Background(), star.Jobcenter(jobcenter, user))
		var reply struct{ Name string }
		err := client.SOAP(ctx, "soap", "urn:test#Visit", ping{}, &reply)
		if refusal, ok := errors.AsType[*star.Error](err); ok && refusal.Code == star.CodeNotAuthorized {
			fmt.Println("the certificate may not act for", jobcenter)
			continue
		}
		fmt.Println(reply.Name, err)
	}
	// Output:
	// Søren Prøve <nil>
	// the certificate may not act for 75100
}
