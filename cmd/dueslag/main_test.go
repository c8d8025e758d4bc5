package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/testing/testenv"
)

func TestDemoShowsWhatHappened(t *testing.T) {
	t.Parallel()
	demo := newUser(t).spawn(nil, "demo").exits(0).
		prints(`handled +\w{8}-`, `duplicate .* skipped`, `quarantined +malformed`, `resumed +on connection 2`, `7 deliveries over 2 connections: 4 rows`)
	if lines := strings.Count(demo.stdout.String(), "\n"); lines > 24 {
		t.Errorf("%d lines are more than a screenful", lines)
	}
}

func TestVersionAndCompletion(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.run(0, "--version").prints(`^dueslag \S+$`)
	u.with("DUESLAG_VERSION", "1.2.3", "DUESLAG_HELP", "me").run(0, "migrations").prints("CREATE TABLE")
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		u.run(0, "completion", shell).prints("__complete")
	}
	u.run(0, "__complete", "scope", "--rolle", "").prints("^modtag$", "^aflever$")
}

func TestWrongUsageNamesTheFlag(t *testing.T) {
	t.Parallel()
	u, server, files := connected(t)
	const secret = "hunter2"
	for want, args := range map[string][]string{
		`unknown command "consum"(?s:.*)consume`:  {"consum"},
		`no subcommand "lst"`:                     {"quarantine", "lst"},
		`name a subcommand: .*purge`:              {"quarantine"},
		`decode takes one file`:                   {"decode"},
		`consume takes only flags`:                {"consume", "inbox"},
		`never an argument.*DUESLAG_CERT_PASSW`:   {"consume", "--cert-password=" + secret},
		`--out and --table exclude`:               {"consume", "--out", u.path("a"), "--table", "b"},
		`--cvr and --token-file exclude`:          {"consume", "--cvr", "12345678", "--token-file", files.Token},
		`--out is empty`:                          {"consume", "--out", ""},
		`--dueslag is empty`:                      {"quarantine", "purge", "--all", "--dueslag", ""},
		`--cvr.*eight digits`:                     {"consume", "--cvr", "DK123"},
		`--workers.*from 1`:                       {"consume", "--workers", "0"},
		`--prefetch.*to 65535`:                    {"consume", "--prefetch", "70000"},
		`--give-up-after.*with its unit`:          {"consume", "--give-up-after", "15"},
		`--max-bytes.*32MiB`:                      {"consume", "--max-bytes", "lots"},
		`--dueslag "inbox" is not a UUID`:         {"consume", "--dueslag", "inbox"},
		`--dueslag .* twice`:                      {"consume", "--dueslag", bftest.DefaultDueslag, strings.ToUpper(bftest.DefaultDueslag)},
		`--address must be HOST:PORT`:             {"consume", "--address", "amqps://u:" + secret + "@" + server.Address()},
		`--sts: the URL must`:                     {"consume", "--sts", "http://" + server.Address()},
		`--ca: .*no such file|--ca: .*cannot fin`: {"consume", "--ca", u.path("none")},
		`--cert: .*--key`:                         {"consume", "--cert", files.Certificate},
		`--token-file: `:                          {"consume", "--token-file", files.CA},
		`--forward: the URL must`:                 {"consume", "--forward", "ftp://u:" + secret + "@127.0.0.1/"},
		`--store must be`:                         {"consume", "--store", "host=127.0.0.1 password=" + secret},
		`--store: .*not a SQLite database`:        {"consume", "--store", files.CA},
		`--store: .*URL cannot be used`:           {"quarantine", "list", "--store", "postgres://u:" + secret + "@127.0.0.1:port/"},
		`among the messages of --out`:             {"consume", "--out", u.path("o"), "--store", u.path("o/inbox.db")},
		`--out: `:                                 {"consume", "--out", files.CA},
		`--table: .*needs the columns`:            {"consume", "--table", "dueslag_format"},
		`no agreement with the role modtag`:       {"consume", "--aftaler", u.aftaler("aflever", testType)},
		`--addr must be(?s:.*)--broker-cert`:      {"listen"},
		`--aftaler is missing`:                    {"scope", "-"},
		`--from.*from 0 to`:                       {"migrations", "--from", "99"},
	} {
		if got := u.run(2, args...).logs(want).hides(secret); got.stdout.String() != "" {
			got.fatalf("an error went to standard output")
		}
	}
	u.with(passwordVariable, secret).run(2, "consume").logs("password is wrong.*DUESLAG_CERT_PASSWORD").hides(secret)
	u.with("DUESLAG_DRAIN", "ja").run(2, "consume").logs("DUESLAG_DRAIN: use true or false")
	newUser(t).run(2, "consume").logs("no broker is named", "--cert is missing", "--cvr is missing", "--dueslag is missing")
	if stats := server.Stats(); stats.Logins+stats.STSRequests > 0 {
		t.Errorf("a wrong command line got as far as the network: %+v", stats)
	}
}

// The flags are only parsed here, so that no environment is dialled.
func TestVariables(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		args, env, want string
	}{
		{"", "DUESLAG_GIVE_UP_AFTER=never DUESLAG_DRAIN=1 DUESLAG_DUESLAG=a,b", "give-up-after=never drain=true dueslag=[a,b]"},
		{"--workers 2 --dueslag c", "DUESLAG_WORKERS=9 DUESLAG_DUESLAG=a", "workers=2 dueslag=[c]"},
		{"--drain=false", "DUESLAG_DRAIN=true", "drain=false"},
		{"", "DUESLAG_MAJOR_VERSION=2,3 DUESLAG_WORKERS=", "major-version=[2,3] workers=1"},
		{"--out here", "DUESLAG_TABLE=t DUESLAG_FORWARD=f", "out=here table= forward="},
		{"--address a:1", "DUESLAG_ENV=prod DUESLAG_STS=s", "address=a:1 env= sts=s"},
		{"--env test", "DUESLAG_ADDRESS=a:1 DUESLAG_STS=s", "env=test address= sts="},
		{"--token-file f", "DUESLAG_CVR=12345678", "token-file=f cvr="},
		{"", "DUESLAG_OUT=o DUESLAG_TABLE=t", "DUESLAG_OUT and DUESLAG_TABLE exclude each other: keep one"},
	} {
		env := map[string]string{}
		for pair := range strings.FieldsSeq(c.env) {
			name, value, _ := strings.Cut(pair, "=")
			env[name] = value
		}
		flags := new(app).consumeCommand().Flags()
		flags.SortFlags = false
		check(t, flags.Parse(strings.Fields(c.args)))
		if err := applyVariables(flags, func(name string) string { return env[name] }); err != nil {
			if err.Error() != c.want {
				t.Errorf("%s %s: %v", c.env, c.args, err)
			}
			continue
		}
		for pair := range strings.FieldsSeq(c.want) {
			name, want, _ := strings.Cut(pair, "=")
			if f := flags.Lookup(name); f == nil || f.Value.String() != want {
				t.Errorf("%s %s: want %s, got %+v", c.env, c.args, pair, f)
			}
		}
	}
}

func TestManualHasEveryCommandAndFlag(t *testing.T) {
	t.Parallel()
	page := func(name string) string {
		return string(must(os.ReadFile(filepath.Join(testenv.Root(t), "docs", name))))
	}
	settings := page("configuration.md")
	manual := page("command-line.md") + settings
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if !strings.Contains(manual, cmd.Name()) {
			t.Errorf("%s is missing", cmd.CommandPath())
		}
		if cmd.Name() == "completion" {
			return
		}
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			if !strings.Contains(manual, "--"+f.Name) {
				t.Errorf("%s --%s is missing", cmd.CommandPath(), f.Name)
			}
			_, row, _ := strings.Cut(settings, "\n| `--"+f.Name+"` |")
			row, _, _ = strings.Cut(row, "\n")
			if value := strings.Trim(f.DefValue, "[]"); row != "" && value != "" && value != "false" && !strings.Contains(row, "| `"+value+"`") {
				t.Errorf("the manual's default for %s --%s is not %s", cmd.CommandPath(), f.Name, value)
			}
		})
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit((&app{out: &results{}, console: &console{}}).rootCommand())
}

func TestDefaultStoreFollowsTheSystem(t *testing.T) {
	t.Parallel()
	env := map[string]string{"HOME": "home", "LocalAppData": "local", "XDG_STATE_HOME": "not absolute"}
	for goos, want := range map[string]string{"linux": "home/.local/state", "darwin": "home/Library/Application Support", "windows": "local"} {
		if got := stateDir(goos, func(name string) string { return env[name] }); filepath.ToSlash(got) != want {
			t.Errorf("%s: %s, want %s", goos, got, want)
		}
	}
	u, _, _ := connected(t)
	u.with("XDG_STATE_HOME", "").run(2, "consume").logs("--store is missing")
}

func TestSizesAndDurations(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]int{"1": 1, "512KiB": 512 << 10, "32 mib": 32 << 20, "2MB": 2e6, "1GiB": 1 << 30, "2GiB": 0, "0": 0, "-1": 0, "1.5MiB": 0, "5M": 0, "MiB": 0} {
		if got, err := parseSize(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("size %q: %d, %v", text, got, err)
		}
	}
	for text, want := range map[string]time.Duration{"90d": 90 * day, "1h30m": 90 * time.Minute, "0s": 0, "-1d": 0, "15": 0, "999999d": 0} {
		if got, err := parseDuration(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("duration %q: %s, %v", text, got, err)
		}
	}
}

func FuzzFlagValues(f *testing.F) {
	for _, seed := range []string{"16MiB", "90d", "106751d", bftest.DefaultDueslag + "=12345678"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := parseSize(text); err == nil && (n < 1 || n > 1<<30) {
			t.Errorf("size %d", n)
		}
		if d, err := parseDuration(text); err == nil && d <= 0 {
			t.Errorf("duration %s", d)
		}
		if d, err := parseDueslag(text); err == nil && (len(d.id) != 36 || len(d.cvr)%8 != 0) {
			t.Errorf("dueslag %+v", d)
		}
	})
}
