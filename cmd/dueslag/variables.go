package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// rivalsAnnotation lists the flags that cannot be used together with a flag.
const rivalsAnnotation = "dueslag_rivals"

func variableOf(flag string) string {
	return "DUESLAG_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// exclusive allows at most one of the named flags. Unlike with cobra's own
// groups, one on the command line silences the variables of the others.
func exclusive(flags *pflag.FlagSet, names ...string) {
	for i, name := range names {
		rivals := slices.Concat(flags.Lookup(name).Annotations[rivalsAnnotation], names[:i], names[i+1:])
		_ = flags.SetAnnotation(name, rivalsAnnotation, rivals) // Lookup found it
	}
}

// applyVariables gives each flag that is not on the command line the value of
// its variable. An empty variable counts as unset, and Changed stays false.
func applyVariables(flags *pflag.FlagSet, getenv func(string) string) error {
	var problems []error
	given := map[string]string{} // how each flag was given
	flags.VisitAll(func(f *pflag.Flag) {
		rivals := f.Annotations[rivalsAnnotation]
		value := strings.TrimSpace(getenv(variableOf(f.Name)))
		switch {
		case f.Annotations[cobra.FlagSetByCobraAnnotation] != nil:
			return
		case f.Changed && isEmpty(f.Value):
			// An unset variable in a script must not turn --out "$DIR" into standard output.
			problems = append(problems, fmt.Errorf("--%s is empty: give it a value, or leave it out", f.Name))
			return
		case f.Changed:
			given[f.Name] = "--" + f.Name
		case value == "" || slices.ContainsFunc(rivals, flags.Changed):
			return
		default:
			given[f.Name] = variableOf(f.Name)
			problems = append(problems, setFromVariable(f, value))
		}
		if f.Value.Type() == "bool" && f.Value.String() == "false" {
			delete(given, f.Name)
			return
		}
		for _, rival := range rivals {
			if given[rival] != "" {
				problems = append(problems, fmt.Errorf("%s and %s exclude each other: keep one", given[rival], given[f.Name]))
			}
		}
	})
	return errors.Join(problems...)
}

func isEmpty(v pflag.Value) bool {
	if list, ok := v.(pflag.SliceValue); ok {
		return len(list.GetSlice()) == 0
	}
	return v.String() == ""
}

func setFromVariable(f *pflag.Flag, value string) error {
	values := []string{value}
	if _, list := f.Value.(pflag.SliceValue); list {
		values = strings.Split(value, ",")
	}
	for _, value := range values {
		err := f.Value.Set(strings.TrimSpace(value))
		if err != nil && f.Value.Type() == "bool" {
			err = errors.New("use true or false")
		}
		if err != nil {
			return fmt.Errorf("invalid value %q in %s: %w", value, variableOf(f.Name), err)
		}
	}
	return nil
}
