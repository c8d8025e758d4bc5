package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dueslag/dueslag/dataafgraensning"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl"
)

type scopeFlags struct {
	aftaler, fromToken, rolle string
	json                      bool
	decoder                   kuvert.Decoder
}

func (a *app) scopeCommand() *cobra.Command {
	var f scopeFlags
	cmd := &cobra.Command{
		Use:   "scope --aftaler FILE [--rolle modtag|aflever] FILE... [flags]",
		Short: "Tell whether service agreements let messages through, and if not, why",
		Long: `Hold messages against service agreements, rule by rule. The exit status is 0 if
all are allowed, and 1 if any is denied or invalid. An agreements file is YAML or JSON:

  aftaler:
    - rolle: modtag
      myndighed: "12345678"
      beskedtyper: [d2bed63c-4853-4008-b6e0-a74c15b15fbf]
      kle: ["27.*", "32.01.01"]
      foelsomhed: 31c09910-e011-46a5-86fb-254374421fe8
      afsendende_myndigheder: ["12345678"]`,
		Args: takes(1, -1, "one or more files, or - for standard input"),
		RunE: func(cmd *cobra.Command, files []string) (err error) {
			var set *dataafgraensning.Set
			switch {
			case f.aftaler != "":
				set, err = a.loadAftaler(f.aftaler)
			case f.fromToken != "":
				var token *sasl.Token
				if token, err = sasl.File(f.fromToken).Token(cmd.Context()); err != nil {
					return badFlag("from-token", err)
				}
				set = a.warnOf(dataafgraensning.FromPrivileges(token.Privileges))
			default:
				err = usagef("--aftaler is missing: name the file with the agreements; 'dueslag scope --help' shows one")
			}
			if err != nil {
				return err
			}
			return a.eachFile(files, func(file string) error { return a.scope(f, set, file) })
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.aftaler, "aftaler", "", "the `FILE` with the agreements")
	flags.StringVar(&f.fromToken, "from-token", "", "take the agreements from the privileges of the token in `FILE`")
	exclusive(flags, "aftaler", "from-token")
	flags.Var(choice(&f.rolle, "modtag", "modtag", "aflever"), "rolle", "receiving or sending")
	flags.BoolVar(&f.json, "json", false, "print one line of JSON a file")
	registerLenient(flags, &f.decoder)
	registerLimits(flags, &f.decoder)
	return cmd
}

func (a *app) scope(f scopeFlags, set *dataafgraensning.Set, file string) error {
	h, err := a.readMessage(file, f.decoder)
	if err != nil && f.json {
		a.out.jsonLine(struct {
			File    string `json:"file"`
			Allowed bool   `json:"allowed"`
			Error   string `json:"error"`
		}{File: file, Error: reason(err)})
	} else if err != nil {
		a.out.fault(file, err)
	}
	if err != nil {
		return err
	}

	decision := set.Explain(dataafgraensning.Rolle(f.rolle), h)
	if f.json {
		a.out.jsonLine(struct {
			File string `json:"file"`
			dataafgraensning.Decision
		}{file, decision})
	} else {
		for line := range strings.SplitSeq(printable(file)+": "+decision.String(), "\n") {
			a.out.linef("%s", line)
		}
	}
	if !decision.Allowed {
		return errNo
	}
	return nil
}

func (a *app) loadAftaler(path string) (*dataafgraensning.Set, error) {
	set, err := dataafgraensning.Load(path)
	if err != nil {
		return nil, usageError{err}
	}
	return a.warnOf(set), nil
}

func (a *app) warnOf(set *dataafgraensning.Set) *dataafgraensning.Set {
	for _, warning := range set.Warnings() {
		a.log.Warn(warning)
	}
	return set
}

// scopeChecks returns the check of --aftaler, if it is given.
func (a *app) scopeChecks(path string, rolle dataafgraensning.Rolle) ([]func(*kuvert.Haendelsesbesked) error, error) {
	if path == "" {
		return nil, nil
	}
	set, err := a.loadAftaler(path)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(set.Aftaler(), func(aftale dataafgraensning.Aftale) bool { return aftale.Rolle == rolle }) {
		return nil, usagef("--aftaler: %s has no agreement with the role %s, so no message would pass: add one", path, rolle)
	}
	return []func(*kuvert.Haendelsesbesked) error{set.Check(rolle)}, nil
}
