package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/sqlite"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/kuvert/poststatus"
)

func (a *app) demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Watch the main job against a broker in this process",
		Long: `Run a consumer against a test broker in this process, and show what becomes of
good messages, a duplicate, a broken message and a cut connection. It needs no
access, leaves nothing behind, and fails if anything goes otherwise than it should.`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return a.demo(cmd.Context()) },
	}
}

// A demo is a broker, a consumer and its store. All that it prints is read from them.
type demo struct {
	out      *results
	server   *bftest.Server
	store    *inbox.Store
	consumer *beskedfordeler.Consumer
	settled  chan beskedfordeler.Result
}

func (a *app) demo(ctx context.Context) (err error) {
	ctx, stop := a.untilSignal(ctx)
	defer stop()
	ctx, cancel := context.WithTimeoutCause(ctx, 2*time.Minute, errors.New("the demo did not end within two minutes"))
	defer cancel()
	dir, err := os.MkdirTemp("", "dueslag-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	d := &demo{out: a.out, settled: make(chan beskedfordeler.Result, 64)}
	if d.server, err = bftest.Start(bftest.Options{}); err != nil {
		return err
	}
	defer d.server.Close()
	d.server.AllowPassiveDeclare()
	if d.store, err = sqlite.Open(ctx, filepath.Join(dir, "inbox.db")); err != nil {
		return err
	}
	defer d.store.Close()
	if _, err := d.store.DB().ExecContext(ctx, "CREATE TABLE receipts (besked_id text)"); err != nil {
		return err
	}
	d.consumer, err = beskedfordeler.NewConsumer(beskedfordeler.Config{
		Environment: d.server.Environment(),
		Certificate: d.server.Certificate(),
		CVR:         bftest.DefaultCVR,
		Dueslag:     bftest.DefaultDueslag,
		Store:       d.store,
		Logger:      a.logs.quiet(a.log),
		Hooks:       beskedfordeler.Hooks{Settled: func(r beskedfordeler.Result) { d.settled <- r }},
	})
	if err != nil {
		return err
	}

	ctx, end := context.WithCancelCause(ctx)
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		end(d.consumer.Run(ctx, d.store.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
			_, err := tx.ExecContext(ctx, "INSERT INTO receipts VALUES (?)", m.BeskedID.Value())
			return err
		})))
	}()
	if err = d.play(ctx); err != nil && ctx.Err() != nil {
		err = fmt.Errorf("the demo was cut short: %w", context.Cause(ctx))
	}
	end(nil)
	<-ended
	return err
}

func (d *demo) play(ctx context.Context) error {
	box := d.server.Dueslag()
	if err := box.WaitSubscribed(ctx); err != nil {
		return err
	}
	d.out.linef("A test broker runs on %s. The consumer has fetched a SAML token and", d.server.Address())
	d.out.linef("logged in with it over mutual TLS. Its handler inserts a row for each message.")

	var receipts [4]*kuvert.Haendelsesbesked
	for i := range receipts {
		receipts[i] = poststatus.New(poststatus.PostStatus{})
	}
	whole, err := poststatus.New(poststatus.PostStatus{}).Encode()
	if err != nil {
		return err
	}
	const handled, duplicate, quarantined = beskedfordeler.OutcomeHandled, beskedfordeler.OutcomeDuplicate, beskedfordeler.OutcomeQuarantined
	scenes := []struct {
		title string
		act   func()
		want  []beskedfordeler.Outcome
	}{
		{"Two Digital Post receipts arrive", func() { box.Publish(receipts[0]); box.Publish(receipts[1]) }, []beskedfordeler.Outcome{handled, handled}},
		{"The first one arrives again", func() { box.Publish(receipts[0]) }, []beskedfordeler.Outcome{duplicate}},
		{"A broken message arrives, and a good one behind it", func() {
			box.PublishRaw(bftest.Raw{Body: whole[:len(whole)/2]})
			box.Publish(receipts[2])
		}, []beskedfordeler.Outcome{quarantined, handled}},
		{"The connection is cut between a commit and its acknowledgement", func() {
			d.server.CutLinkOnAck(1)
			box.Publish(receipts[3])
		}, []beskedfordeler.Outcome{handled, duplicate}},
	}
	for i, scene := range scenes {
		d.out.linef("")
		d.out.linef("%d. %s", i+1, scene.title)
		scene.act()
		if err := d.watch(ctx, scene.want); err != nil {
			return err
		}
	}
	return d.conclude(ctx, len(receipts))
}

// watch prints the outcomes of one scene, and fails unless they are those wanted.
func (d *demo) watch(ctx context.Context, want []beskedfordeler.Outcome) error {
	var got []beskedfordeler.Outcome
	for range want {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case r := <-d.settled:
			got = append(got, r.Outcome)
			if r.Message != nil && r.Message.Redelivered {
				d.out.linef("   %-12s on connection %d, where the broker delivers it again", "resumed", d.consumer.Status().Connections)
			}
			d.out.linef("   %-12s %s", r.Outcome, describeResult(r))
		}
	}
	if !slices.Equal(got, want) {
		return fmt.Errorf("the outcomes should have been %v, and were %v", want, got)
	}
	return d.server.Dueslag().WaitEmpty(ctx)
}

func describeResult(r beskedfordeler.Result) string {
	if r.Outcome == beskedfordeler.OutcomeQuarantined {
		return fmt.Sprintf("%s; its bytes are kept for 'dueslag quarantine'", r.Reason)
	}
	if r.Outcome == beskedfordeler.OutcomeDuplicate {
		return fmt.Sprintf("%s  skipped, without calling the handler", r.Message.BeskedID)
	}
	return r.Message.BeskedID.String()
}

func (d *demo) conclude(ctx context.Context, messages int) error {
	var rows, distinct int
	if err := d.store.DB().QueryRowContext(ctx, "SELECT count(*), count(DISTINCT besked_id) FROM receipts").Scan(&rows, &distinct); err != nil {
		return err
	}
	entries, err := d.store.Quarantine().Count(ctx, beskedfordeler.Filter{})
	if err != nil {
		return err
	}
	stats := d.server.Stats()
	left := stats.Ready + stats.Unacked
	d.out.linef("")
	d.out.linef("%d deliveries over %d connections: %d rows for %d good messages, %d in quarantine,", stats.Delivered, stats.Logins, rows, messages, entries)
	d.out.linef("%d left with the broker.", left)
	if rows != messages || distinct != messages || entries != 1 || left != 0 || stats.Logins < 2 {
		return errors.New("each good message should have one row and the broken one an entry, after a second connection")
	}
	d.out.linef("Nothing was lost, and nothing was done twice. Next, try 'dueslag sandbox'.")
	return nil
}
