package main

import (
	"database/sql"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/testing/testdb"
	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/kuvert"
)

func TestDrainPrintsEachMessageOnceAcrossRuns(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	first, second := newMessage(), newMessage()
	server.Publish(first)
	server.Publish(first)
	server.Dueslag().PublishRaw(bftest.Raw{Body: []byte("<cut")})
	server.Publish(second)

	drain := u.run(0, "consume", "--drain").logs(`^drained: 2 handled, 1 duplicate skipped, 1 quarantined`, `store=.*inbox\.db`)
	lines := jsonLines[printedMessage](t, drain.stdout.String())
	if len(lines) != 2 || lines[0].BeskedID.UUIDIdentifikator != first.BeskedID.Value() || lines[1].BeskedID.UUIDIdentifikator != second.BeskedID.Value() ||
		len(lines[0].Key) != 32 || lines[0].Dueslag != bftest.DefaultDueslag {
		t.Fatalf("printed %+v", lines)
	}
	if stats := server.Stats(); stats.Acked != 4 || strings.Contains(drain.stderr.String(), testCPR) {
		drain.fatalf("%d acknowledged, or a CPR number logged", stats.Acked)
	}
	must(os.Stat(u.path("dueslag/inbox.db")))

	server.Publish(second)
	again := u.run(0, "consume", "--drain", "--log-format", "json").logs(`"msg":"drained","handled":0,"duplicates":1`).hides(second.BeskedID.Value())
	jsonLines[struct{}](t, again.stderr.String())
}

func TestPublicMessagesArriveByteForByte(t *testing.T) {
	t.Parallel()
	u, server, files := connected(t)
	want := map[string]bool{}
	for _, name := range must(filepath.Glob(filepath.Join(testenv.Reference(t, "messages"), "*.xml"))) {
		body := must(os.ReadFile(name))
		want[string(body)] = true
		server.Dueslag().PublishRaw(bftest.Raw{Body: body})
		server.Dueslag().PublishRaw(bftest.Raw{Body: body})
	}
	u.with(passwordVariable, "").run(0, "consume", "--drain", "--out", u.path("out"), "--workers", "3", "--token-file", files.Token, "--cert-password-file", u.write("password", files.Password+"\n")).
		logs("6 handled, 6 duplicates")
	for _, entry := range must(os.ReadDir(u.path("out"))) {
		body := string(must(os.ReadFile(u.path("out/" + entry.Name()))))
		if !want[body] {
			t.Errorf("%s is none of the messages", entry.Name())
		}
		delete(want, body)
	}
	if len(want) > 0 || server.Stats().STSRequests > 0 {
		t.Errorf("%d messages have no file, after %d requests to the STS", len(want), server.Stats().STSRequests)
	}
}

func TestTableAndQuarantineOnPostgreSQL(t *testing.T) {
	t.Parallel()
	url := testdb.Shared(t).NewDatabase(t)
	db := must(sql.Open("pgx", url))
	defer db.Close()
	u, server, _ := connected(t)
	u = u.with("DUESLAG_STORE", url)

	u.run(2, "quarantine", "list").logs("there is no store in the database")
	must(db.ExecContext(t.Context(), u.run(0, "migrations").stdout.String()))
	h := newMessage()
	server.Publish(h)
	server.Publish(h)
	server.Dueslag().PublishRaw(bftest.Raw{Body: []byte("<cut")})
	u.run(0, "consume", "--drain", "--table", "beskeder").hides(url)
	var rows int
	check(t, db.QueryRowContext(t.Context(), "SELECT count(*) FROM beskeder WHERE besked_id = $1 AND body = $2", h.BeskedID.Value(), []byte(encoded(h))).Scan(&rows))
	if rows != 1 {
		t.Errorf("%d rows", rows)
	}
	u.run(0, "quarantine", "list").prints("malformed")
}

func TestOneFailingDueslagDoesNotStopTheOthers(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	sibling := must(server.AddDueslag(bftest.DueslagOptions{}))
	neighbour := must(server.AddDueslag(bftest.DueslagOptions{CVR: "11111111"}))
	const stranger = "d0e51a90-0000-4000-8000-00000000dead"

	consume := u.start("consume", "--dueslag", bftest.DefaultDueslag, sibling.ID(), "--dueslag", neighbour.ID()+"=11111111,"+stranger+"=99999999")
	consume.await(&consume.stderr, "will be tried again")
	check(t, server.Publish(newMessage()).WaitAcked(patient(t)))
	consume.stop()
	consume.exits(1).logs("^dueslag: "+stranger+": sts: no token", "^stopped: 3 handled")
	if issued := server.Stats().TokensIssued; issued != 2 {
		t.Errorf("%d tokens for two authorities", issued)
	}
}

func TestRefusedDueslagIsTriedAgainWhileAnotherWorks(t *testing.T) {
	t.Parallel()
	const late = "d0e51a90-0000-4000-8000-00000000dead"
	for refuser, c := range map[string]struct{ cvr, logged string }{
		"the STS":    {"99999999", `(?s)ERROR[^\n]*will be tried again[^\n]*5015.*retry_in=2s`},
		"the broker": {bftest.DefaultCVR, `ERROR.*could not connect.*no such dueslag`},
	} {
		t.Run(refuser, func(t *testing.T) {
			t.Parallel()
			u, server, _ := connected(t)
			consume := u.start("consume", "--dueslag", bftest.DefaultDueslag, late+"="+c.cvr, "--metrics", "127.0.0.1:0")
			url := consume.await(&consume.stderr, `metrics=(http\S+)/metrics`)
			readiness := func() string {
				reply, err := http.Get(url + "/readyz")
				check(t, err)
				defer reply.Body.Close()
				return string(must(io.ReadAll(reply.Body)))
			}
			consume.await(&consume.stderr, c.logged)
			eventually(t, "readiness to name the one", func() bool { return readiness() == late+": not connected\n" })

			mended := must(server.AddDueslag(bftest.DueslagOptions{ID: late, CVR: c.cvr}))
			check(t, mended.Publish(newMessage()).WaitAcked(patient(t)))
			eventually(t, "readiness", func() bool { return readiness() == "ok\n" })
			consume.stop()
			consume.exits(0).logs("^stopped: 1 handled")
		})
	}
}

func TestRefusalEndsTheProcessWhenNothingElseKeepsItAlive(t *testing.T) {
	t.Parallel()
	u, _, _ := connected(t)
	const first, second = "d0e51a90-0000-4000-8000-00000000dead", "d0e51a90-0000-4000-8000-00000000beef"
	u.run(1, "consume", "--cvr", "99999999").logs("^dueslag: sts: no token").hides("tried again")
	u.run(1, "consume", "--dueslag", first+"=99999999", second+"=88888888").logs("^dueslag: "+first+": sts: ", "^dueslag: "+second+": sts: ")
	u.run(1, "consume", "--drain", "--dueslag", bftest.DefaultDueslag, first+"=99999999").logs("gave up on this dueslag").hides("tried again")
}

func TestSettingsReachTheConsumer(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	future, resent := newMessage(), newMessage(kuvert.WithTransaktionsID(testType))
	future.BeskedVersion = "2.0"
	publish := func() {
		server.Publish(future)
		server.Publish(resent)
		server.Publish(newMessage(kuvert.WithBeskedID(resent.BeskedID.Value()), kuvert.WithTransaktionsID(bftest.DefaultDueslag)))
		server.Dueslag().PublishRaw(bftest.Raw{Body: []byte(withUnknownElement())})
	}
	publish()
	u.run(0, "consume", "--drain", "--prefetch", "1").logs("2 handled, 0 duplicates skipped, 2 quarantined")
	if most := server.Stats().MaxUnacked; most != 1 {
		t.Errorf("%d unacknowledged at a prefetch of 1", most)
	}
	publish()
	u.run(0, "consume", "--drain", "--store", u.path("b.db"), "--major-version", "1,2", "--lenient", "--key-on-besked-id").logs("3 handled, 1 duplicate skipped, 0 quarantined")
	server.Publish(newMessage())
	u.run(0, "consume", "--drain", "--max-bytes", "100").logs(`reason=oversized .*\(--max-bytes\)`)
}

func TestForwardGivesUpOnlyWhenAsked(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	var status atomic.Int64
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "no case for "+testCPR, int(status.Load()))
	}))
	defer receiver.Close()
	u = u.with("DUESLAG_FORWARD", strings.Replace(receiver.URL, "//", "//app:hunter2@", 1)+"/?key=sesame", "DUESLAG_LOG_LEVEL", "debug", "DUESLAG_GIVE_UP_AFTER", "1ms")
	server.Publish(newMessage())

	status.Store(http.StatusNotFound)
	u.run(1, "consume", "--drain", "--drain-patience", "300ms").logs("404 Not Found", "0 quarantined").hides("hunter2", "sesame", "no case")
	status.Store(http.StatusInternalServerError)
	u.run(0, "consume", "--drain").logs("reason=exhausted").hides("hunter2", "sesame", "no case")
}

func TestQuarantineBesideARunningConsumer(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	u.run(2, "quarantine", "list").logs("there is no store")
	u.run(2, "quarantine", "list", "--store", u.write("empty.db", "")).logs("there is no store")
	if _, err := os.Stat(u.path("dueslag")); err == nil || must(os.Stat(u.path("empty.db"))).Size() > 0 {
		t.Fatal("quarantine created a store")
	}

	denied, broken := newMessage(), "<cut \x1b[2J\xff"+testCPR
	server.Publish(denied)
	server.Dueslag().PublishRaw(bftest.Raw{Body: []byte(broken), Headers: map[string]string{"cpr": testCPR + "\u009b"}})
	server.Dueslag().PublishRaw(bftest.Raw{Body: []byte("<cut")})
	server.Dueslag().PublishRaw(bftest.Raw{Body: []byte("<cut again")})
	u.run(0, "consume", "--drain", "--aftaler", u.aftaler("modtag", bftest.DefaultDueslag)).logs("0 handled.* 4 quarantined")

	consume := u.start("consume")
	u.run(0, "quarantine", "list").prints(`^ID +RECEIVED`, `check +`+denied.BeskedID.Value(), "malformed").hides(testCPR)
	u.run(0, "quarantine", "list", "--limit", "1").logs("listed 1 of 4")
	only := func(reason string) string {
		for _, entry := range jsonLines[beskedfordeler.Entry](t, u.run(0, "quarantine", "list", "--json", "--reason", reason).stdout.String()) {
			if body := u.run(0, "quarantine", "show", entry.ID.String(), "--body").stdout.String(); reason == "check" || body == broken {
				return entry.ID.String()
			}
		}
		t.Fatalf("no such entry is %s", reason)
		return ""
	}
	brokenID := only("malformed")
	u.run(0, "quarantine", "show", brokenID).prints("^reason +malformed", "^body +20 bytes").hides(testCPR, "\x1b", "\u009b")

	u.run(0, "quarantine", "replay", only("check")).prints("marked for replay")
	consume.await(&consume.stdout, denied.BeskedID.Value())
	eventually(t, "the replayed entry to go", func() bool { return u.run(0, "quarantine", "list", "--reason", "check").stdout.String() == "" })

	u.run(2, "quarantine", "purge").logs("--all")
	u.run(2, "quarantine", "purge", "--reason", "malformed").logs("--all")
	u.run(2, "quarantine", "purge", brokenID, "typo").logs("not an entry's ID")
	u.run(0, "quarantine", "purge", brokenID).prints(brokenID + ": purged")
	u.run(1, "quarantine", "purge", brokenID).logs("no such entry")
	u.run(0, "quarantine", "purge", "--all", "--dueslag", testType).hides("purged")
	u.run(0, "quarantine", "purge", "--all").prints(`\A(\w+: purged\n){2}\z`)
	u.run(0, "quarantine", "list").logs("0 of 0")
	consume.stop()
	consume.exits(0)
}

func TestPurgingAllSparesARescuedMessage(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	server.Dueslag().QuorumQueue(20)
	server.Dueslag().PublishRaw(bftest.Raw{Body: must(kuvert.New(testType).Encode())})
	down := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }))
	defer down.Close()
	for range 2 {
		u.run(1, "consume", "--drain", "--forward", down.URL, "--rescue-at", "2", "--drain-patience", "1ms")
	}
	u.run(0, "quarantine", "purge", "--all").hides("purged").logs("left the rescued entries")
	u.run(0, "consume", "--drain").logs("1 handled")
}

func TestListenTakesPostsFromTheBrokerOnly(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	files := must(server.WriteFiles(u.path("https"), must(server.IssueCertificate(bftest.CertificateOptions{Hosts: []string{"127.0.0.1"}}))))
	listen := u.start("listen", "--addr", "127.0.0.1:0", "--cert", files.Certificate, "--key", files.Key, "--broker-cert", files.Signer, files.Broker)
	url := listen.await(&listen.stderr, `url=(https\S+)`)

	transport := &http.Transport{TLSClientConfig: server.Certificate().ClientTLS(server.RootCAs())}
	defer transport.CloseIdleConnections()
	reply, err := (&http.Client{Transport: transport}).Post(url, "application/xml", strings.NewReader(encoded(newMessage())))
	check(t, err)
	if reply.Body.Close(); reply.StatusCode != http.StatusForbidden {
		t.Errorf("another certificate got %s", reply.Status)
	}

	pushing, h := must(server.AddDueslag(bftest.DueslagOptions{Push: bftest.Push{URL: url}})), newMessage()
	pushing.Publish(h)
	check(t, pushing.Publish(h).WaitAcked(patient(t)))
	listen.stop()
	listen.exits(0).prints(`\A.*` + h.BeskedID.Value() + `.*\n\z`).logs("1 handled, 1 duplicate")
}

func TestListenBehindAProxy(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	listen := u.start("listen", "--addr", "127.0.0.1:0", "--trust-proxy", "--out", u.path("out"))
	reply, err := http.Post(listen.await(&listen.stderr, `url=(http:\S+)`), "application/xml", strings.NewReader(encoded(newMessage())))
	check(t, err)
	defer reply.Body.Close()
	if answer := must(io.ReadAll(reply.Body)); !regexp.MustCompile(`StatusKode>20<`).Match(answer) || len(must(os.ReadDir(u.path("out")))) != 1 {
		listen.fatalf("answered %s", answer)
	}
	listen.stop()
	listen.exits(0)
}

func TestSendTellsEachOutcome(t *testing.T) {
	t.Parallel()
	u, server, files := connected(t)
	good := u.write("good.xml", encoded(newMessage()))
	u.run(0, "send", good, "--token-file", files.SendToken).prints(`good.xml: accepted$`)
	server.AnswerSends(1, 40, "no \x1b[2J"+testCPR)
	u.run(1, "send", good, u.write("bad.xml", "<cut"), good).
		prints(`\A.*good.xml: refused with status 40: no .*\n.*bad.xml: not sent: 1:.*\n.*good.xml: accepted\n\z`).hides("\x1b", testCPR)
	u.run(1, "send", good, "--aftaler", u.aftaler("aflever", bftest.DefaultDueslag)).prints("not sent")
	if sends := server.Stats().Sends; sends != 3 {
		t.Errorf("%d messages went out, want 3", sends)
	}
	server.AnswerSends(1, 41, "")
	u.run(1, "send", good, "--token-file", files.SendToken).prints(`good.xml: refused with status 41: check the agreement's role Aflever`)
	u.run(1, "send", good, good, "--cvr", "99999999").prints("not sent: sts: ", "not sent: there is no connection")
	server.LoseReplies(1)
	u.run(1, "send", good, "--reply-timeout", "2s").prints("unknown: .*send the same file again")
}

func TestDoctorPrintsOneLineAStep(t *testing.T) {
	t.Parallel()
	u, server, files := connected(t)
	u.run(0, "doctor").prints("^warn +dueslag +not checked", "--fetch checks that")
	server.AllowPassiveDeclare()
	u.run(0, "doctor").prints("^ok +dueslag +exists, with 0 waiting", "Abonnementsudtryk").hides("readable")
	server.Publish(newMessage())
	u.run(0, "doctor").prints(`\Aok +certificate.*\nok +sts.*\nok +token.*\nok +clock.*\nok +tcp.*\nok +tls.*\nok +login.*\nok +vhost.*\nok +dueslag.*1 waiting\n.*not checked: --fetch.*\n\z`)

	otherCA := must(bftest.New(t).WriteFiles(u.path("other"), nil))
	u.with(passwordVariable, "wrong").run(1, "doctor").prints(`\AFAIL +certificate .*password`)
	u.run(1, "doctor", "--cvr", "99999999").prints("^FAIL +sts ")
	u.run(1, "doctor", "--token-file", otherCA.Token).prints("^FAIL +token .*another certificate")
	u.run(1, "doctor", "--token-file", files.Token, "--ca", otherCA.CA).prints("^FAIL +tls ", "check --ca")
	u.run(1, "doctor", "--dueslag", testType, bftest.DefaultDueslag).prints("^FAIL +dueslag .*404", "^ok +dueslag")
	if stats := server.Stats(); stats.MaxUnacked > 0 || stats.Ready != 1 {
		t.Errorf("doctor had a message delivered: %+v", stats)
	}
	u.run(0, "doctor", "--fetch").prints("^warn +dueslag +readable, with 1 waiting", "spent one of its deliveries")
}
