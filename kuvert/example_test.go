package kuvert_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/dueslag/dueslag/kuvert"
)

func ExampleDecode() {
	data, err := os.ReadFile("testdata/full.xml")
	if err != nil {
		log.Fatal(err)
	}
	h, err := kuvert.Decode(data)
	if err != nil {
		log.Fatal(err)
	}
	registrering := h.Beskedkuvert.Filtreringsdata.ObjektRegistrering[0]
	fmt.Println(registrering.ObjektID)
	fmt.Println(registrering.ObjektAnsvarligMyndighed.CVR())
	fmt.Println(registrering.Registreringstidspunkt.Time())

	var person struct{ Navn string }
	if err := h.UnmarshalPayload(&person); err != nil {
		log.Fatal(err)
	}
	fmt.Println(person.Navn)
	// Output:
	// urn:oio:cpr-nr:**********
	// 11223344 true
	// 2026-07-01 08:00:00 +0200 CEST true
	// Åse Ærø & søn
}

func ExampleNew() {
	type Flytning struct{ By string }
	h := kuvert.New("urn:example:flytning", kuvert.WithBeskedID("1"), kuvert.WithValue(Flytning{By: "Andeby"}))
	doc, err := h.Encode()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s", doc)
	// Output:
	// <?xml version="1.0" encoding="UTF-8"?>
	// <Haendelsesbesked xmlns="urn:oio:besked:kuvert:1.0">
	//   <BeskedId>
	//     <UUIDIdentifikator xmlns="urn:oio:sagdok:3.0.0">1</UUIDIdentifikator>
	//   </BeskedId>
	//   <BeskedVersion>1.0</BeskedVersion>
	//   <Beskedkuvert>
	//     <Filtreringsdata>
	//       <Beskedtype>
	//         <URNIdentifikator xmlns="urn:oio:sagdok:3.0.0">urn:example:flytning</URNIdentifikator>
	//       </Beskedtype>
	//     </Filtreringsdata>
	//     <Leveranceinformation>
	//     </Leveranceinformation>
	//   </Beskedkuvert>
	//   <Beskeddata>
	//     <Flytning xmlns=""><By>Andeby</By></Flytning>
	//   </Beskeddata>
	// </Haendelsesbesked>
}

func ExampleDecoder_lenient() {
	doc, _ := kuvert.New("urn:example:flytning").Encode()
	doc = []byte(strings.Replace(string(doc), "<Beskedkuvert>", "<Prioritet>1</Prioritet><Beskedkuvert>", 1))

	_, err := kuvert.Decode(doc)
	fmt.Println(errors.Is(err, kuvert.ErrInvalid))

	h, _ := kuvert.Decoder{Lenient: true}.Decode(doc)
	fmt.Println(h.Beskedtype(), h.Deviations())
	// Output:
	// true
	// urn:example:flytning [7:3: /Haendelsesbesked/Prioritet: expected Beskedkuvert, found Prioritet]
}
