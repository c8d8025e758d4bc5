package main

import (
	"github.com/spf13/cobra"

	"github.com/dueslag/dueslag/cmd/dueslag/internal/safejson"
	"github.com/dueslag/dueslag/kuvert"
)

func (a *app) decodeCommand() *cobra.Command {
	var decoder kuvert.Decoder
	cmd := &cobra.Command{
		Use:   "decode FILE|- [flags]",
		Short: "Print a message as JSON",
		Long: `Validate a message and print it as JSON, keyed by the names of the schema's
elements. Payloads that are text come as text. CPR numbers are not masked.`,
		Args: takes(1, 1, "one file, or - for standard input"),
		RunE: func(_ *cobra.Command, args []string) error {
			h, err := a.readMessage(args[0], decoder)
			if err != nil {
				return inFile(args[0], err)
			}
			for _, deviation := range h.Deviations() {
				a.log.Warn("against the schema", "error", inFile(args[0], deviation))
			}
			doc, err := safejson.Indented(h)
			a.out.bytes(doc)
			return err
		},
	}
	registerLenient(cmd.Flags(), &decoder)
	registerLimits(cmd.Flags(), &decoder)
	return cmd
}
