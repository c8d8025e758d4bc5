package dataafgraensning_test

import (
	"fmt"
	"log"

	"github.com/dueslag/dueslag/dataafgraensning"
	"github.com/dueslag/dueslag/kuvert"
)

const beskedtype = "7654895c-a3f3-4c77-8afd-4c77330f963c"

func sensitiveMessage() *kuvert.Haendelsesbesked {
	return kuvert.New(beskedtype,
		kuvert.WithMyndighed("12345678"),
		kuvert.WithKLE("27.03.04"),
		kuvert.WithSikkerhedsklassificering(dataafgraensning.Foelsomme))
}

func Example() {
	aftaler, err := dataafgraensning.New(dataafgraensning.Aftale{
		Rolle:                 dataafgraensning.Modtag,
		Myndighed:             "12345678",
		Beskedtyper:           []string{beskedtype},
		KLE:                   []string{"27.*"},
		Foelsomhed:            dataafgraensning.Fortrolige,
		AfsendendeMyndigheder: []string{"12345678"},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(aftaler.Explain(dataafgraensning.Modtag, sensitiveMessage()))
	// Output:
	// denied: the agreement with 12345678 (agreement 1) fails on foelsomhed (Sikkerhedsklassificering 31c09910-e011-46a5-86fb-254374421fe8 is "følsomme", above the agreement's "fortrolige")
	//   modtag, the agreement with 12345678 (agreement 1)
	//     not applicable  myndighed               envelope: (absent); agreement: 12345678
	//     passed          beskedtyper             envelope: 7654895c-a3f3-4c77-8afd-4c77330f963c; agreement: 7654895c-a3f3-4c77-8afd-4c77330f963c
	//     passed          kle                     envelope: urn:oio:kle:27.03.04; agreement: 27.*
	//     FAILED          foelsomhed              envelope: 31c09910-e011-46a5-86fb-254374421fe8; agreement: 292e85a9-8ad4-46df-9e50-f97d6837ad74
	//                     Sikkerhedsklassificering 31c09910-e011-46a5-86fb-254374421fe8 is "følsomme", above the agreement's "fortrolige".
	//                     To mend it, set foelsomhed to 31c09910-e011-46a5-86fb-254374421fe8 (følsomme).
	//     passed          afsendende_myndigheder  envelope: urn:oio:cvr-nr:12345678; agreement: 12345678
}

func ExampleParse() {
	aftaler, err := dataafgraensning.Parse("aftaler.yaml", []byte(`aftaler:
  - rolle: modtag
    myndighed: 12 34 56 78
    beskedtyper: 7654895c-a3f3-4c77-8afd-4c77330f963c
    kle: 27.*, 32.01.01
    foelsomhed: Følsomme personoplysninger
    afsendende_myndigheder: 12345678
`))
	if err != nil {
		log.Fatal(err)
	}
	for _, warning := range aftaler.Warnings() {
		fmt.Println(warning)
	}
	fmt.Println(aftaler.Allows(dataafgraensning.Modtag, sensitiveMessage()))
	// Output:
	// aftaler.yaml:3: myndighed: text with a stray space or line break would fail in the administration module; read as 12345678
	// aftaler.yaml:6: foelsomhed: text with a name in place of the UUID would fail in the administration module; read as 31c09910-e011-46a5-86fb-254374421fe8
	// true
}

func ExampleSet_Check() {
	aftaler, err := dataafgraensning.New(dataafgraensning.Aftale{
		Rolle:       dataafgraensning.Aflever,
		Myndighed:   "12345678",
		Beskedtyper: []string{beskedtype},
		KLE:         []string{"32.*"},
		Foelsomhed:  dataafgraensning.Foelsomme,
	})
	if err != nil {
		log.Fatal(err)
	}
	check := aftaler.Check(dataafgraensning.Aflever)
	fmt.Println(check(sensitiveMessage()))
	// Output:
	// outside the service agreements: the agreement with 12345678 (agreement 1) fails on kle (OpgaveEmne urn:oio:kle:27.03.04 is not covered by the agreement's kle)
}
