package main

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/pflag"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxValuesBytes = 64 << 20

var tenDigits = regexp.MustCompile(`^\d{10}$`)

// valuesFile says how to read a file with one value on each line.
type valuesFile struct{ verbatim bool }

func (f *valuesFile) register(flags *pflag.FlagSet) {
	flags.BoolVar(&f.verbatim, "verbatim", false, "take each line as a value, even one that looks like a spreadsheet's row or a damaged CPR number")
}

func (a *app) readValues(f valuesFile, file string) ([]string, error) {
	data, err := a.readInput(file, maxValuesBytes)
	if err != nil {
		return nil, inFile(file, err)
	}
	if len(data) > maxValuesBytes {
		return nil, usagef("%s is larger than %d MiB, so it is hardly the right file", file, maxValuesBytes>>20)
	}
	values, err := f.parse(data)
	if err != nil {
		return nil, usagef("%s:%w", printable(file), err)
	}
	return values, nil
}

// parse returns the distinct values. It refuses what is likely a mistake, since a
// value that is a little off matches no message, and nobody is told. Its errors
// begin with the line's number, and never quote it.
func (f valuesFile) parse(data []byte) (values []string, err error) {
	text, _, err := transform.Bytes(textunicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, fmt.Errorf("1: %w", err)
	}
	seen := map[string]bool{}
	var cprs, firstOther int
	for i, line := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text)), "\n") {
		value := strings.TrimFunc(line, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
		switch {
		case value == "" || seen[value]:
			continue
		case strings.ContainsAny(value, "\x00"+string(utf8.RuneError)):
			return nil, fmt.Errorf("%d: this is not UTF-8: save the file as UTF-8", i+1)
		case !f.verbatim && strings.ContainsAny(value, "\t;,\""):
			return nil, fmt.Errorf("%d: this looks like a spreadsheet's row: keep one value on each line without quotes, or give --verbatim", i+1)
		case tenDigits.MatchString(value):
			cprs++
		case firstOther == 0:
			firstOther = i + 1
		}
		seen[value], values = true, append(values, value)
	}
	if !f.verbatim && firstOther > 0 && 2*cprs >= len(values) {
		return nil, fmt.Errorf("%d: this is not ten digits, as most lines are: look for a heading, a hyphen or a lost leading zero, or give --verbatim", firstOther)
	}
	return values, nil
}
