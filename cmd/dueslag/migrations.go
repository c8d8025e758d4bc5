package main

import (
	"github.com/spf13/cobra"

	"github.com/dueslag/dueslag/beskedfordeler/inbox"
)

func (a *app) migrationsCommand() *cobra.Command {
	var (
		dialect string
		from    int
	)
	cmd := &cobra.Command{
		Use:   "migrations [flags]",
		Short: "Print the SQL that creates or upgrades a store, for an administrator",
		Long: `Print the SQL that creates or upgrades a store's tables. A store migrates itself
when it is opened; this is for a database where it has no right to.`,
		Example: "  dueslag migrations | psql --set ON_ERROR_STOP=1 inbox",
		Args:    noArguments,
		RunE: func(*cobra.Command, []string) error {
			script, err := inbox.MigrationSQL(inbox.Dialect(dialect), from)
			a.out.bytes([]byte(script))
			return badFlag("from", err)
		},
	}
	cmd.Flags().Var(choice(&dialect, string(inbox.Postgres), string(inbox.Postgres), string(inbox.SQLite)), "dialect", "the kind of database")
	cmd.Flags().Var(number(&from, "0", 0, inbox.Format), "from", "the format that the store has now, from the table dueslag_format; 0 for a new one")
	return cmd
}
