package vltest_test

import (
	"context"
	"fmt"
	"log"

	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste"
	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste/vltest"
)

// Intercept shows how a program copes with a refusal.
func Example() {
	server, err := vltest.Start(vltest.Options{Intercept: func(r vltest.Request) error {
		if r.Operation == "FjernVaerdier" {
			return &vaerdiliste.Error{StatusKode: 53, Message: "try later"}
		}
		return nil
	}})
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()
	id := server.Put(vaerdiliste.List{Name: "Open cases", Values: []string{"old"}})

	client, err := vaerdiliste.NewClient(server.ClientConfig())
	if err != nil {
		log.Fatal(err)
	}
	_, err = client.Sync(context.Background(), id, []string{"new"})
	fmt.Println(err)
	list, _ := server.Get(id)
	fmt.Println(list.Values)
	// Output:
	// vaerdiliste: FjernVaerdier: refused with status 53: try later
	// [old new]
}
