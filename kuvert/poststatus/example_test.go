package poststatus_test

import (
	"fmt"
	"log"

	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/kuvert/poststatus"
)

func Example() {
	h := poststatus.New(poststatus.PostStatus{
		Status:                  poststatus.Fejlet,
		KanalKode:               poststatus.FysiskPost,
		AfsendelseIdentifikator: "brev-17",
		FejlDetaljer:            poststatus.FejlDetaljer{FejlKode: "adresse.ukendt", FejlTekst: "Modtageren er flyttet"},
	})

	p, err := poststatus.Decode(h)
	if err != nil {
		log.Fatal(err)
	}
	switch p.Status {
	case poststatus.AfleveretDigitalPost:
		fmt.Println(p.LetterID(), "was delivered")
	case poststatus.Fejlet:
		fmt.Printf("%s failed as %s (%s)\n", p.LetterID(), p.KanalKode, p.FejlDetaljer)
	}
	// Output: brev-17 failed as Fysisk Post (adresse.ukendt: Modtageren er flyttet)
}

func ExampleNew() {
	h := poststatus.New(poststatus.PostStatus{Status: poststatus.Klar}, kuvert.WithMyndighed("87654321"))
	fmt.Println(poststatus.StatusOf(h))
	fmt.Println(h.Beskedkuvert.Filtreringsdata.TilladtModtager)
	// Output:
	// Klar true
	// [urn:oio:cvr-nr:87654321]
}
