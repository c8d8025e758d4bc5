package testproc

import (
	"errors"
	"testing"

	"github.com/dueslag/dueslag/internal/testing/testenv"
)

// Check ends the test if a server did not start: through [testenv.Missing]
// for a [MissingError], else as a failure.
func Check(tb testing.TB, err error) {
	tb.Helper()
	if missing, ok := errors.AsType[*MissingError](err); ok {
		testenv.Missing(tb, missing.What, missing.Remedy)
	}
	if err != nil {
		tb.Fatal(err)
	}
}
