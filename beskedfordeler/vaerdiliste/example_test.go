package vaerdiliste_test

import (
	"context"
	"fmt"
	"log"

	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste"
	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste/vltest"
)

func ExampleClient_Sync() {
	server, err := vltest.Start(vltest.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()
	id := server.Put(vaerdiliste.List{Name: "Open cases", Values: []string{"a", "b"}})

	// Against KOMBIT: vaerdiliste.Config{URL: vaerdiliste.ExtTestURL, Certificate: cert}
	client, err := vaerdiliste.NewClient(server.ClientConfig())
	if err != nil {
		log.Fatal(err)
	}
	for range 2 {
		changes, err := client.Sync(context.Background(), id, []string{"b", "c", "d"})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("added", changes.Add, "removed", changes.Remove)
	}
	// Output:
	// added [c d] removed [a]
	// added [] removed []
}
