package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dueslag/dueslag/beskedfordeler"
)

const day = 24 * time.Hour

// value is a flag that is checked as it is read, so that the error names it.
type value[T any] struct {
	target  *T
	text    string
	kind    string
	parse   func(string) (T, error)
	choices []string
}

func newValue[T any](target *T, initial, kind string, parse func(string) (T, error)) *value[T] {
	v := &value[T]{target: target, kind: kind, parse: parse}
	if initial != "" {
		if err := v.Set(initial); err != nil {
			panic(err)
		}
	}
	return v
}

func (v *value[T]) Set(text string) (err error) {
	v.text = text
	*v.target, err = v.parse(strings.TrimSpace(text))
	return err
}

func (v *value[T]) String() string { return v.text }
func (v *value[T]) Type() string   { return v.kind }

func choice(target *string, initial string, choices ...string) pflag.Value {
	v := newValue(target, initial, strings.Join(choices, "|"), func(text string) (string, error) {
		if text = strings.ToLower(text); !slices.Contains(choices, text) {
			return "", fmt.Errorf("use one of %s", strings.Join(choices, ", "))
		}
		return text, nil
	})
	v.choices = choices
	return v
}

// completeFlags has the shell offer each flag's choices.
func completeFlags(cmd *cobra.Command) {
	for _, flags := range []*pflag.FlagSet{cmd.Flags(), cmd.PersistentFlags()} {
		flags.VisitAll(func(f *pflag.Flag) {
			if v, ok := f.Value.(*value[string]); ok && v.choices != nil {
				_ = cmd.RegisterFlagCompletionFunc(f.Name, cobra.FixedCompletions(v.choices, cobra.ShellCompDirectiveNoFileComp)) // fails only the second time
			}
		})
	}
}

func number(target *int, initial string, least, most int) pflag.Value {
	return newValue(target, initial, "N", func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("use a whole number from %d to %d", least, most)
		}
		return n, nil
	})
}

func size(target *int, initial string) pflag.Value {
	return newValue(target, initial, "SIZE", parseSize)
}

func parseSize(text string) (int, error) {
	digits := strings.TrimRight(text, "KMGiBkmgb ")
	unit := map[string]int{"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30}[strings.ToLower(strings.TrimSpace(text[len(digits):]))]
	n, err := strconv.Atoi(digits)
	if err != nil || unit == 0 || n < 1 || n > (1<<30)/unit {
		return 0, errors.New("use a number of bytes up to 1GiB, such as 500000, 512KiB or 32MiB")
	}
	return n * unit, nil
}

func duration(target *time.Duration, initial string) pflag.Value {
	return newValue(target, initial, "TIME", parseDuration)
}

// limit is a duration that may also be endless.
func limit(target *time.Duration, initial string) pflag.Value {
	return newValue(target, initial, "TIME", func(text string) (time.Duration, error) {
		if strings.EqualFold(text, "never") || strings.EqualFold(text, "forever") {
			return beskedfordeler.Forever, nil
		}
		return parseDuration(text)
	})
}

func parseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if digits, ok := strings.CutSuffix(text, "d"); ok {
		if days, err := strconv.ParseInt(digits, 10, 64); err == nil && days > 0 && days <= int64(math.MaxInt64/day) {
			return time.Duration(days) * day, nil
		}
	}
	if err != nil || d <= 0 {
		return 0, errors.New("use a time above zero with its unit, such as 30s, 15m, 2h or 90d")
	}
	return d, nil
}

func parseCVR(text string) (string, error) {
	if len(text) != 8 || strings.Trim(text, "0123456789") != "" {
		return "", errors.New("a CVR number is eight digits, with nothing before or between them")
	}
	return text, nil
}

// takes checks the number of arguments, and says what they are. A most of -1 sets no limit.
func takes(least, most int, what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || most >= 0 && len(args) > most {
			return fmt.Errorf("%s takes %s, and got %s", cmd.Name(), what, counted(len(args), "argument", "arguments"))
		}
		return nil
	}
}

var noArguments = takes(0, 0, "only flags")

// continues lets the arguments carry on the list of a flag, as in --dueslag A B.
func continues(flag string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if !cmd.Flags().Changed(flag) {
			return noArguments(cmd, args)
		}
		for _, arg := range args {
			if err := cmd.Flags().Set(flag, arg); err != nil {
				return err
			}
		}
		return nil
	}
}
