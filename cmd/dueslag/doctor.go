package main

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/sasl"
)

func (a *app) doctorCommand() *cobra.Command {
	var (
		conn  connFlags
		texts []string
		fetch bool
	)
	cmd := &cobra.Command{
		Use:   "doctor CONN --dueslag UUID [flags]",
		Short: "Find out why a connection fails, or a dueslag stays empty",
		Long: `Walk certificate, STS, token, clock, TCP, TLS, login, vhost and dueslag, print one
line a step, and at the first failure say what to check.

No message is delivered: the broker is only asked to count them, which does not
show the right to read. --fetch shows it, by fetching the first message and putting
it back. That spends one of the message's deliveries, and a quorum queue drops a
message that is delivered too often, so do not use --fetch on a schedule.

` + connHelp,
		Args: continues("dueslag"),
		RunE: func(cmd *cobra.Command, _ []string) error { return a.doctor(cmd.Context(), conn, texts, fetch) },
	}
	conn.register(cmd.Flags())
	cmd.Flags().StringSliceVar(&texts, "dueslag", nil, "the dueslag's `UUID`, or UUID=CVR for one with its own authority; may be repeated")
	cmd.Flags().BoolVar(&fetch, "fetch", false, "check the right to read by fetching the first message, which spends one of its deliveries")
	return cmd
}

func (a *app) doctor(ctx context.Context, conn connFlags, texts []string, fetch bool) error {
	list, err := conn.checkWith(texts)
	if err != nil {
		return err
	}
	if _, err := a.loadCertificate(conn.cert); err != nil {
		a.step("FAIL", beskedfordeler.StepCertificate, reason(err))
		return errNo
	}
	login, err := a.openLogin(conn)
	if err != nil {
		return err
	}
	defer login.close()

	var worst error
	for _, d := range list {
		if len(list) > 1 {
			a.out.linef("dueslag %s", d.id)
		}
		// By CVR, so that the token is new and tells the time at the STS.
		config := beskedfordeler.Config{Environment: login.environment, Certificate: login.certificate, CVR: cmp.Or(d.cvr, conn.cvr), Dueslag: d.id, Logger: a.logs.quiet(a.log)}
		if config.CVR == "" {
			config.Tokens = sasl.File(conn.tokenFile)
		}
		worst = worse(worst, a.diagnose(ctx, config, fetch))
	}
	return worst
}

func (a *app) diagnose(ctx context.Context, config beskedfordeler.Config, fetch bool) error {
	diagnose := beskedfordeler.Diagnose
	if fetch {
		diagnose = beskedfordeler.DiagnoseByFetching
	}
	err := diagnose(ctx, config, func(finding beskedfordeler.Finding) {
		verdict := "ok"
		if len(finding.Warnings) > 0 {
			verdict = "warn"
		}
		a.step(verdict, finding.Step, finding.Detail)
		for _, text := range append(finding.Warnings, finding.Advice...) {
			a.step("", "", "- "+text)
		}
	})
	failure, failed := errors.AsType[*beskedfordeler.ConnectError](err)
	if !failed {
		return err
	}
	a.step("FAIL", failure.Step, strings.TrimPrefix(redact.Text(failure.Err.Error()), "sts: "))
	if failure.Hint != "" {
		a.step("", "", "- "+failure.Hint)
	}
	return errNo
}

func (a *app) step(verdict string, step beskedfordeler.Step, text string) {
	a.out.linef("%-4s  %-11s  %s", verdict, step, inFlagTerms(text))
}
