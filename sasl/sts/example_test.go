package sts_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"log"
	"net/http"

	"github.com/dueslag/dueslag/sasl/sts"
)

func ExampleClient_Source() {
	// In a real program: sts.Config{URL: sts.ExtTestURL, Certificate: cert}.
	server, config := start(respond(http.StatusOK, reply(fresh())), tls.RequireAnyClientCert)
	defer server.Close()

	client, err := sts.NewClient(config)
	if err != nil {
		log.Fatal(err)
	}
	token, err := client.Source("12345678", sts.EntityModtag).Token(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(token.CVR, token.Audience)
	// Output: 12345678 [http://entityid.kombit.dk/service/bfo_modtag/2]
}

func ExampleError() {
	err := &sts.Error{HTTPStatus: http.StatusBadRequest, Code: 5002}
	fmt.Println(err.Permanent())
	fmt.Println(err)
	// Output:
	// true
	// sts: no token (HTTP 400, code 5002): no service is registered under the entity ID; check it, and that the environment is the right one
}
