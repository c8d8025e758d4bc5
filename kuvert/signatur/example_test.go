package signatur_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/dueslag/dueslag/internal/testing/signtest"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/kuvert/signatur"
)

func ExampleCheck() {
	// In a real program, oces.ReadCertificates reads the certificates to pin,
	// and the check goes in the consumer's Checks.
	signer := signtest.Trusted()
	check := signatur.Check(signatur.Beskedfordeler, signer.Cert)

	signed := goSigned(signer, unsigned, signatur.Beskedfordeler)
	for _, message := range []string{signed, strings.Replace(signed, ">100<", ">900<", 1), unsigned} {
		h, err := kuvert.Decode([]byte(message))
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(check(h))
	}
	// Output:
	// <nil>
	// signatur: BeskedfordelerSignatur: the signature does not match the content: it was changed after signing, if only by indenting, or signed with another key
	// signatur: BeskedfordelerSignatur: the message has no such signature
}
