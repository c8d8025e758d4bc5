package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/dueslag/dueslag/internal/testing/testenv"
)

// A unit is deploy/dueslag.service, run by the rules of systemd.service(5).
type unit string

func (u unit) all(setting string) (values []string) {
	for _, match := range regexp.MustCompile(`(?m)^`+setting+`=(.*)`).FindAllStringSubmatch(string(u), -1) {
		values = append(values, match[1])
	}
	return values
}

func (u unit) lists(setting, word string) bool {
	return slices.Contains(strings.Fields(strings.Join(u.all(setting), " ")), word)
}

// start runs the main process, with the test binary as the command.
func (u unit) start(who *user) (*invocation, *exec.Cmd) {
	var started *exec.Cmd
	script := strings.NewReplacer("/usr/local/bin/dueslag", `"$0"`, "$$", "$").Replace(u.all("ExecStart")[0])
	if inner, ok := strings.CutPrefix(script, "/bin/sh -c "); ok {
		script = strings.Trim(inner, "'")
	} else {
		script = "exec " + script
	}
	i := who.spawn(func(cmd *exec.Cmd) {
		cmd.Args, cmd.Path, cmd.Dir = []string{"sh", "-c", "ulimit -c 0; " + script, cmd.Path}, "/bin/sh", who.home
		for _, variable := range u.all("Environment") {
			if !strings.HasPrefix(variable, "DUESLAG_") {
				cmd.Env = append(cmd.Env, variable)
			}
		}
		started = cmd
	})
	return i, started
}

func (u unit) restartsAfter(end syscall.WaitStatus) bool {
	name, clean := strconv.Itoa(end.ExitStatus()), end.ExitStatus() == 0
	if end.Signaled() {
		name = unix.SignalName(end.Signal())
		clean = slices.Contains([]string{"SIGHUP", "SIGINT", "SIGTERM", "SIGPIPE"}, name)
	}
	return !u.lists("RestartPreventExitStatus", name) && (u.lists("Restart", "always") || u.lists("Restart", "on-failure") && !clean)
}

func TestTheUnitRestartsAfterAllButAMistake(t *testing.T) {
	t.Parallel()
	service := unit(must(os.ReadFile(filepath.Join(testenv.Root(t), "deploy", "dueslag.service"))))
	if checks := service.all("ExecStartPre"); len(checks) > 0 {
		t.Errorf("RestartPreventExitStatus does not hold for ExecStartPre, so a failure of %q would loop", checks)
	}
	for name, c := range map[string]struct {
		settings []string
		signal   syscall.Signal
		logs     string
	}{
		// Go's runtime ends at SIGQUIT as it does at a panic.
		"a crash":       {signal: syscall.SIGQUIT, logs: "^goroutine "},
		"a hang-up":     {signal: syscall.SIGHUP},
		"a stray kill":  {signal: syscall.SIGTERM, logs: "^stopped"},
		"no output":     {settings: []string{"DUESLAG_OUT", ""}, logs: "set DUESLAG_FORWARD"},
		"a wrong value": {settings: []string{"DUESLAG_CVR", "123"}, logs: "DUESLAG_CVR"},
	} {
		t.Run(name, func(t *testing.T) {
			u, server, _ := connected(t)
			consume, cmd := service.start(u.with("DUESLAG_OUT", u.path("out")).with(c.settings...))
			if c.signal != 0 {
				check(t, server.Dueslag().WaitSubscribed(patient(t)))
				check(t, consume.process.Signal(c.signal))
			}
			<-consume.ended
			consume.logs(c.logs)
			if got, want := service.restartsAfter(cmd.ProcessState.Sys().(syscall.WaitStatus)), c.signal != 0; got != want {
				t.Errorf("after %s, restarting is %t, want %t", cmd.ProcessState, got, want)
			}
		})
	}
}
