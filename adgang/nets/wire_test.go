package nets

import (
	"strings"
	"testing"

	"github.com/beevik/etree"

	"github.com/dueslag/dueslag/internal/soap"
)

// Whatever is granted must look like one OK to another XML library too.
func FuzzVerdict(f *testing.F) {
	f.Add("<status>0</status><value>ja</value>")
	f.Add("<status>109</status><status>STATUS_OK</status>")
	f.Fuzz(func(t *testing.T, content string) {
		data := []byte("<return>" + content + "</return>")
		var a answer
		if soap.Unmarshal(data, &a) != nil || a.verdict(arguments{}) != nil {
			return
		}
		doc := etree.NewDocument()
		if err := doc.ReadFromBytes(data); err != nil {
			t.Fatal(err)
		}
		statuses := doc.Root().SelectElements("status")
		if len(statuses) != 1 {
			t.Fatalf("granted on %d statuses", len(statuses))
		}
		if text := strings.TrimSpace(statuses[0].Text()); text != "0" && text != "STATUS_OK" {
			t.Fatalf("granted on %q", text)
		}
	})
}
