package testbroker

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/dueslag/dueslag/internal/testing/testproc"
)

// local is the machine's own rabbitmq-server, with an epmd of its own.
type local struct {
	program, dir string
	env          []string
	epmd, rabbit *testproc.Process
}

func newLocal(config Config, dir string, p ports, credentials files) (server, error) {
	// Debian's rabbitmq-server on the PATH is a wrapper that changes user.
	program, err := exec.LookPath("/usr/lib/rabbitmq/bin/rabbitmq-server")
	if err != nil {
		if program, err = exec.LookPath("rabbitmq-server"); err != nil {
			return nil, &testproc.MissingError{What: "RabbitMQ", Remedy: "apt-get install rabbitmq-server"}
		}
	}
	var epmdPort, distributionPort int
	if err := freePorts(&epmdPort, &distributionPort); err != nil {
		return nil, err
	}
	all, env := configure(config, dir, "127.0.0.1", p, credentials)
	if err := all.write(dir); err != nil {
		return nil, err
	}

	l := &local{program: program, dir: dir, env: []string{
		"PATH=" + os.Getenv("PATH"),
		"HOME=" + dir,
		"LANG=C.UTF-8",
		"ERL_EPMD_ADDRESS=127.0.0.1",
		"ERL_EPMD_PORT=" + strconv.Itoa(epmdPort),
		// Erlang would otherwise start epmd as a daemon, which nobody ends.
		"ERL_AFLAGS=-start_epmd false",
		"ERL_CRASH_DUMP_SECONDS=0",
		// The script then becomes the server, rather than its parent.
		"RUNNING_UNDER_SYSTEMD=true",
		"RABBITMQ_DIST_PORT=" + strconv.Itoa(distributionPort),
		"RABBITMQ_MNESIA_BASE=" + filepath.Join(dir, "data"),
		"RABBITMQ_LOG_BASE=" + filepath.Join(dir, "logs"),
		// Absent files, so that the machine's own settings are not read.
		"RABBITMQ_CONF_ENV_FILE=" + filepath.Join(dir, "rabbitmq-env.conf"),
		"RABBITMQ_ADVANCED_CONFIG_FILE=" + filepath.Join(dir, "advanced.config"),
		"RABBITMQ_CONFIG_FILES=" + filepath.Join(dir, "conf.d"),
	}}
	for name, value := range env {
		l.env = append(l.env, name+"="+value)
	}
	if l.epmd, err = l.run("epmd"); err != nil {
		return nil, err
	}
	return l, nil
}

func (l *local) run(program string) (*testproc.Process, error) {
	cmd := exec.Command(program)
	cmd.Dir, cmd.Env = l.dir, l.env
	return testproc.Start(cmd, l.logFile(), syscall.SIGKILL)
}

func (l *local) logFile() string { return filepath.Join(l.dir, "rabbitmq.log") }

func (l *local) start(context.Context) (err error) {
	l.rabbit, err = l.run(l.program)
	return err
}

func (l *local) running(context.Context) bool { return l.rabbit != nil && !l.rabbit.Ended() }

func (l *local) stop(ctx context.Context) error {
	if l.rabbit == nil {
		return nil
	}
	return l.rabbit.Stop(ctx, syscall.SIGTERM)
}

func (l *local) kill(context.Context) error {
	if l.rabbit != nil {
		l.rabbit.Kill()
	}
	return nil
}

func (l *local) log(context.Context) string { return testproc.Tail(l.logFile()) }

func (l *local) remove(ctx context.Context) error {
	defer l.epmd.Kill()
	return l.kill(ctx)
}

func (f files) write(dir string) error {
	for name, content := range f {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			return err
		}
	}
	return nil
}
