//go:build libxml2

package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/kuvert/libxml2"
)

// xsdValidator holds the XSD files against whatever they declare of an envelope,
// its payloads or a payload on its own. That they declare none is an error.
func xsdValidator(decoder kuvert.Decoder, paths []string) (validator, error) {
	schema, err := libxml2.Load(paths...)
	if err != nil {
		return nil, err
	}
	return func(doc []byte) ([]*kuvert.Error, error) {
		h, err := decoder.Decode(doc)
		if err != nil && !isOtherDocument(err) {
			return nil, err
		}
		rootErr := schema.Validate(doc)
		if err != nil {
			return nil, rootErr
		}
		if rootErr != nil && !errors.Is(rootErr, libxml2.ErrUndeclared) {
			return h.Deviations(), rootErr
		}
		declared, err := validatePayloads(schema, h)
		if err == nil && !declared && rootErr != nil {
			err = errors.New("no --xsd file declares the envelope or any of its payloads")
		}
		return h.Deviations(), err
	}, nil
}

// isOtherDocument reports whether the decoder stopped at a root that is no envelope's.
func isOtherDocument(err error) bool {
	fault, ok := errors.AsType[*kuvert.Error](err)
	return ok && errors.Is(err, kuvert.ErrInvalid) &&
		!strings.HasPrefix(fault.Path, "/Haendelsesbesked") && !strings.HasPrefix(fault.Path, "/ModtagBeskedInput")
}

func validatePayloads(schema *libxml2.Schema, h *kuvert.Haendelsesbesked) (declared bool, err error) {
	for i, payload := range h.Payloads() {
		doc, err := payload.XML()
		if err != nil && !strings.Contains(strings.ToLower(payload.ContentType()), "xml") {
			continue // a file of another kind
		}
		if err == nil {
			err = schema.Validate(doc)
		}
		if err != nil && !errors.Is(err, libxml2.ErrUndeclared) {
			return false, fmt.Errorf("payload %d: %w", i+1, err)
		}
		declared = declared || err == nil
	}
	return declared, nil
}
