package sasl_test

import (
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/dueslag/dueslag/sasl"
)

func ExampleParseToken() {
	token, err := sasl.ParseToken([]byte(`<Assertion xmlns="urn:oasis:names:tc:SAML:2.0:assertion" ID="_1">
		<Conditions NotOnOrAfter="2026-03-01T20:00:00Z"/>
	</Assertion>`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%#v\n", token) // no verb shows the assertion

	nextDay := time.Date(2026, 3, 2, 0, 0, 0, 0, time.UTC)
	fmt.Println("expired:", errors.Is(token.Check(nil, nextDay), sasl.ErrExpired))
	// Output:
	// token _1 until 2026-03-01T20:00:00Z
	// expired: true
}

func ExampleExternal() {
	token, err := sasl.ParseToken([]byte("PEFzc2VydGlvbi8+\n"))
	if err != nil {
		log.Fatal(err)
	}
	login := sasl.External(token) // goes in amqp091.Config.SASL
	fmt.Println(login.Mechanism(), login.Response())
	// Output: EXTERNAL <Assertion/>
}
