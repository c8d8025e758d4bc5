package main

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/dueslag/dueslag/cmd/dueslag/internal/safejson"
)

// results is standard output. It keeps the first error, which fails the command.
type results struct {
	w   io.Writer
	err error
}

func (r *results) Write(p []byte) (n int, err error) {
	if r.err == nil {
		n, r.err = r.w.Write(p)
	}
	return n, r.err
}

func (r *results) bytes(p []byte) { _, _ = r.Write(p) }

// linef writes one line, whatever its arguments hold.
func (r *results) linef(format string, args ...any) {
	fmt.Fprintln(r, printable(fmt.Sprintf(format, args...)))
}

// field writes a labelled line, unless the value is empty.
func (r *results) field(label, value string) {
	if value != "" {
		r.linef("%-13s %s", label, value)
	}
}

func (r *results) jsonLine(v any) {
	line, err := safejson.Line(v)
	r.err = cmp.Or(r.err, err)
	r.bytes(line)
}

// verbatim writes data byte for byte, except to a terminal.
func (r *results) verbatim(data []byte) {
	if !isTerminal(r.w) {
		r.bytes(data)
		return
	}
	for line := range strings.Lines(string(data)) {
		r.linef("%s", strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", "    "))
	}
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// isNullDevice is also true of a closed standard output, which Go opens there.
func isNullDevice(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok || runtime.GOOS == "windows" { // where all devices and pipes compare alike
		return false
	}
	info, err := f.Stat()
	null, nullErr := os.Stat(os.DevNull)
	return err == nil && nullErr == nil && os.SameFile(info, null)
}

// console is standard error. It keeps a line of progress below what is logged.
type console struct {
	mu       sync.Mutex
	w        io.Writer
	progress string
}

func (c *console) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if progress := c.progress; progress != "" {
		c.replace("")
		defer c.replace(progress)
	}
	return c.w.Write(p)
}

// show sets the line of progress, which is ASCII. An empty one removes it.
func (c *console) show(progress string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.replace(progress)
}

func (c *console) replace(progress string) {
	fmt.Fprintf(c.w, "\r%*s\r%s", len(c.progress), "", progress)
	c.progress = progress
}

type logFlags struct{ level, format string }

func (f *logFlags) register(flags *pflag.FlagSet) {
	flags.Var(choice(&f.level, "info", "debug", "info", "warn", "error"), "log-level", "the least that is logged")
	flags.Var(choice(&f.format, "text", "text", "json"), "log-format", "the form of the log")
}

func (f *logFlags) json() bool { return f.format == "json" }

func (f *logFlags) logger(w io.Writer) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(f.level)) // one of the flag's choices
	options := &slog.HandlerOptions{Level: level, ReplaceAttr: func(_ []string, attr slog.Attr) slog.Attr {
		if attr.Key == "error" || attr.Key == "detail" {
			return slog.String(attr.Key, inFlagTerms(attr.Value.String()))
		}
		return attr
	}}
	if f.json() {
		return slog.New(slog.NewJSONHandler(escaper{w}, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// An escaper makes whole lines of JSON safe for a terminal.
type escaper struct{ w io.Writer }

func (e escaper) Write(line []byte) (int, error) {
	if _, err := e.w.Write(safejson.Escape(line)); err != nil {
		return 0, err
	}
	return len(line), nil
}

// quiet is for a command whose results tell what the log would. Only debug hears both.
func (f *logFlags) quiet(log *slog.Logger) *slog.Logger {
	if f.level == "debug" {
		return log
	}
	return slog.New(slog.DiscardHandler)
}

// counted returns "1 entry" or "2 entries".
func counted[N int | int64](n N, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}

// moment returns a time and how far off it is, or "" for the zero time.
func moment(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	var span string
	switch d := time.Until(t).Abs(); {
	case d >= 2*day:
		span = fmt.Sprintf("%d days", d.Round(day)/day)
	case d >= 2*time.Hour:
		span = fmt.Sprintf("%d hours", d.Round(time.Hour)/time.Hour)
	default:
		span = d.Round(time.Second).String()
	}
	if time.Until(t) > 0 {
		return fmt.Sprintf("%s (in %s)", stamp(t), span)
	}
	return fmt.Sprintf("%s (%s ago)", stamp(t), span)
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
