package main

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/spf13/cobra"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/telemetry"
	"github.com/dueslag/dueslag/cmd/dueslag/internal/sink"
	"github.com/dueslag/dueslag/sasl/sts"
)

type consumeFlags struct {
	conn    connFlags
	dueslag []string
	drain   bool
	receiveFlags
}

func (a *app) consumeCommand() *cobra.Command {
	var f consumeFlags
	cmd := &cobra.Command{
		Use:   "consume CONN --dueslag UUID... [SINK] [flags]",
		Short: "Fetch messages from one or more dueslag",
		Long: `Fetch messages until a signal, or with --drain until there are no more. A message
is acknowledged only once it is safe in the sink or in the quarantine, and one
that comes again is skipped.

` + connHelp + "\n\n" + sinkHelp,
		Example: `  dueslag consume --env test --cert system.p12 --cvr 12345678 --dueslag UUID --out inbox --drain
  dueslag consume --env prod --cert system.p12 --dueslag UUID=11111111 --dueslag UUID=22222222 \
    --store postgres://db/inbox --forward http://localhost:8080/beskeder --metrics :9464`,
		Args: continues("dueslag"),
		RunE: func(cmd *cobra.Command, _ []string) error { return a.consume(cmd.Context(), f) },
	}
	flags := cmd.Flags()
	f.conn.register(flags)
	flags.StringSliceVar(&f.dueslag, "dueslag", nil, "the dueslag's `UUID`, or UUID=CVR for one with its own authority; may be repeated")
	flags.BoolVar(&f.drain, "drain", false, "stop once every dueslag is empty and all is acknowledged")
	f.register(flags)
	f.registerPulling(flags)
	return cmd
}

func (a *app) consume(ctx context.Context, f consumeFlags) error {
	list, err := f.conn.checkWith(f.dueslag)
	if err != nil {
		return err
	}
	login, err := a.openLogin(f.conn)
	if err != nil {
		return err
	}
	defer login.close()
	ctx, stop := a.untilSignal(ctx)
	defer stop()
	ctx, stopAll := context.WithCancel(ctx)
	defer stopAll()

	r, err := a.openReceiver(ctx, f.receiveFlags)
	if err != nil {
		return err
	}
	defer r.close()
	consumers, err := newConsumers(ctx, r.config, login, list)
	if err != nil {
		return err
	}

	sources := make([]telemetry.Receiver, len(consumers))
	for i, consumer := range consumers {
		sources[i] = consumer
	}
	tally := r.watch(sources...)
	printsMessages := f.out+f.table+f.forward == "" && isTerminal(a.stdout)
	stopProgress := func() {}
	if f.drain && isTerminal(a.stderr) && !printsMessages {
		stopProgress = tally.showProgress(a.console)
	}
	failures := make([]error, len(consumers))
	group := newConsumerGroup(consumers, a.log, stopAll)
	var wg sync.WaitGroup
	for i, consumer := range consumers {
		wg.Go(func() {
			var err error
			if f.drain {
				err = drain(ctx, consumer, r.handler)
			} else {
				err = group.run(ctx, consumer, r.handler)
			}
			if err == nil {
				return
			}
			if failures[i] = err; len(consumers) > 1 {
				failures[i] = fmt.Errorf("%s: %w", list[i].id, err)
			}
			if errors.Is(err, sink.ErrOutputLost) {
				stopAll() // they all write there
			} else if len(consumers) > 1 && ctx.Err() == nil {
				a.log.Error("gave up on this dueslag; any others go on", "dueslag", list[i].id, "error", err)
			}
		})
	}
	wg.Wait()
	stopProgress()

	err = errors.Join(failures...)
	a.summarise(tally, f.drain && err == nil)
	return errors.Join(err, f.quarantineError(tally))
}

func newConsumers(ctx context.Context, config beskedfordeler.Config, login *login, list []dueslag) (consumers []*beskedfordeler.Consumer, err error) {
	config.Environment, config.Certificate = login.environment, login.certificate
	for _, d := range list {
		config.Dueslag = d.id
		if config.Tokens, err = login.tokens(ctx, d.cvr, sts.EntityModtag); err != nil {
			return nil, err
		}
		consumer, err := beskedfordeler.NewConsumer(config)
		if err != nil {
			return nil, usageError{err}
		}
		consumers = append(consumers, consumer)
	}
	return consumers, nil
}

func drain(ctx context.Context, consumer *beskedfordeler.Consumer, h beskedfordeler.Handler) error {
	err := consumer.Drain(ctx, h)
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return errors.New("stopped before the dueslag was empty")
	}
	return err
}
