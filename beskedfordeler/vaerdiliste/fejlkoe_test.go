package vaerdiliste_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/kuvert"
)

func TestFlytBeskedTilFejlkoe(t *testing.T) {
	f := start(t, nil)
	besked := kuvert.New(someID)
	if err := f.FlytBeskedTilFejlkoe(t.Context(), besked); err != nil {
		t.Fatal(err)
	}
	if sent := f.requests[0]; sent.Operation != "FlytBeskedTilFejlkoe" || !bytes.Contains(sent.Envelope, []byte(besked.BeskedID.Value())) {
		t.Errorf("sent %s", sent.Envelope)
	}
}

func TestFlytPublicMessages(t *testing.T) {
	files := must(filepath.Glob(testenv.Reference(t, "messages/*.xml")))
	if len(files) == 0 {
		t.Fatal("no messages")
	}
	f := start(t, nil)
	for _, file := range files {
		if err := f.FlytBeskedTilFejlkoe(t.Context(), must(kuvert.Decode(must(os.ReadFile(file))))); err != nil {
			t.Errorf("%s: %v", filepath.Base(file), err)
		}
	}
}
