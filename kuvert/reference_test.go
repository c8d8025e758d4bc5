package kuvert_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/dueslag/dueslag/internal/testenv"
	"github.com/dueslag/dueslag/kuvert"
)

func TestPublicMessagesSurviveARoundTrip(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(testenv.Reference(t, "messages"), "*.xml"))
	seen := map[[32]byte]bool{}
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		h, err := kuvert.Decode(data)
		if err != nil {
			t.Fatalf("%s:%v", file, err)
		}
		encoded, err := h.Encode()
		if err != nil {
			t.Fatal(err)
		}
		again, err := kuvert.Decode(encoded)
		if err != nil || again.Fingerprint() != h.Fingerprint() {
			t.Errorf("%s changed in a round trip: %v", file, err)
		}
		if _, err := json.Marshal(h); err != nil {
			t.Error(err)
		}
		seen[h.Fingerprint()] = true
	}
	if len(seen) != 6 {
		t.Errorf("%d different fingerprints, want 6", len(seen))
	}
}
