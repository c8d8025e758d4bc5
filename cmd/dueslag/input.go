package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/pflag"

	"github.com/dueslag/dueslag/kuvert"
)

func registerLenient(flags *pflag.FlagSet, d *kuvert.Decoder) {
	flags.BoolVar(&d.Lenient, "lenient", false, "read what can be read of a message that breaks the schema")
}

func registerLimits(flags *pflag.FlagSet, d *kuvert.Decoder) {
	const most = 1 << 20
	flags.Var(size(&d.MaxBytes, fmt.Sprintf("%dMiB", kuvert.DefaultMaxBytes>>20)), "max-bytes", "the largest message")
	flags.Var(number(&d.MaxDepth, fmt.Sprint(kuvert.DefaultMaxDepth), 1, most), "max-depth", "the deepest nesting of elements")
	flags.Var(number(&d.MaxAttributes, fmt.Sprint(kuvert.DefaultMaxAttributes), 1, most), "max-attributes", "the most attributes on one element")
	flags.Var(number(&d.MaxNamespaces, fmt.Sprint(kuvert.DefaultMaxNamespaces), 1, most), "max-namespaces", "the most namespace declarations in scope")
}

// readInput reads a file, or standard input for "-". It stops one byte past the
// limit, and leaves the refusal to the caller. Its errors do not name the file.
func (a *app) readInput(file string, limit int) ([]byte, error) {
	r := a.stdin
	if file != "-" {
		f, err := os.Open(file)
		if err != nil {
			return nil, unreadable(err)
		}
		defer f.Close()
		r = f
	}
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return nil, unreadable(err)
	}
	return data, nil
}

func unreadable(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		err = path.Err
	}
	return usagef("cannot be read: %w", err)
}

// readDocument refuses a file that is too large without reading it all.
func (a *app) readDocument(file string, maxBytes int) ([]byte, error) {
	data, err := a.readInput(file, maxBytes)
	if len(data) > maxBytes {
		return nil, &kuvert.Error{Line: 1, Column: 1, Kind: kuvert.ErrLimit, Reason: fmt.Sprintf("the message is over the limit of %d bytes (--max-bytes)", maxBytes)}
	}
	return data, err
}

func (a *app) readMessage(file string, d kuvert.Decoder) (*kuvert.Haendelsesbesked, error) {
	data, err := a.readDocument(file, d.MaxBytes)
	if err != nil {
		return nil, err
	}
	return d.Decode(data)
}

// inFile returns err as "FILE:LINE:COL: reason", or without a place as "FILE: reason".
func inFile(file string, err error) error { return fmt.Errorf("%s%w", filePrefix(file, err), err) }

// fault writes what [inFile] returns.
func (r *results) fault(file string, err error) { r.linef("%s%s", filePrefix(file, err), reason(err)) }

func filePrefix(file string, err error) string {
	if _, placed := err.(*kuvert.Error); placed { //nolint:errorlint // a wrapped one does not begin with its place
		return printable(file) + ":"
	}
	return printable(file) + ": "
}

// eachFile calls do, which prints its own verdict, for every file. The worst decides the exit status.
func (a *app) eachFile(files []string, do func(file string) error) error {
	var worst error
	for _, file := range files {
		if worst = worse(worst, do(file)); a.out.err != nil {
			return a.out.err
		}
	}
	switch exitStatus(worst) {
	case exitUsage:
		return usageError{errNo}
	case exitNo:
		return errNo
	}
	return nil
}
