package sink

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/postgres"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/sqlite"
	"github.com/dueslag/dueslag/internal/testing/testdb"
	"github.com/dueslag/dueslag/kuvert"
)

const testType = "7e57ab1e-0000-4000-8000-000000000001"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newMessage(options ...kuvert.Option) *beskedfordeler.Message {
	h := must(kuvert.Decode(must(kuvert.New(testType, options...).Encode())))
	return &beskedfordeler.Message{Haendelsesbesked: h, Key: beskedfordeler.Key{0xab}, Dueslag: bftest.DefaultDueslag}
}

const waits = "waits"

// fate takes a message through a consumer that gives up at once, and returns
// "handled", the reason for its quarantine, or that it waits for an outage to end.
func fate(t *testing.T, server *bftest.Server, store beskedfordeler.Store, m *beskedfordeler.Message, h beskedfordeler.Handler) string {
	t.Helper()
	box := must(server.AddDueslag(bftest.DueslagOptions{}))
	box.PublishRaw(bftest.Raw{Body: m.Raw()})
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()

	config, result := box.Config(), "nothing"
	config.GiveUpAfter, config.Logger = time.Nanosecond, slog.New(slog.DiscardHandler)
	if store != nil {
		config.Store = store
	}
	failures := 0
	config.Hooks.Handling = func(ctx context.Context, m *beskedfordeler.Message) (context.Context, func(error)) {
		return ctx, func(err error) {
			if failures++; err != nil && failures == 3 && m.Attempt == 1 {
				result = waits
				cancel()
			}
		}
	}
	config.Hooks.Settled = func(r beskedfordeler.Result) {
		if result = string(r.Reason); result == "" {
			result = string(r.Outcome)
		}
		cancel()
	}
	if err := must(beskedfordeler.NewConsumer(config)).Run(ctx, h); err != nil {
		t.Fatal(err)
	}
	return result
}

func TestFolderHoldsOnlyTheLatestWholeFile(t *testing.T) {
	for _, way := range []string{"best", "renamed"} {
		dir := filepath.Join(t.TempDir(), "new", "out")
		must(NewFolder(dir))
		must(0, os.WriteFile(filepath.Join(dir, ".dueslag-123.tmp"), nil, 0o600))
		folder := must(NewFolder(dir))
		if way == "renamed" {
			folder.place = placeRenamed
		}
		first, second := newMessage(), newMessage(kuvert.WithBeskedID("../../escape"))
		for _, m := range []*beskedfordeler.Message{first, first, second} {
			must(0, folder.Handle(t.Context(), m))
			entries := must(os.ReadDir(dir))
			if len(entries) != 1 || entries[0].Name() != m.Key.String()+".xml" || string(must(os.ReadFile(filepath.Join(dir, entries[0].Name())))) != string(m.Raw()) {
				t.Fatalf("%s: the folder holds %v", way, entries)
			}
			if file, folder := must(entries[0].Info()).Mode().Perm(), must(os.Stat(dir)).Mode().Perm(); runtime.GOOS != "windows" && (file != 0o600 || folder != 0o700) {
				t.Errorf("%s: modes %o and %o", way, file, folder)
			}
		}
	}
}

func TestFolderThatIsGoneIsAnOutage(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "out")
	folder := must(NewFolder(dir))
	must(0, os.Remove(dir))
	if got := fate(t, bftest.New(t), nil, newMessage(), folder); got != waits {
		t.Errorf("the message is %s", got)
	}
}

func TestTable(t *testing.T) {
	server := bftest.New(t)
	for name, open := range map[string]func(*testing.T) (*inbox.Store, error){
		"sqlite": func(t *testing.T) (*inbox.Store, error) {
			return sqlite.Open(t.Context(), filepath.Join(t.TempDir(), "inbox.db"))
		},
		"postgres": func(t *testing.T) (*inbox.Store, error) {
			return postgres.Open(t.Context(), testdb.Shared(t).NewDatabase(t))
		},
	} {
		t.Run(name, func(t *testing.T) {
			store := must(open(t))
			defer store.Close()
			exec := func(statement string) { must(store.DB().ExecContext(t.Context(), statement)) }
			const table, quoted = `Æ "$1?"; DROP TABLE dueslag_format; --`, `"Æ ""$1?""; DROP TABLE dueslag_format; --"`
			must(NewTable(t.Context(), store, table))
			handler, m := must(NewTable(t.Context(), store, table)), newMessage(kuvert.WithBeskedID("it's"))
			if got := fate(t, server, store, m, handler); got != "handled" {
				t.Fatalf("the message is %s", got)
			}
			var id, beskedID, beskedtype, body string
			must(0, store.DB().QueryRowContext(t.Context(), "SELECT id, besked_id, beskedtype, body FROM "+quoted).Scan(&id, &beskedID, &beskedtype, &body))
			if id != "1" || beskedID != "it's" || beskedtype != testType || body != string(m.Raw()) {
				t.Errorf("the row is %s, %s, %s, %s", id, beskedID, beskedtype, body)
			}

			exec("CREATE UNIQUE INDEX one_a_type ON " + quoted + " (beskedtype)")
			if got := fate(t, server, store, newMessage(), handler); got != "exhausted" {
				t.Errorf("against a constraint, the message is %s", got)
			}
			exec("DROP TABLE " + quoted)
			if got := fate(t, server, store, newMessage(), handler); got != waits {
				t.Errorf("without its table, the message is %s", got)
			}

			exec("CREATE TABLE narrow (body text)")
			for _, name := range []string{"narrow", "a\x00b", strings.Repeat("n", 64)} {
				if _, err := NewTable(t.Context(), store, name); err == nil {
					t.Errorf("%q is accepted", name)
				}
			}
			if store.Dialect() == inbox.Postgres {
				exec("CREATE SCHEMA sager")
				must(NewTable(t.Context(), store, "sager.beskeder"))
				exec("SELECT body FROM sager.beskeder")
			}
		})
	}
}
