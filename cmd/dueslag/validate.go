package main

import (
	"github.com/spf13/cobra"

	"github.com/dueslag/dueslag/kuvert"
)

// A validator returns what a lenient decoder let pass, or why the document is invalid.
type validator func(doc []byte) (deviations []*kuvert.Error, err error)

func (a *app) validateCommand() *cobra.Command {
	var (
		decoder kuvert.Decoder
		xsd     []string
	)
	cmd := &cobra.Command{
		Use:   "validate FILE... [flags]",
		Short: "Check messages against the envelope's schema",
		Long: `Print one line a file: "FILE: ok" or "FILE:LINE:COL: reason". With --lenient, a
line for each deviation comes before the "ok".`,
		Args: takes(1, -1, "one or more files, or - for standard input"),
		RunE: func(_ *cobra.Command, files []string) (err error) {
			validate := envelopeValidator(decoder)
			if len(xsd) > 0 {
				if validate, err = xsdValidator(decoder, xsd); err != nil {
					return badFlag("xsd", err)
				}
			}
			return a.eachFile(files, func(file string) error { return a.validate(file, decoder.MaxBytes, validate) })
		},
	}
	cmd.Flags().StringArrayVar(&xsd, "xsd", nil, "also check envelopes and payloads against the XSD in `FILE`; may be repeated; needs a build with -tags libxml2")
	registerLenient(cmd.Flags(), &decoder)
	registerLimits(cmd.Flags(), &decoder)
	return cmd
}

func envelopeValidator(decoder kuvert.Decoder) validator {
	return func(doc []byte) ([]*kuvert.Error, error) {
		h, err := decoder.Decode(doc)
		if err != nil {
			return nil, err
		}
		return h.Deviations(), nil
	}
}

func (a *app) validate(file string, maxBytes int, validate validator) error {
	var deviations []*kuvert.Error
	doc, err := a.readDocument(file, maxBytes)
	if err == nil {
		deviations, err = validate(doc)
	}
	for _, deviation := range deviations {
		a.out.fault(file, deviation)
	}
	switch {
	case err != nil:
		a.out.fault(file, err)
	case len(deviations) > 0:
		a.out.linef("%s: ok, with %s", file, counted(len(deviations), "deviation", "deviations"))
	default:
		a.out.linef("%s: ok", file)
	}
	return err
}
