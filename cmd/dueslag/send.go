package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/dataafgraensning"
	"github.com/dueslag/dueslag/sasl/sts"
)

type sendFlags struct {
	conn    connFlags
	aftaler string
	config  beskedfordeler.SenderConfig
}

func (a *app) sendCommand() *cobra.Command {
	var f sendFlags
	cmd := &cobra.Command{
		Use:   "send CONN FILE... [flags]",
		Short: "Send messages",
		Long: `Validate and send each file, in order, and print one line for each:

  accepted   the broker has the message
  refused    the broker said no, with its status and text
  unknown    no reply came; send the same file again, as it keeps its identity
  not sent   the message never went out

` + connHelp,
		Args: takes(1, -1, "one or more files, or - for standard input"),
		RunE: func(cmd *cobra.Command, args []string) error { return a.send(cmd.Context(), f, args) },
	}
	flags := cmd.Flags()
	f.conn.register(flags)
	flags.StringVar(&f.aftaler, "aftaler", "", "send only what the aflever agreements in `FILE` allow")
	flags.Var(duration(&f.config.ReplyTimeout, "1m"), "reply-timeout", "how long to wait for the broker's reply")
	registerLimits(flags, &f.config.Decoder)
	return cmd
}

func (a *app) send(ctx context.Context, f sendFlags, files []string) error {
	if err := f.conn.check(""); err != nil {
		return err
	}
	login, err := a.openLogin(f.conn)
	if err != nil {
		return err
	}
	defer login.close()
	config := f.config
	config.Environment, config.Certificate, config.Logger = login.environment, login.certificate, a.log
	if config.Tokens, err = login.tokens(ctx, "", sts.EntityAfsend); err != nil {
		return err
	}
	if config.Checks, err = a.scopeChecks(f.aftaler, dataafgraensning.Aflever); err != nil {
		return err
	}
	sender, err := beskedfordeler.NewSender(config)
	if err != nil {
		return usageError{err}
	}
	defer sender.Close()

	var unreachable bool
	return a.eachFile(files, func(file string) error {
		if unreachable {
			a.out.linef("%s: not sent: there is no connection", file)
			return errNo
		}
		body, err := a.readDocument(file, config.Decoder.MaxBytes)
		if err == nil {
			err = sender.SendXML(ctx, body)
		}
		_, unreachable = errors.AsType[*beskedfordeler.ConnectError](err)
		a.out.linef("%s: %s", file, sendOutcome(err))
		return err
	})
}

func sendOutcome(err error) string {
	refusal, refused := errors.AsType[*beskedfordeler.RefusedError](err)
	switch {
	case err == nil:
		return "accepted"
	case refused:
		return "refused " + strings.TrimPrefix(refusal.Error(), "the broker refused the message ")
	case errors.Is(err, beskedfordeler.ErrOutcomeUnknown):
		return "unknown: " + reason(err) + "; send the same file again"
	}
	return "not sent: " + reason(err)
}
