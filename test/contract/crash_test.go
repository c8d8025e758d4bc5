package contract

import (
	"context"
	"crypto/x509"
	"database/sql"
	"encoding/json"
	"errors"
	"log"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
)

const crashPlanVariable = "DUESLAG_TEST_CRASH_PLAN"

// A crashPlan has a process of its own drain a dueslag, and kill itself at a place.
type crashPlan struct {
	Address, Dueslag     string
	CA, Cert, Key, Token string
	Database             ledger.Database
	Plain                bool
	Workers              int
	Place, Victim        string
}

func (p crashPlan) reach(place, name string) {
	if place == p.Place && name == p.Victim {
		self, _ := os.FindProcess(os.Getpid())
		_ = self.Kill()
		select {}
	}
}

func runCrashingConsumer(planJSON string) {
	var p crashPlan
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	check(json.Unmarshal([]byte(planJSON), &p))
	ctx := context.Background()
	store, err := p.Database.Store(ctx)
	check(err)
	cert, err := oces.LoadPEM(p.Cert, p.Key)
	check(err)
	ca, err := os.ReadFile(p.CA)
	check(err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca)

	var last string // in the transaction
	h := store.InTx(func(ctx context.Context, tx *sql.Tx, m *beskedfordeler.Message) error {
		if last != p.Victim {
			last = m.BeskedID.Value()
		}
		defer p.reach("inside the handler", m.BeskedID.Value())
		return ledger.Record(ctx, tx, m)
	})
	if p.Plain {
		h = handle(func(ctx context.Context, m *beskedfordeler.Message) error {
			defer p.reach("inside the handler", m.BeskedID.Value())
			_, err := store.DB().ExecContext(ctx, "INSERT INTO ledger (n, value) SELECT count(*), $1 FROM ledger", m.BeskedID.Value())
			return err
		})
	}
	consumer, err := beskedfordeler.NewConsumer(beskedfordeler.Config{
		Environment: beskedfordeler.Environment{Address: p.Address, RootCAs: roots},
		Certificate: cert, Tokens: sasl.File(p.Token), Dueslag: p.Dueslag, Workers: p.Workers,
		Store: commitHook{store, func() { p.reach("before commit", last) }},
		Checks: []func(*kuvert.Haendelsesbesked) error{func(h *kuvert.Haendelsesbesked) error {
			p.reach("in a check", h.BeskedID.Value())
			return nil
		}},
		Hooks: beskedfordeler.Hooks{
			Handling: func(ctx context.Context, m *beskedfordeler.Message) (context.Context, func(error)) {
				p.reach("before the handler", m.BeskedID.Value())
				return ctx, func(error) {
					if p.Plain {
						p.reach("before commit", m.BeskedID.Value())
					}
				}
			},
			Settled: func(r beskedfordeler.Result) { p.reach("between commit and ack", r.Message.BeskedID.Value()) },
		},
	})
	check(err)
	check(consumer.Drain(ctx, h))
	os.Exit(0)
}

type commitHook struct {
	beskedfordeler.Store
	before func()
}

func (s commitHook) Begin(ctx context.Context, claims []beskedfordeler.Claim) (beskedfordeler.Tx, error) {
	tx, err := s.Store.Begin(ctx, claims)
	return hookedTx{tx, s.before}, err
}

type hookedTx struct {
	beskedfordeler.Tx
	before func()
}

func (tx hookedTx) Commit() error {
	tx.before()
	return tx.Tx.Commit()
}

// killed runs the plan, and reports whether the process died before it had drained the dueslag.
func (p crashPlan) killed(t *testing.T) bool {
	plan, err := json.Marshal(p)
	must(t, err)
	ctx := bounded(t)
	cmd := exec.CommandContext(ctx, os.Args[0])
	cmd.Env = append(os.Environ(), crashPlanVariable+"="+string(plan), "GORACE=atexit_sleep_ms=0")
	output, err := cmd.CombinedOutput()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && !exit.Exited() && ctx.Err() == nil {
		return true
	}
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return false
}

func eachCrashWorld(t *testing.T, test func(*testing.T, *world, crashPlan)) {
	t.Run("bftest+sqlite", func(t *testing.T) {
		server := bftest.New(t)
		f, err := server.WriteFiles(t.TempDir(), nil)
		must(t, err)
		w := onDouble(t, server, inbox.SQLite)
		test(t, w, crashPlan{Address: server.Address(), Dueslag: w.cfg.Dueslag, Database: w.database, CA: f.CA, Cert: f.Certificate, Key: f.Key, Token: f.Token})
	})
	t.Run("rabbitmq+postgres", func(t *testing.T) {
		b := testbroker.Shared(t, testbroker.Config{})
		w := onRabbit(t, b, inbox.Postgres)
		test(t, w, crashPlan{Address: b.Address, Dueslag: w.cfg.Dueslag, Database: w.database, CA: b.CAFile, Cert: b.CertFile, Key: b.KeyFile, Token: b.TokenFile})
	})
}

// awaitRequeue waits until the broker has noticed that the process is gone.
func (w *world) awaitRequeue() { w.await(-1, 0) }

func TestCrashAtEachPlace(t *testing.T) {
	for _, c := range []struct{ place, plainLedger string }{
		{"before the handler", "a b c"},
		{"inside the handler", "a b b c"}, // only the message in hand is repeated
		{"before commit", "a b b c"},
		{"between commit and ack", "a b c"},
	} {
		for kind, want := range map[string]string{"transactional": "a b c", "plain": c.plainLedger} {
			t.Run(c.place+"/"+kind, func(t *testing.T) {
				eachCrashWorld(t, func(t *testing.T, w *world, plan crashPlan) {
					w.publish(messages("a", "b", "c")...)
					plan.Plain, plan.Place, plan.Victim = kind == "plain", c.place, "b"
					equal(t, "killed", plan.killed(t), true)
					w.awaitRequeue()
					plan.Place = ""
					equal(t, "killed", plan.killed(t), false)
					equal(t, "ledger", strings.Join(w.Values(), " "), want)
					equal(t, "entries", len(quarantined(t, w.Store)), 0)
					w.await(0, 0)
				})
			})
		}
	}
}

func TestMessageThatKillsTheProcessFiveTimesIsQuarantined(t *testing.T) {
	for name, c := range map[string]crashPlan{
		"transactional": {Place: "inside the handler"},
		"with workers":  {Place: "inside the handler", Workers: 3},
		"plain":         {Place: "before the handler", Plain: true},
		"check":         {Place: "in a check"},
	} {
		t.Run(name, func(t *testing.T) {
			eachCrashWorld(t, func(t *testing.T, w *world, plan crashPlan) {
				plan.Place, plan.Victim, plan.Plain, plan.Workers = c.Place, "killer", c.Plain, c.Workers
				w.publish(messages("a", "b", "killer", "c", "d")...)
				deaths := 0
				for ; deaths < 10 && plan.killed(t); deaths++ {
					w.awaitRequeue()
				}
				equal(t, "deaths", deaths, 5)
				equal(t, "ledger", slices.Sorted(slices.Values(w.Values())), []string{"a", "b", "c", "d"})
				entry := onlyEntry(t, w.Store)
				equal(t, "entry", entry.BeskedID+" "+string(entry.Reason), "killer crashed")
			})
		})
	}
}
