package main

import (
	"strings"
	"testing"

	"github.com/dueslag/dueslag/internal/testing/testdb"
)

func TestEachEventIsCountedOnceInEachRun(t *testing.T) {
	url := testdb.New(t).NewDatabase(t)
	for range 2 {
		var out strings.Builder
		if err := run(t.Context(), url, &out); err != nil {
			t.Fatal(err)
		}
		const want = "\n50 events counted, 0 messages left in the dueslag\n"
		if !strings.HasSuffix(out.String(), want) {
			t.Errorf("got:\n%swant it to end:%s", &out, want)
		}
	}
}
