package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

func stdoutTo(f *os.File) func(*exec.Cmd) { return func(cmd *exec.Cmd) { cmd.Stdout = f } }

func pipe(t *testing.T) (r, w *os.File) {
	r, w, err := os.Pipe()
	check(t, err)
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	return r, w
}

func largeMessage(bytes int) *kuvert.Haendelsesbesked {
	return newMessage(kuvert.WithXML(`<t xmlns="urn:test">` + strings.Repeat("x", bytes) + "</t>"))
}

func TestLostOutputAcknowledgesNothing(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	idle := must(server.AddDueslag(bftest.DueslagOptions{}))
	server.Dueslag().Publish(newMessage())
	r, closedPipe := pipe(t)
	check(t, r.Close())
	full := must(os.OpenFile("/dev/full", os.O_WRONLY, 0))
	defer full.Close()

	u.spawn(stdoutTo(closedPipe), "consume", "--dueslag", bftest.DefaultDueslag, idle.ID()).exits(1).logs("cannot write to standard output.*broken pipe")
	u.spawn(stdoutTo(full), "consume", "--drain").exits(1).logs("no space left")
	u.spawn(stdoutTo(full), "decode", u.write("m.xml", encoded(newMessage()))).exits(1).logs("no space left")
	if acked := server.Stats().Acked; acked > 0 {
		t.Fatalf("%d acknowledged", acked)
	}
	u.run(0, "consume", "--drain").logs("1 handled")
}

func TestDiscardedOutputIsWarnedOf(t *testing.T) {
	t.Parallel()
	u, _, _ := connected(t)
	discard := func(cmd *exec.Cmd) { cmd.Stdout = nil }
	u.spawn(discard, "consume", "--drain").exits(0).logs("WARN.*closed or discarded")
	u.spawn(discard, "consume", "--drain", "--out", u.path("out")).exits(0).hides("discarded")
	u.spawn(nil, "consume", "--drain").exits(0).hides("discarded")
}

func TestAFileHoldsOnlyWholeLines(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	server.Publish(largeMessage(4096))
	// Sparse, and so large that a limit on file sizes leaves room for the store.
	const size = 8 << 20
	log := must(os.OpenFile(u.path("log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600))
	defer log.Close()
	check(t, log.Truncate(size))
	must(log.WriteString(`{"killed in the midd`))
	tail := func() string { return string(must(os.ReadFile(log.Name()))[size:]) }

	u.spawn(func(cmd *exec.Cmd) {
		cmd.Stdout, cmd.Path = log, "/bin/sh"
		cmd.Args = append([]string{"sh", "-c", fmt.Sprintf(`ulimit -f %d; exec "$@"`, size/512+2), "sh"}, cmd.Args...)
	}, "consume", "--drain").exits(1).logs("file too large")
	if got := tail(); got != "{\"killed in the midd\n" || server.Stats().Acked > 0 {
		t.Fatalf("the file ends in %q, with %d acknowledged", got, server.Stats().Acked)
	}
	u.spawn(stdoutTo(log), "consume", "--drain").exits(0)
	if _, added, _ := strings.Cut(tail(), "\n"); len(jsonLines[printedMessage](t, added)) != 1 {
		t.Errorf("added %q", added)
	}
}

// heldForward is a consumer with a message in hand, until release is closed.
func heldForward(t *testing.T, args ...string) (consume *invocation, server *bftest.Server, release chan struct{}) {
	u, server, _ := connected(t)
	arrived, release := make(chan struct{}, 2), make(chan struct{})
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		arrived <- struct{}{}
		select {
		case <-release:
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(receiver.Close)
	server.Publish(newMessage())
	server.Publish(newMessage())
	consume = u.spawn(nil, append([]string{"consume", "--forward", receiver.URL, "--forward-timeout", "1h", "--stop-timeout", "1h"}, args...)...)
	select {
	case <-arrived:
	case <-consume.ended:
		consume.fatalf("ended without a post")
	}
	return consume, server, release
}

func TestFirstSignalFinishesTheMessageInHand(t *testing.T) {
	t.Parallel()
	for status, args := range [][]string{exitYes: nil, exitNo: {"--drain"}} {
		consume, server, release := heldForward(t, args...)
		check(t, consume.process.Signal(syscall.SIGTERM))
		consume.await(&consume.stderr, "stopping")
		close(release)
		consume.exits(status).logs("^stopped: 1 handled")
		if acked := server.Stats().Acked; acked != 1 {
			t.Errorf("%d acknowledged", acked)
		}
	}
}

func TestSecondSignalStopsAtOnce(t *testing.T) {
	t.Parallel()
	consume, server, _ := heldForward(t)
	check(t, consume.process.Signal(syscall.SIGINT))
	consume.await(&consume.stderr, "stopping")
	eventually(t, "a signal to end the process", func() bool { return consume.process.Signal(syscall.SIGINT) != nil })
	consume.exits(1)
	if acked := server.Stats().Acked; acked != 0 {
		t.Errorf("%d acknowledged", acked)
	}
}

func TestOneSignalEndsAWriteThatNobodyReads(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	server.Publish(largeMessage(2 << 20))
	r, w := pipe(t)
	consume := u.spawn(stdoutTo(w), "consume", "--stop-timeout", "50ms")
	check(t, w.Close())
	must(r.Read(make([]byte, 1)))
	check(t, consume.process.Signal(syscall.SIGTERM))
	consume.exits(0).logs("0 handled")
	if acked := server.Stats().Acked; acked != 0 {
		t.Errorf("%d acknowledged", acked)
	}
}

func TestKillsLeaveOnlyWholeMessagesInTheFolder(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	const messages = 60
	published := map[string]bool{}
	for range messages {
		h := largeMessage(100_000)
		published[encoded(h)] = true
		server.Publish(h)
	}
	countFiles := func() int {
		entries := must(os.ReadDir(u.path("out")))
		for _, entry := range entries {
			whole := published[string(must(os.ReadFile(u.path("out/"+entry.Name()))))]
			if !whole || !regexp.MustCompile(`^[0-9a-f]{32}\.xml$`).MatchString(entry.Name()) {
				t.Fatalf("%s is no message", entry.Name())
			}
		}
		return len(entries)
	}
	for range 4 {
		goal := min(server.Stats().Acked+5, messages)
		if server.Stats().Acked == messages {
			break
		}
		consume := u.spawn(nil, "consume", "--out", u.path("out"), "--prefetch", "4")
		check(t, server.Wait(patient(t), func(s bftest.Stats) bool { return s.Acked >= goal }))
		check(t, consume.process.Kill())
		<-consume.ended
		if files, acked := countFiles(), server.Stats().Acked; files < acked {
			t.Fatalf("%d files for %d acknowledgements", files, acked)
		}
	}
	u.run(0, "consume", "--out", u.path("out"), "--drain")
	if files := countFiles(); files != messages {
		t.Errorf("%d files for %d messages", files, messages)
	}
}

// onTerminal returns what the command shows when both its outputs are a terminal.
func onTerminal(u *user, args ...string) string {
	screen := must(os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0))
	defer screen.Close()
	check(u.t, unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0))
	terminal := must(os.OpenFile(fmt.Sprint("/dev/pts/", must(unix.IoctlGetInt(int(screen.Fd()), unix.TIOCGPTN))), os.O_RDWR|unix.O_NOCTTY, 0))
	command := u.spawn(func(cmd *exec.Cmd) { cmd.Stdout, cmd.Stderr = terminal, terminal }, args...)
	check(u.t, terminal.Close())
	shown, _ := io.ReadAll(screen) // it ends in EIO
	command.exits(0)
	return string(shown)
}

func TestOnATerminal(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	server.Publish(newMessage())
	server.Dueslag().PublishRaw(bftest.Raw{Body: []byte("<cut \x1b[2J")})
	shown := onTerminal(u, "consume", "--drain", "--out", u.path("out"))
	if !regexp.MustCompile(`(?s)\rdraining: .* \rdrained: 1 handled`).MatchString(shown) {
		t.Errorf("no progress that gives way to a summary: %q", shown)
	}
	id := jsonLines[struct{ ID string }](t, u.run(0, "quarantine", "list", "--json").stdout.String())[0].ID
	if shown := onTerminal(u, "quarantine", "show", "--body", id); shown != `<cut \x1b[2J`+"\r\n" {
		t.Errorf("the body shows as %q", shown)
	}
}
