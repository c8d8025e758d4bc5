package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste"
)

// A listAction is a subcommand of vaerdiliste, with its client.
type listAction func(ctx context.Context, c *vaerdiliste.Client, args []string) error

type vaerdilisteFlags struct {
	env, ca string
	cert    certFlags
	config  vaerdiliste.Config

	maxReplyBytes int
}

func (f *vaerdilisteFlags) register(flags *pflag.FlagSet) {
	flags.Var(choice(&f.env, "", "test", "prod"), "env", "KOMBIT's external test or production")
	flags.StringVar(&f.config.URL, "url", "", "the `URL` of another value-list service")
	exclusive(flags, "env", "url")
	flags.StringVar(&f.ca, "ca", "", "the `PEM` file with the roots that verify the server, in place of the system's")
	f.cert.register(flags)
	flags.StringVar(&f.config.Aktoer, "aktoer", "", "the calling system's `UUID`, which create and update name as the author")
	flags.Var(number(&f.config.ChunkSize, "1000", 1, math.MaxInt32), "chunk-size", "the most values in one request")
	flags.Var(duration(&f.config.Timeout, "2m"), "request-timeout", "how long one request may take")
	flags.Var(size(&f.maxReplyBytes, "64MiB"), "max-reply-bytes", "the largest reply, and so the largest list")
}

func (a *app) listClient(f vaerdilisteFlags) (client *vaerdiliste.Client, err error) {
	switch {
	case f.env == "test":
		f.config.URL = vaerdiliste.ExtTestURL
	case f.env == "prod":
		f.config.URL = vaerdiliste.ProdURL
	case f.config.URL == "":
		return nil, usagef("no service is named: give --env test, --env prod or --url URL")
	}
	if f.config.RootCAs, err = readRoots(f.ca); err != nil {
		return nil, err
	}
	if f.config.Certificate, err = a.loadCertificate(f.cert); err != nil {
		return nil, err
	}
	f.config.MaxReplyBytes = int64(f.maxReplyBytes)
	if client, err = vaerdiliste.NewClient(f.config); err != nil {
		return nil, usageError{err}
	}
	return client, nil
}

func (a *app) vaerdilisteCommand() *cobra.Command {
	var f vaerdilisteFlags
	cmd := &cobra.Command{
		Use:   "vaerdiliste COMMAND (--env test|prod | --url URL) --cert FILE",
		Short: "Keep the value lists that subscriptions filter on",
		Long: `Keep value lists: named sets of values, such as CPR numbers, that a dueslag's
subscription filters on. Values come from a file with one on each line, or from
standard input as -, and never from arguments, which other users can see.`,
		Example: "  dueslag vaerdiliste sync LIST open-cases.txt --env test --cert system.p12",
	}
	f.register(cmd.PersistentFlags())
	add := func(sub *cobra.Command, action listAction) {
		sub.RunE = func(sub *cobra.Command, args []string) error {
			client, err := a.listClient(f)
			if err != nil {
				return err
			}
			return asListError(action(sub.Context(), client, args))
		}
		cmd.AddCommand(sub)
	}
	add(a.listSync())
	add(a.listSearch())
	add(a.listShow())
	add(a.listCreate())
	add(a.listUpdate())
	add(a.listChange("add", "added", "Add the values in FILE to a list", (*vaerdiliste.Client).Add))
	add(a.listChange("remove", "removed", "Remove the values in FILE from a list", (*vaerdiliste.Client).Remove))
	add(a.listEnd("passivate", "Take a list out of use", (*vaerdiliste.Client).Passivate))
	add(a.listEnd("delete", "Delete a list", (*vaerdiliste.Client).Delete))
	return cmd
}

func (a *app) listSync() (*cobra.Command, listAction) {
	var (
		file               valuesFile
		dryRun, allowEmpty bool
	)
	cmd := &cobra.Command{
		Use:   "sync LIST FILE|- [flags]",
		Short: "Make a list hold exactly the values in FILE, with the fewest changes",
		Args:  takes(2, 2, "a list's UUID and a file of values"),
	}
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "count the changes, and make none")
	cmd.Flags().BoolVar(&allowEmpty, "allow-empty", false, "let a file without values empty the list")
	file.register(cmd.Flags())
	return cmd, func(ctx context.Context, c *vaerdiliste.Client, args []string) error {
		values, err := a.readValues(file, args[1])
		if err != nil {
			return err
		}
		if len(values) == 0 && !allowEmpty {
			return usagef("%s has no values, as after an export that failed: to empty the list, give --allow-empty", args[1])
		}
		apply, format := c.Sync, "%s: %d added, %d removed"
		if dryRun {
			apply, format = c.Diff, "%s: %d to add, %d to remove"
		}
		changes, err := apply(ctx, args[0], values)
		if err == nil || !changes.Empty() {
			a.out.linef(format, args[0], len(changes.Add), len(changes.Remove))
		}
		return err
	}
}

func (a *app) listSearch() (*cobra.Command, listAction) {
	var query vaerdiliste.Query
	cmd := &cobra.Command{Use: "list [flags]", Short: "Print the UUID of each list", Args: noArguments}
	cmd.Flags().StringVar(&query.Name, "name", "", "only lists with this `NAME`")
	cmd.Flags().StringVar(&query.Key, "label", "", "only lists with this `LABEL`")
	return cmd, func(ctx context.Context, c *vaerdiliste.Client, _ []string) error {
		ids, err := c.Search(ctx, query)
		for _, id := range ids {
			a.out.linef("%s", id)
		}
		return err
	}
}

func (a *app) listShow() (*cobra.Command, listAction) {
	var values bool
	cmd := &cobra.Command{Use: "show LIST [flags]", Short: "Describe a list, or with --values print what it holds", Args: takes(1, 1, "a list's UUID")}
	cmd.Flags().BoolVar(&values, "values", false, "print only the values, one a line; they may be CPR numbers")
	return cmd, func(ctx context.Context, c *vaerdiliste.Client, args []string) error {
		list, err := c.Read(ctx, args[0])
		if err != nil {
			return err
		}
		if values {
			for _, value := range list.Values {
				a.out.linef("%s", value)
			}
			return nil
		}
		a.out.field("id", list.ID)
		a.out.field("name", list.Name)
		a.out.field("label", list.Key)
		a.out.field("note", list.Note)
		a.out.field("livscyklus", string(list.Livscyklus))
		a.out.field("values", fmt.Sprint(len(list.Values)))
		return nil
	}
}

func registerListTexts(flags *pflag.FlagSet, list *vaerdiliste.List) {
	flags.StringVar(&list.Key, "label", "", "a `LABEL` of your own (BrugervendtNoegleTekst)")
	flags.StringVar(&list.Note, "note", "", "a `TEXT` to keep with the list")
}

func (a *app) listCreate() (*cobra.Command, listAction) {
	var (
		list vaerdiliste.List
		file valuesFile
	)
	cmd := &cobra.Command{Use: "create NAME [FILE|-] --aktoer UUID [flags]", Short: "Create a list, and print its UUID", Args: takes(1, 2, "a name, and perhaps a file of values")}
	registerListTexts(cmd.Flags(), &list)
	cmd.Flags().StringVar(&list.ID, "id", "", "import the list under this `UUID`, in place of a new one")
	file.register(cmd.Flags())
	return cmd, func(ctx context.Context, c *vaerdiliste.Client, args []string) (err error) {
		if list.Name = args[0]; len(args) > 1 {
			if list.Values, err = a.readValues(file, args[1]); err != nil {
				return err
			}
		}
		if list.ID == "" {
			list.ID, err = c.Create(ctx, list) // the ID comes also if not all values did
		} else if err = c.Import(ctx, list); err != nil {
			return err
		}
		if list.ID != "" {
			a.out.linef("%s", list.ID)
		}
		return err
	}
}

func (a *app) listUpdate() (*cobra.Command, listAction) {
	var texts vaerdiliste.List
	cmd := &cobra.Command{Use: "update LIST --aktoer UUID [flags]", Short: "Change a list's name, label or note", Args: takes(1, 1, "a list's UUID")}
	cmd.Flags().StringVar(&texts.Name, "name", "", "the new `NAME`")
	registerListTexts(cmd.Flags(), &texts)
	return cmd, func(ctx context.Context, c *vaerdiliste.Client, args []string) error {
		if texts.Name+texts.Key+texts.Note == "" {
			return usagef("nothing to change: give --name, --label or --note")
		}
		list, err := c.Read(ctx, args[0])
		if err != nil {
			return err
		}
		list.Name, list.Key, list.Note = cmp.Or(texts.Name, list.Name), cmp.Or(texts.Key, list.Key), cmp.Or(texts.Note, list.Note)
		if err := c.Update(ctx, list); err != nil {
			return err
		}
		a.out.linef("%s: updated", args[0])
		return nil
	}
}

func (a *app) listChange(name, done, short string, change func(*vaerdiliste.Client, context.Context, string, ...string) error) (*cobra.Command, listAction) {
	var file valuesFile
	cmd := &cobra.Command{Use: name + " LIST FILE|- [flags]", Short: short, Args: takes(2, 2, "a list's UUID and a file of values")}
	file.register(cmd.Flags())
	return cmd, func(ctx context.Context, c *vaerdiliste.Client, args []string) error {
		values, err := a.readValues(file, args[1])
		if err != nil {
			return err
		}
		if err := change(c, ctx, args[0], values...); err != nil {
			return err
		}
		a.out.linef("%s: %d %s", args[0], len(values), done)
		return nil
	}
}

func (a *app) listEnd(name, short string, end func(*vaerdiliste.Client, context.Context, string, string) error) (*cobra.Command, listAction) {
	var note string
	cmd := &cobra.Command{Use: name + " LIST [flags]", Short: short, Args: takes(1, 1, "a list's UUID")}
	cmd.Flags().StringVar(&note, "note", "", "a `TEXT` that says why")
	return cmd, func(ctx context.Context, c *vaerdiliste.Client, args []string) error {
		if err := end(c, ctx, args[0], note); err != nil {
			return err
		}
		a.out.linef("%s: %sd", args[0], name)
		return nil
	}
}

func asListError(err error) error {
	if errors.Is(err, vaerdiliste.ErrInvalid) {
		return usageError{err}
	}
	return err
}
