package nets_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"

	"github.com/dueslag/dueslag/adgang/nets"
)

func Example() {
	standIn := httptest.NewServer(new(server))
	defer standIn.Close()

	client, err := nets.NewClient(nets.Config{URL: standIn.URL, Namespace: "urn:example:attributes"})
	if err != nil {
		log.Fatal(err)
	}
	// The subject comes from nets.SubjectSerialNumber and the user's verified certificate.
	query := nets.Query{Attribute: "2", Subject: "CVR:11223344-RID:1256000000001"}
	fmt.Println(client.VerifyAttribute(context.Background(), query, "ja"))
	fmt.Println(client.VerifyAttribute(context.Background(), query, "nej"))

	results, err := client.GetAttributes(context.Background(), []nets.Query{{Attribute: "1", Subject: query.Subject}, query})
	if err != nil {
		log.Fatal(err)
	}
	for _, r := range results {
		fmt.Printf("%s: %q %v\n", r.Attribute, r.Value, r.Err)
	}
	// Output:
	// <nil>
	// nets: denied: VALUE_NOT_VERIFIED
	// 1: "Løn & <pension>" <nil>
	// 2: "" nets: denied: LOOKUP_NOT_ALLOWED
}
