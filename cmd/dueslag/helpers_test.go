package main

import (
	"bytes"
	"context"
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

const (
	patience = 3 * time.Minute
	// asMain makes the test binary the command itself.
	asMain = "DUESLAG_TEST_AS_MAIN"

	testType = "7e57ab1e-0000-4000-8000-000000000001"
	// testCPR is nobody's: there is no 30 February.
	testCPR = "3002700001"
)

func TestMain(m *testing.M) {
	if os.Getenv(asMain) != "" {
		main()
	}
	os.Exit(m.Run())
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// eventually is for what another process does without telling.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

type buffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (b *buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.b.Write(p)
}

func (b *buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.b.String()
}

// A user has a home folder and variables, and none of the test process's.
type user struct {
	t     *testing.T
	home  string
	env   map[string]string
	stdin string
}

func newUser(t *testing.T) *user {
	home := t.TempDir()
	return &user{t: t, home: home, env: map[string]string{"XDG_STATE_HOME": home}}
}

// connected returns a user whose variables lead to a new broker.
func connected(t *testing.T) (*user, *bftest.Server, bftest.Files) {
	u, server := newUser(t), bftest.New(t)
	files := must(server.WriteFiles(u.path("access"), nil))
	return u.with(
		"DUESLAG_ADDRESS", server.Address(), "DUESLAG_STS", server.STSURL(), "DUESLAG_CA", files.CA, "DUESLAG_CVR", bftest.DefaultCVR,
		"DUESLAG_CERT", files.PKCS12, passwordVariable, files.Password, "DUESLAG_DUESLAG", bftest.DefaultDueslag,
	), server, files
}

func (u *user) with(pairs ...string) *user {
	other := *u
	other.env = maps.Clone(u.env)
	for i := 0; i < len(pairs); i += 2 {
		other.env[pairs[i]] = pairs[i+1]
	}
	return &other
}

func (u *user) typing(stdin string) *user {
	other := *u
	other.stdin = stdin
	return &other
}

func (u *user) path(name string) string { return filepath.Join(u.home, name) }

func (u *user) write(name, content string) string {
	check(u.t, os.WriteFile(u.path(name), []byte(content), 0o600))
	return u.path(name)
}

// An invocation is one run of the command, in this process or another.
type invocation struct {
	t              *testing.T
	args           []string
	stdout, stderr buffer
	stop           func()
	process        *os.Process
	ended          chan struct{}
	status         int
}

func (u *user) start(args ...string) *invocation {
	ctx, cancel := context.WithCancel(patient(u.t))
	i := &invocation{t: u.t, args: args, stop: cancel, ended: make(chan struct{})}
	go func() {
		defer close(i.ended)
		i.status = run(ctx, args, system{strings.NewReader(u.stdin), &i.stdout, &i.stderr, func(name string) string { return u.env[name] }})
	}()
	u.t.Cleanup(func() { <-i.ended })
	return i
}

// spawn starts a process, which prepare may change first.
func (u *user) spawn(prepare func(*exec.Cmd), args ...string) *invocation {
	i := &invocation{t: u.t, args: args, ended: make(chan struct{})}
	cmd := exec.CommandContext(patient(u.t), must(os.Executable()), args...)
	cmd.Stdout, cmd.Stderr, cmd.Env = &i.stdout, &i.stderr, []string{asMain + "=1"}
	for name, value := range u.env {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	if prepare != nil {
		prepare(cmd)
	}
	check(u.t, cmd.Start())
	i.process = cmd.Process
	go func() {
		defer close(i.ended)
		_ = cmd.Wait() // the status says it
		i.status = cmd.ProcessState.ExitCode()
	}()
	u.t.Cleanup(func() { <-i.ended })
	return i
}

// run runs the command to its end, and wants the given exit status.
func (u *user) run(status int, args ...string) *invocation {
	u.t.Helper()
	return u.start(args...).exits(status)
}

func (i *invocation) fatalf(format string, args ...any) {
	i.t.Helper()
	i.t.Fatalf("dueslag %q: "+format+"\nstdout:\n%.4000s\nstderr:\n%.4000s", append(append([]any{i.args}, args...), i.stdout.String(), i.stderr.String())...)
}

func (i *invocation) exits(status int) *invocation {
	i.t.Helper()
	if <-i.ended; i.status != status {
		i.fatalf("exit status %d, want %d", i.status, status)
	}
	return i
}

func (i *invocation) matches(text string, patterns []string) *invocation {
	i.t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
			i.fatalf("nothing matches %q", pattern)
		}
	}
	return i
}

func (i *invocation) prints(patterns ...string) *invocation {
	i.t.Helper()
	return i.matches(i.stdout.String(), patterns)
}

func (i *invocation) logs(patterns ...string) *invocation {
	i.t.Helper()
	return i.matches(i.stderr.String(), patterns)
}

func (i *invocation) hides(secrets ...string) *invocation {
	i.t.Helper()
	for _, secret := range secrets {
		if strings.Contains(i.stdout.String()+i.stderr.String(), secret) {
			i.fatalf("%q shows", secret)
		}
	}
	return i
}

// await returns the last group of the pattern, once the command has written it.
func (i *invocation) await(output *buffer, pattern string) string {
	i.t.Helper()
	re := regexp.MustCompile(pattern)
	for {
		select {
		case <-i.ended:
			if !re.MatchString(output.String()) {
				i.fatalf("ended without %q", pattern)
			}
		case <-time.After(10 * time.Millisecond):
		}
		if match := re.FindStringSubmatch(output.String()); match != nil {
			return match[len(match)-1]
		}
	}
}

// jsonLines fails unless the text is whole lines of JSON.
func jsonLines[T any](t *testing.T, text string) (values []T) {
	t.Helper()
	for line := range strings.Lines(text) {
		var v T
		if err := json.Unmarshal([]byte(line), &v); err != nil || !strings.HasSuffix(line, "\n") {
			t.Fatalf("not a line of JSON (%v): %.200q", err, line)
		}
		values = append(values, v)
	}
	return values
}

type printedMessage struct {
	Key, Dueslag string
	BeskedID     struct{ UUIDIdentifikator string } `json:"BeskedId"`
}

func newMessage(options ...kuvert.Option) *kuvert.Haendelsesbesked {
	return kuvert.New(testType, append([]kuvert.Option{kuvert.WithMyndighed(bftest.DefaultCVR), kuvert.WithObjekt("urn:oio:cpr-nr:" + testCPR)}, options...)...)
}

func encoded(h *kuvert.Haendelsesbesked) string { return string(must(h.Encode())) }

// withUnknownElement is a message from the day that the schema has grown.
func withUnknownElement() string {
	return regexp.MustCompile(`</(\w+:)?BeskedVersion>`).ReplaceAllString(encoded(newMessage()), "$0<Nyhed/>")
}

func (u *user) aftaler(rolle, beskedtype string) string {
	authorities := map[string]string{"modtag": "afsendende", "aflever": "ansvarlige"}[rolle]
	return u.write(rolle+beskedtype+".yaml", "aftaler:\n  - rolle: "+rolle+"\n    myndighed: \"12345678\"\n    beskedtyper: ["+beskedtype+"]\n    "+authorities+"_myndigheder: [\"12345678\"]\n")
}
