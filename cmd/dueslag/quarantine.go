package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/cmd/dueslag/internal/safejson"
	"github.com/dueslag/dueslag/internal/redact"
)

var reasons = []string{
	string(beskedfordeler.ReasonMalformed), string(beskedfordeler.ReasonInvalid), string(beskedfordeler.ReasonOversized),
	string(beskedfordeler.ReasonVersion), string(beskedfordeler.ReasonCheck), string(beskedfordeler.ReasonConflict),
	string(beskedfordeler.ReasonPermanent), string(beskedfordeler.ReasonExhausted), string(beskedfordeler.ReasonCrashed),
	string(beskedfordeler.ReasonRescued),
}

// A quarantineAction is a subcommand, with the quarantine open.
type quarantineAction func(ctx context.Context, q beskedfordeler.Quarantine, args []string) error

func (a *app) quarantineCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "quarantine list|show|replay|purge [--store STORE]",
		Short: "List, show, replay and purge the messages that were set aside",
		Long:  "Work on the messages that were acknowledged without being handled. This is safe\nbeside a running consumer, and never creates a store.",
	}
	var flag string
	registerStore(cmd.PersistentFlags(), &flag)
	add := func(sub *cobra.Command, action quarantineAction) {
		sub.RunE = func(sub *cobra.Command, args []string) error {
			place, err := a.findStore(flag)
			if err != nil {
				return err
			}
			store, err := place.openExisting(sub.Context())
			if err != nil {
				return err
			}
			defer store.Close()
			return action(sub.Context(), store.Quarantine(), args)
		}
		cmd.AddCommand(sub)
	}
	add(a.quarantineList())
	add(a.quarantineShow())
	add(a.quarantineChange("replay", "marked for replay", beskedfordeler.Quarantine.Replay,
		"Have the dueslag's consumer take entries through the whole path again, now or when it next runs"))
	add(a.quarantineChange("purge", "purged", beskedfordeler.Quarantine.Purge,
		"Delete entries for good; the broker will not deliver them again by itself"))
	return cmd
}

// entryFilter selects entries. It takes several dueslag, as DUESLAG_DUESLAG may hold.
type entryFilter struct {
	dueslag []string
	reason  string
	limit   int
}

func (f *entryFilter) register(flags *pflag.FlagSet) {
	flags.StringSliceVar(&f.dueslag, "dueslag", nil, "only entries of the dueslag `UUID`; may be repeated")
	flags.Var(choice(&f.reason, "", reasons...), "reason", "only entries with this `REASON`: "+strings.Join(reasons, ", "))
}

func (f *entryFilter) list(ctx context.Context, q beskedfordeler.Quarantine) (entries []beskedfordeler.Entry, err error) {
	list, err := parseDueslagList(f.dueslag)
	if err != nil {
		return nil, err
	}
	if len(list) == 0 {
		list = []dueslag{{}}
	}
	for _, d := range list {
		found, err := q.List(ctx, beskedfordeler.Filter{Dueslag: d.id, Reason: beskedfordeler.Reason(f.reason), Limit: f.limit})
		if err != nil {
			return nil, err
		}
		entries = append(entries, found...)
	}
	slices.SortStableFunc(entries, func(a, b beskedfordeler.Entry) int { return a.Received.Compare(b.Received) })
	return entries[:min(len(entries), cmp.Or(f.limit, math.MaxInt))], nil
}

func (a *app) quarantineList() (*cobra.Command, quarantineAction) {
	var (
		filter entryFilter
		json   bool
	)
	cmd := &cobra.Command{Use: "list [flags]", Short: "List the entries, oldest first, without their content", Args: noArguments}
	filter.register(cmd.Flags())
	cmd.Flags().Var(number(&filter.limit, "", 1, math.MaxInt32), "limit", "list at most this many")
	cmd.Flags().BoolVar(&json, "json", false, "print one line of JSON an entry")
	return cmd, func(ctx context.Context, q beskedfordeler.Quarantine, _ []string) error {
		entries, err := filter.list(ctx, q)
		if err != nil {
			return err
		}
		if json {
			for _, entry := range entries {
				a.out.jsonLine(entry)
			}
		} else {
			a.printEntries(entries)
		}
		total, err := q.Count(ctx, beskedfordeler.Filter{})
		if err == nil && !a.logs.json() && (total == 0 || total > len(entries)) {
			fmt.Fprintf(a.console, "listed %d of %s in the quarantine\n", len(entries), counted(total, "entry", "entries"))
		}
		return err
	}
}

func (a *app) printEntries(entries []beskedfordeler.Entry) {
	if len(entries) == 0 {
		return
	}
	table := tabwriter.NewWriter(a.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tRECEIVED\tREASON\tBESKED ID\tDETAIL")
	for _, e := range entries {
		why := string(e.Reason)
		if e.Replay {
			why += ",replay"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%.40s\t%.200s\n", e.ID, stamp(e.Received), printable(why), printable(cmp.Or(e.BeskedID, "-")), printable(inFlagTerms(e.Detail)))
	}
	_ = table.Flush() // a.out keeps the error
}

func (a *app) quarantineShow() (*cobra.Command, quarantineAction) {
	var json, body bool
	cmd := &cobra.Command{
		Use:     "show ID [flags]",
		Short:   "Show why an entry was set aside, or with --body the message itself",
		Example: "  dueslag quarantine show ID --body | dueslag decode --lenient -",
		Args:    takes(1, 1, "one entry's ID"),
	}
	cmd.Flags().BoolVar(&body, "body", false, "print only the message, byte for byte; it holds personal data")
	cmd.Flags().BoolVar(&json, "json", false, "print the whole entry as JSON, with the message in base64")
	exclusive(cmd.Flags(), "body", "json")
	return cmd, func(ctx context.Context, q beskedfordeler.Quarantine, args []string) error {
		ids, err := parseEntryIDs(args)
		if err != nil {
			return err
		}
		entry, err := q.Get(ctx, ids[0])
		switch {
		case err != nil:
			return fmt.Errorf("%s: %w", ids[0], err)
		case body:
			a.out.verbatim(entry.Body)
		case json:
			a.out.jsonLine(entry)
		default:
			return a.printEntry(entry)
		}
		return nil
	}
}

func (a *app) printEntry(e beskedfordeler.Entry) error {
	properties, err := safejson.Line(e.Properties)
	a.out.field("id", e.ID.String())
	a.out.field("dueslag", e.Dueslag)
	a.out.field("besked id", e.BeskedID)
	if e.Key != (beskedfordeler.Key{}) {
		a.out.field("key", e.Key.String())
	}
	a.out.field("received", moment(e.Received))
	a.out.field("reason", string(e.Reason))
	a.out.field("detail", inFlagTerms(e.Detail))
	if e.Replay {
		a.out.field("replay", "waits for the dueslag's consumer")
	}
	a.out.field("properties", redact.CPR(strings.TrimSpace(string(properties))))
	a.out.field("body", counted(len(e.Body), "byte", "bytes")+"; --body prints it")
	return err
}

func (a *app) quarantineChange(name, done string, change func(beskedfordeler.Quarantine, context.Context, beskedfordeler.Key) error, short string) (*cobra.Command, quarantineAction) {
	var (
		filter entryFilter
		all    bool
	)
	cmd := &cobra.Command{Use: name + " (ID... | --all) [flags]", Short: short}
	cmd.Flags().BoolVar(&all, "all", false, name+" every entry but the rescued, or all that --dueslag and --reason select")
	filter.register(cmd.Flags())
	return cmd, func(ctx context.Context, q beskedfordeler.Quarantine, args []string) error {
		ids, err := parseEntryIDs(args)
		switch flags := cmd.Flags(); {
		case err != nil:
			return err
		case len(ids) > 0 && (flags.Changed("all") || flags.Changed("reason") || flags.Changed("dueslag")):
			return usagef("name entries either by ID or with --all, --dueslag and --reason")
		case len(ids) == 0 && !all:
			return usagef("name the entries to %s by ID, or give --all", name)
		case len(ids) == 0:
			entries, err := filter.list(ctx, q)
			if err != nil {
				return err
			}
			for _, entry := range entries {
				if entry.Reason != beskedfordeler.ReasonRescued || flags.Changed("reason") {
					ids = append(ids, entry.ID)
				}
			}
			if rescued := len(entries) - len(ids); rescued > 0 {
				a.log.Info("left the rescued entries, which are healthy messages that wait for their turn", "entries", rescued)
			}
		}
		if len(ids) == 0 {
			a.log.Info("no entry to " + name)
		}
		var missing []error
		for _, id := range ids {
			switch err := change(q, ctx, id); {
			case err == nil:
				a.out.linef("%s: %s", id, done)
			case !errors.Is(err, beskedfordeler.ErrNoEntry):
				return fmt.Errorf("%s: %w", id, err)
			case len(args) > 0: // one that was listed may have been replayed since
				missing = append(missing, fmt.Errorf("%s: %w", id, err))
			}
		}
		return errors.Join(missing...)
	}
}

func parseEntryIDs(args []string) (ids []beskedfordeler.Key, err error) {
	for _, arg := range args {
		id, err := beskedfordeler.ParseKey(arg)
		if err != nil {
			return nil, usagef("%.60q is not an entry's ID: copy the 32 digits from 'dueslag quarantine list'", redact.CPR(arg))
		}
		ids = append(ids, id)
	}
	return ids, nil
}
