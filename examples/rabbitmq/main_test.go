package main

import (
	"strings"
	"testing"

	"github.com/dueslag/dueslag/internal/testing/testproc"
)

func TestEachMessageIsReceivedOnce(t *testing.T) {
	var out strings.Builder
	testproc.Check(t, run(t.Context(), &out))
	const want = "2 rows in the table, 0 messages left in the dueslag\n"
	if !strings.HasSuffix(out.String(), want) {
		t.Errorf("got:\n%swant it to end:\n%s", &out, want)
	}
}
