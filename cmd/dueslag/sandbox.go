package main

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/dataafgraensning"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/kuvert/poststatus"
	"github.com/dueslag/dueslag/sasl/oces"
)

// configuredDueslag has the agreements or the push, which the default one cannot be given.
const configuredDueslag = "d0e51a90-0000-4000-8000-000000000002"

type sandboxFlags struct {
	dir, aftaler, push string
	samples            int
	options            bftest.Options
}

func (a *app) sandboxCommand() *cobra.Command {
	var f sandboxFlags
	cmd := &cobra.Command{
		Use:   "sandbox [FILE...] [flags]",
		Short: "Keep a test broker running, and print how to connect from any language",
		Long: `Run a test broker and its token service until a signal, write certificates and
tokens to a folder, and print how to connect. The dueslag gets each FILE byte for
byte, valid or not, and each .xml file that is later put in the folder's "drop".

It keeps its messages in memory, and is never a broker to deploy.`,
		RunE: func(cmd *cobra.Command, files []string) error { return a.sandbox(cmd.Context(), f, files) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.dir, "dir", "", "the `DIR` to write to (default a temporary one, removed at the end)")
	flags.Var(number(&f.samples, "0", 0, 100_000), "samples", "begin with this many made-up Digital Post receipts")
	flags.StringVar(&f.options.Address, "amqp-addr", "", "the `HOST:PORT` that the broker listens on (default a free port on 127.0.0.1)")
	flags.StringVar(&f.options.STSAddress, "sts-addr", "", "the `HOST:PORT` that the token service listens on (default the same)")
	flags.StringSliceVar(&f.options.Hosts, "host", nil, "a further `NAME` for the certificates, such as a container's; may be repeated")
	flags.Var(duration(&f.options.TokenLifetime, "8h"), "token-lifetime", "how long tokens last; the files are renewed halfway")
	flags.StringVar(&f.aftaler, "aftaler", "", "distribute only what the agreements in `FILE` allow, and log why not")
	flags.StringVar(&f.push, "push", "", "post the messages to this https `URL`, which must serve the sandbox's client certificate")
	return cmd
}

type sandbox struct {
	*app
	dir     string
	server  *bftest.Server
	box     *bftest.Dueslag
	client  *oces.Certificate // nil for the server's default
	aftaler *dataafgraensning.Set
}

func (a *app) sandbox(ctx context.Context, f sandboxFlags, files []string) (err error) {
	s := &sandbox{app: a}
	if f.aftaler != "" {
		if s.aftaler, err = a.loadAftaler(f.aftaler); err != nil {
			return err
		}
	}
	f.options.Logger = a.log
	if s.server, err = bftest.Start(f.options); err != nil {
		return usagef("cannot start with this --amqp-addr and --sts-addr: %w", err)
	}
	defer s.server.Close()
	s.server.AllowPassiveDeclare()
	if err := s.addDueslag(f); err != nil {
		return err
	}
	for _, file := range files {
		if err := s.publishFile(file); err != nil {
			return inFile(file, err)
		}
	}
	for range f.samples {
		s.box.Publish(poststatus.New(poststatus.PostStatus{}))
	}

	ctx, stop := a.untilSignal(ctx)
	defer stop()
	if f.dir == "" {
		if f.dir, err = os.MkdirTemp("", "dueslag-sandbox-"); err != nil {
			return err
		}
		defer os.RemoveAll(f.dir)
	}
	if s.dir, err = filepath.Abs(f.dir); err != nil {
		return err
	}
	if err := s.introduce(f.push); err != nil {
		return badFlag("dir", err)
	}
	return s.serve(ctx, f.options.TokenLifetime/2)
}

func (s *sandbox) addDueslag(f sandboxFlags) (err error) {
	if s.box = s.server.Dueslag(); f.push == "" && s.aftaler == nil {
		return nil
	}
	if f.push != "" {
		hosts := append([]string{"localhost", "127.0.0.1", "::1"}, f.options.Hosts...)
		if s.client, err = s.server.IssueCertificate(bftest.CertificateOptions{Hosts: hosts}); err != nil {
			return err
		}
	}
	s.box.Remove()
	s.box, err = s.server.AddDueslag(bftest.DueslagOptions{ID: configuredDueslag, Aftaler: s.aftaler, Push: bftest.Push{URL: f.push, Pause: time.Second}})
	return badFlag("push", err)
}

func (s *sandbox) path(name string) string { return filepath.Join(s.dir, name) }

// introduce writes the folder's files, with env.sh last, and prints how to connect.
func (s *sandbox) introduce(push string) error {
	files, err := s.server.WriteFiles(s.dir, s.client)
	if err != nil {
		return err
	}
	example, err := poststatus.New(poststatus.PostStatus{}).Encode()
	if err != nil {
		return err
	}
	if err := os.WriteFile(s.path("example.xml"), example, 0o600); err != nil {
		return err
	}
	if err := os.MkdirAll(s.path("drop/published"), 0o700); err != nil {
		return err
	}
	var script strings.Builder
	for _, setting := range [][2]string{
		{"address", s.server.Address()}, {"sts", s.server.STSURL()}, {"ca", files.CA}, {"cert", files.PKCS12}, {"cert-password", files.Password},
		{"cvr", bftest.DefaultCVR}, {"dueslag", s.box.ID()}, {"broker-cert", files.Broker}, {"store", s.path("inbox.db")},
	} {
		fmt.Fprintf(&script, "export %s=%s\n", variableOf(setting[0]), shellWord(setting[1]))
	}
	if err := os.WriteFile(s.path("env.tmp"), []byte(script.String()), 0o600); err != nil {
		return err
	}
	if err := os.Rename(s.path("env.tmp"), s.path("env.sh")); err != nil {
		return err
	}

	host, port, _ := net.SplitHostPort(s.server.Address())
	s.out.linef("A test broker is running. Connect with any AMQP 0-9-1 client, over TLS:")
	s.out.linef("")
	for _, field := range [][2]string{
		{"host", host}, {"port", port}, {"vhost", "BF"}, {"queue", s.box.ID()},
		{"ca", files.CA}, {"certificate", files.Certificate}, {"key", files.Key},
		{"or both", fmt.Sprintf("%s (password %s)", files.PKCS12, files.Password)},
		{"login", "SASL EXTERNAL, with the token's bytes as the response"},
		{"token", files.Token}, {"send token", files.SendToken},
		{"sts", s.server.STSURL()}, {"cvr", bftest.DefaultCVR}, {"pushes to", push},
	} {
		s.out.field("  "+field[0], field[1])
	}
	s.out.linef("")
	s.out.linef("Or with this command, in another terminal:")
	s.out.linef("")
	s.out.linef("  . %s", shellWord(s.path("env.sh")))
	for _, command := range s.firstCommands(push) {
		s.out.linef("  dueslag %s", command)
	}
	s.out.linef("")
	s.out.linef("Each .xml file that you put in %s is published. Ctrl-C stops.", s.path("drop"))
	return s.out.err
}

// firstCommands leave out doctor for a dueslag that pushes, since it cannot be fetched from.
func (s *sandbox) firstCommands(push string) []string {
	send := "send " + shellWord(s.path("example.xml"))
	target, err := url.Parse(push)
	if err != nil || push == "" {
		return []string{"doctor", send, "consume --drain"}
	}
	return []string{send, "listen --addr " + shellWord(net.JoinHostPort(target.Hostname(), cmp.Or(target.Port(), "443")))}
}

var plainWord = regexp.MustCompile(`^[\w./:@=+-]+$`)

func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

func (s *sandbox) serve(ctx context.Context, renewEvery time.Duration) error {
	renew, poll := time.Tick(max(renewEvery, time.Millisecond)), time.Tick(250*time.Millisecond)
	var waiting map[string]os.FileInfo
	for withheld := 0; ; {
		for _, w := range s.box.Withheld()[withheld:] {
			withheld++
			s.log.Warn("the agreements keep a message out", "besked_id", w.BeskedID.String(), "reason", w.Decision.Reason)
		}
		select {
		case <-ctx.Done():
			stats := s.box.Stats()
			s.log.Info("stopped", "acknowledged", stats.Acked, "left", stats.Ready+stats.Unacked)
			return nil
		case <-renew:
			if _, err := s.server.WriteFiles(s.dir, s.client); err != nil {
				return err
			}
		case <-poll:
			var err error
			if waiting, err = s.publishDropped(waiting); err != nil {
				return err
			}
		}
	}
}

// publishDropped takes the files that are as they were at the last look, so not
// one that is being copied, and returns the others.
func (s *sandbox) publishDropped(last map[string]os.FileInfo) (waiting map[string]os.FileInfo, err error) {
	entries, err := os.ReadDir(s.path("drop"))
	if err != nil {
		return nil, err
	}
	waiting = map[string]os.FileInfo{}
	for _, entry := range entries {
		name := entry.Name()
		info, err := os.Stat(s.path("drop/" + name))
		if err != nil || !info.Mode().IsRegular() || !strings.EqualFold(filepath.Ext(name), ".xml") {
			continue
		}
		if before := last[name]; before == nil || before.Size() != info.Size() || !before.ModTime().Equal(info.ModTime()) {
			waiting[name] = info
			continue
		}
		published := s.path("drop/published/" + name)
		if err = os.Rename(s.path("drop/"+name), published); err == nil {
			err = s.publishFile(published)
		}
		if err != nil {
			s.log.Error("could not publish a file", "error", inFile(name, err))
		}
	}
	return waiting, nil
}

func (s *sandbox) publishFile(file string) error {
	const most = 4 * kuvert.DefaultMaxBytes // enough to rehearse an oversized message
	body, err := s.readInput(file, most)
	if err != nil {
		return err
	}
	if len(body) > most {
		return usagef("is larger than the %d MiB that the sandbox takes", most>>20)
	}
	h, err := kuvert.Decode(body)
	if err != nil {
		s.log.Warn("publishing a message that is not valid", "error", inFile(file, err))
	} else if s.aftaler != nil && !s.aftaler.Allows(dataafgraensning.Modtag, h) {
		s.box.Publish(h) // which withholds it, and keeps the reason
		return nil
	}
	s.box.PublishRaw(bftest.Raw{Body: body})
	s.log.Info("published", "file", file)
	return nil
}
