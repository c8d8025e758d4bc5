// Command vaerdiliste follows the citizens who have an open case, by keeping a
// value list equal to their CPR numbers. It runs against an in-process server,
// and so needs no access.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste"
	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste/vltest"
)

// What a case system would find on three nights. No one has these numbers:
// there is no 30 February.
var nights = [][]string{
	{"3002700001", "3002700002", "3002700003"},
	{"3002700002", "3002700003", "3002700004", "3002700005"},
	{"3002700005", "3002700004", "3002700003", "3002700002"},
}

// follow makes the list hold these citizens, written as the broker compares them.
func follow(ctx context.Context, client *vaerdiliste.Client, list string, cprNumbers []string) (vaerdiliste.Changes, error) {
	values := make([]string, len(cprNumbers))
	for i, number := range cprNumbers {
		values[i] = "urn:oio:cpr:" + number
	}
	return client.Sync(ctx, list, values)
}

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	server, err := vltest.Start(vltest.Options{})
	if err != nil {
		return err
	}
	defer server.Close()

	// With access: vaerdiliste.Config{URL: vaerdiliste.ExtTestURL, Certificate: cert, Aktoer: systemUUID}
	client, err := vaerdiliste.NewClient(server.ClientConfig())
	if err != nil {
		return err
	}

	// Done once. Keep the ID, and point the dueslag's subscription at the list.
	id, err := client.Create(ctx, vaerdiliste.List{Name: "Open cases"})
	if err != nil {
		return err
	}

	for i, openCases := range nights {
		changes, err := follow(ctx, client, id, openCases)
		if err != nil {
			return err
		}
		fmt.Printf("night %d: %d added, %d removed\n", i+1, len(changes.Add), len(changes.Remove))
	}

	planned, err := client.Diff(ctx, id, nil)
	if err != nil {
		return err
	}
	fmt.Printf("closing every case would remove %d\n", len(planned.Remove))
	return nil
}
