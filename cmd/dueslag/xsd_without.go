//go:build !libxml2

package main

import (
	"errors"

	"github.com/dueslag/dueslag/kuvert"
)

func xsdValidator(kuvert.Decoder, []string) (validator, error) {
	return nil, errors.New("this build has no libxml2: install libxml2-dev and pkg-config, and build with cgo and -tags libxml2; the envelope's own schema is checked without --xsd")
}
