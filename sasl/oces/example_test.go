package oces_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/dueslag/dueslag/sasl/oces"
)

func ExampleLoad() {
	dir, err := os.MkdirTemp("", "oces")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "system.p12")
	if err := os.WriteFile(path, p12(system, password), 0o600); err != nil {
		log.Fatal(err)
	}

	cert, err := oces.Load(path, password)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(oces.SubjectOf(cert.Current().Leaf).Name)
	fmt.Println("needs attention:", cert.Warning(time.Now()) != "")
	// Output:
	// System
	// needs attention: false
}
