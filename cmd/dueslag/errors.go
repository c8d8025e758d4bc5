package main

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/dueslag/dueslag/internal/redact"
)

const (
	exitYes   = 0
	exitNo    = 1
	exitUsage = 2
)

// errNo is a no that the results have explained already.
var errNo = errors.New("no")

// A usageError is a mistake in the command line, or in a file or setting that it names.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// badFlag blames a flag for err, if there is one.
func badFlag(name string, err error) error {
	if err == nil {
		return nil
	}
	return usagef("--%s: %w", name, err)
}

func exitStatus(err error) int {
	if _, usage := errors.AsType[usageError](err); usage {
		return exitUsage
	}
	if err != nil {
		return exitNo
	}
	return exitYes
}

// worse returns the error with the higher exit status.
func worse(a, b error) error {
	if exitStatus(b) > exitStatus(a) {
		return b
	}
	return a
}

// report tells why the command failed, one line for each of several reasons.
func (a *app) report(err error) {
	if err == nil || errors.Is(err, errNo) {
		return
	}
	for line := range strings.Lines(err.Error()) {
		line = inFlagTerms(strings.TrimSuffix(line, "\n"))
		if a.logs.json() && a.log != nil {
			a.log.Error(line)
		} else {
			fmt.Fprintln(a.console, "dueslag:", printable(line))
		}
	}
}

var (
	packagePrefix = regexp.MustCompile(`(^|: )(?:beskedfordeler|bftest|kuvert|libxml2|oces|sasl|vaerdiliste): `)
	fieldsToFlags = strings.NewReplacer(
		"the decoder's MaxBytes", "--max-bytes",
		"MaxBytes)", "--max-bytes)",
		"(MaxDepth)", "(--max-depth)",
		"(MaxAttributes)", "(--max-attributes)",
		"(MaxNamespaces)", "(--max-namespaces)",
		"Config.MaxReplyBytes", "--max-reply-bytes",
		"Config.Aktoer", "--aktoer",
		"Config.URL", "--url",
		"DiagnoseByFetching", "--fetch",
		"Push.URL", "the URL",
		"sts: sts: ", "sts: ",
		"check the CA file", "check --ca",
	)
)

// inFlagTerms rewords what the libraries say to Go programmers.
func inFlagTerms(text string) string {
	return fieldsToFlags.Replace(packagePrefix.ReplaceAllString(text, "$1"))
}

// reason is err on one line that is fit for a terminal.
func reason(err error) string { return printable(inFlagTerms(err.Error())) }

func printable(text string) string { return redact.Printable(text) }
