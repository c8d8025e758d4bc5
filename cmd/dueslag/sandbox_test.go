package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/internal/testing/testproc"
	"github.com/dueslag/dueslag/kuvert"
)

// startSandbox returns the sandbox, and a user who has read its env.sh.
func startSandbox(u *user, args ...string) (*invocation, *user) {
	sandbox := u.start(append([]string{"sandbox", "--dir", u.path("my sandbox")}, args...)...)
	sandbox.await(&sandbox.stdout, "Ctrl-C")
	script := string(must(os.ReadFile(u.path("my sandbox/env.sh"))))
	for _, export := range regexp.MustCompile(`(?m)^export (\w+)='?(.*?)'?$`).FindAllStringSubmatch(script, -1) {
		u = u.with(export[1], export[2])
	}
	return sandbox, u
}

func TestSandboxAsItsOwnLinesSay(t *testing.T) {
	t.Parallel()
	u, given, dropped := newUser(t), newMessage(), newMessage()
	sandbox, u := startSandbox(u, "--samples", "2", u.write("given.xml", encoded(given)), u.write("cut.xml", "<cut"))
	u.run(0, "doctor").prints("4 waiting")
	u.run(0, "send", u.path("my sandbox/example.xml"))
	u.write("my sandbox/drop/late.xml", encoded(dropped))
	sandbox.await(&sandbox.stderr, "published.*late.xml")
	u.run(0, "consume", "--drain").prints(given.BeskedID.Value(), dropped.BeskedID.Value()).logs("5 handled, 0 duplicates skipped, 1 quarantined")
	sandbox.stop()
	sandbox.exits(0).logs("acknowledged=6 left=0")
}

func TestSandboxRenewsItsTokenAndTidiesUp(t *testing.T) {
	t.Parallel()
	sandbox := newUser(t).start("sandbox", "--token-lifetime", "1s")
	token := sandbox.await(&sandbox.stdout, `token +(.*token.xml)`)
	first := string(must(os.ReadFile(token)))
	eventually(t, "a new token", func() bool { return string(must(os.ReadFile(token))) != first })
	sandbox.stop()
	sandbox.exits(0)
	if _, err := os.Stat(token); err == nil {
		t.Error("the temporary folder is still there")
	}
}

func TestSandboxPushesWhatTheAgreementsAllow(t *testing.T) {
	t.Parallel()
	u, allowed, denied := newUser(t), newMessage(), kuvert.New(bftest.DefaultDueslag)
	addr := testproc.Loopback(must(testproc.FreePort()))
	sandbox, u := startSandbox(u, "--push", "https://"+addr, "--aftaler", u.aftaler("modtag", testType), u.write("denied.xml", encoded(denied)), u.write("allowed.xml", encoded(allowed)))
	sandbox.await(&sandbox.stderr, "keep a message out.*"+denied.BeskedID.Value())
	sandbox.prints("^  dueslag listen --addr " + addr + "$").hides("doctor")
	listen := u.start("listen", "--addr", addr)
	listen.await(&listen.stdout, allowed.BeskedID.Value())
	listen.stop()
	listen.exits(0).hides(denied.BeskedID.Value())
}

// receiveWith has a client that we did not write take two messages, by what the sandbox prints.
func receiveWith(t *testing.T, client func(connect []string) []string) {
	u := newUser(t)
	small, large := encoded(newMessage()), encoded(newMessage(kuvert.WithXML(`<t xmlns="urn:test">`+strings.Repeat("æ", 150_000)+"</t>")))
	sandbox, u := startSandbox(u, u.write("small.xml", small), u.write("large.xml", large))
	connect := []string{u.path("my sandbox")}
	for _, label := range []string{"host", "port", "queue"} {
		connect = append(connect, sandbox.await(&sandbox.stdout, `  `+label+` +(\S+)`))
	}
	var stdout, stderr strings.Builder
	args := client(connect)
	cmd := exec.CommandContext(patient(t), args[0], args[1:]...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		sandbox.fatalf("%s: %v\n%s", args[0], err, &stderr)
	}
	if want := fmt.Sprintf("%x\n%x\n", sha256.Sum256([]byte(small)), sha256.Sum256([]byte(large))); stdout.String() != want {
		t.Errorf("received\n%swant\n%s", &stdout, want)
	}
	sandbox.stop()
	sandbox.exits(0).logs("acknowledged=2 left=0").hides("level=WARN", "level=ERROR")
}

func TestSandboxWithPika(t *testing.T) {
	t.Parallel()
	const python = "/usr/bin/python3"
	if exec.CommandContext(t.Context(), python, "-c", "import pika").Run() != nil {
		testenv.Missing(t, "pika", "apt-get install python3-pika")
	}
	for _, mode := range []string{"get", "consume"} {
		t.Run(mode, func(t *testing.T) {
			receiveWith(t, func(connect []string) []string {
				return append(append([]string{python, "testdata/receive.py"}, connect...), mode, "2")
			})
		})
	}
}

func TestSandboxWithJava(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "javac", "default-jdk-headless")
	const jars = "/usr/share/java/"
	if _, err := os.Stat(jars + "amqp-client.jar"); err != nil {
		testenv.Missing(t, "RabbitMQ's Java client", "apt-get install librabbitmq-client-java")
	}
	receiveWith(t, func(connect []string) []string {
		java := []string{"java", "-XX:TieredStopAtLevel=1", "-cp", jars + "amqp-client.jar:" + jars + "slf4j-api.jar", "testdata/Receive.java"}
		return append(append(java, connect...), "bftest")
	})
}
