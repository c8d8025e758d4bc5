package skat_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"

	"github.com/dueslag/dueslag/adgang/skat"
)

func Example() {
	standIn := httptest.NewServer(newServer())
	defer standIn.Close()
	ctx := context.Background()

	client, err := skat.NewClient(skat.Config{URL: standIn.URL, Namespace: "urn:example:sso"})
	if err != nil {
		log.Fatal(err)
	}
	id, err := client.Opdater(ctx, skat.Session{
		Idents: []skat.Ident{
			{Kind: skat.CVR, Value: "11223344"},
			{Relation: skat.HarMedarbejder, Kind: skat.Medarbejder, Value: "RID4711"},
		},
		Niveau:       skat.NiveauEmployeeCertificate,
		RolleGrupper: []string{"Moms"},
	})
	if err != nil {
		log.Fatal(err)
	}

	session, err := client.Hent(ctx, id)
	fmt.Println(session.Idents[1], session.RolleGrupper, err)

	if err := client.Slet(ctx, id); err != nil {
		log.Fatal(err)
	}
	_, err = client.Hent(ctx, id)
	fmt.Println(err)
	// Output:
	// HarMedarbejder MedarbejderIdent RID4711 [Moms] <nil>
	// skat: Fejl 4001: Ukendt session *** (SingleSignOnSessionIdent)
}

func ExampleParseSession() {
	session, err := skat.ParseSession([]byte(`
		<SingleSignOnSession>
			<PrimærIdent><PersonCPRNummer>0101010000</PersonCPRNummer></PrimærIdent>
		</SingleSignOnSession>`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(session.Idents[0])
	fmt.Println(session.Validate())
	// Output:
	// PersonCPRNummer **********
	// skat: invalid input: TopNiveauListe needs at least one role group in RolleGrupper
}
