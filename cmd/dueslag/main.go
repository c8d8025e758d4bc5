// Command dueslag receives, sends and inspects the messages of KOMBIT's
// Beskedfordeler. Start with "dueslag demo"; docs/command-line.md is the manual.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

// version can be set with -ldflags "-X main.version=...".
var version string

func main() {
	signal.Ignore(syscall.SIGPIPE) // a closed pipe must be an error that is told
	os.Exit(run(context.Background(), os.Args[1:], system{os.Stdin, os.Stdout, os.Stderr, os.Getenv}))
}

// system is what the command has of the world around it.
type system struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	getenv         func(string) string
}

// app is what the subcommands share.
type app struct {
	system
	out     *results
	console *console
	log     *slog.Logger
	logs    logFlags
	// started tells a subcommand's errors from cobra's, which are all about usage.
	started bool
}

// run returns the exit status.
func run(ctx context.Context, args []string, sys system) int {
	a := &app{system: sys, out: &results{w: sys.stdout}, console: &console{w: sys.stderr}}
	root := a.rootCommand()
	root.SetArgs(append([]string{}, args...)) // nil would mean os.Args
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case a.out.err != nil:
		err = fmt.Errorf("cannot write to standard output: %w", a.out.err)
	case err != nil && !a.started:
		for line := range strings.Lines(strings.TrimSpace(err.Error())) {
			fmt.Fprintln(a.console, "dueslag:", printable(strings.TrimSpace(line)))
		}
		fmt.Fprintf(a.console, "See '%s --help'.\n", cmd.CommandPath())
		return exitUsage
	}
	a.report(err)
	return exitStatus(err)
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "dueslag",
		Short: "Receive, send and inspect the messages of KOMBIT's Beskedfordeler",
		Long: `Receive, send and inspect the messages of KOMBIT's Beskedfordeler.
Start with "dueslag demo", which needs no access.

Results go to standard output and logs to standard error. The exit status is
0 for yes, 1 for no (invalid, denied, failed), 2 for wrong usage or configuration.`,
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			if err := applyVariables(cmd.Flags(), a.getenv); err != nil {
				return err
			}
			a.log, a.started = a.logs.logger(a.console), true
			return nil
		},
	}
	root.SetOut(a.out)
	root.SetErr(a.console)
	root.SetVersionTemplate("dueslag {{.Version}}\n")
	root.SetUsageTemplate(root.UsageTemplate() + "\nEvery flag has a variable, such as DUESLAG_LOG_LEVEL for --log-level. The flag wins.\n")
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		if text := err.Error(); strings.HasPrefix(text, "unknown flag") && strings.Contains(text, "pass") {
			return errors.New("a password is never an argument: " + passwordAdvice)
		}
		return err
	})
	a.logs.register(root.PersistentFlags())

	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Try it without access", a.demoCommand(), a.sandboxCommand())
	group("Receive and send", a.consumeCommand(), a.listenCommand(), a.sendCommand())
	group("Inspect", a.decodeCommand(), a.validateCommand(), a.scopeCommand(), a.tokenCommand(), a.certCommand(), a.doctorCommand())
	group("Operate", a.quarantineCommand(), a.vaerdilisteCommand(), a.migrationsCommand())
	root.InitDefaultCompletionCmd()
	finish(root)
	return root
}

// finish gives every command the manners that cobra leaves to each.
func finish(cmd *cobra.Command) {
	cmd.Flags().SortFlags = false
	cmd.DisableFlagsInUseLine = true
	completeFlags(cmd)
	if cmd.HasParent() && cmd.HasSubCommands() {
		// Otherwise a misspelt subcommand prints the help and exits with 0.
		cmd.Args = func(cmd *cobra.Command, args []string) error {
			var names []string
			for _, sub := range cmd.Commands() {
				names = append(names, sub.Name())
			}
			if len(args) == 0 {
				return fmt.Errorf("name a subcommand: %s", strings.Join(names, ", "))
			}
			return fmt.Errorf("there is no subcommand %q: use one of %s", args[0], strings.Join(names, ", "))
		}
		cmd.Run = func(*cobra.Command, []string) {}
	}
	for _, sub := range cmd.Commands() {
		finish(sub)
	}
}

func buildVersion() string {
	var module string
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	return cmp.Or(version, module, "(devel)")
}
