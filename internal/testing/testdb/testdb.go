// Package testdb runs a private PostgreSQL from the machine's own packages, on
// loopback, in a temporary folder and with fsync on.
//
// Tests share a server and take a database each:
//
//	url := testdb.Shared(t).NewDatabase(t)
//
// Nothing is left behind when the program ends, even without Close.
package testdb

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/dueslag/dueslag/internal/testing/testproc"
)

// patience bounds a start or a stop, which are slow on a loaded machine.
const patience = 3 * time.Minute

// A Server is a running PostgreSQL. Its methods are safe for concurrent use.
type Server struct {
	Address string // host:port on loopback; the same after a restart

	bin      string
	port     int
	password string
	dir      *testproc.Dir

	mu      sync.Mutex
	process *testproc.Process
}

// Start makes a new cluster and waits until it accepts connections. If
// PostgreSQL is not installed, the error is a [testproc.MissingError].
func Start(ctx context.Context) (_ *Server, err error) {
	s := &Server{password: rand.Text()}
	if s.bin, err = findPrograms(); err != nil {
		return nil, err
	}
	if s.port, err = testproc.FreePort(); err != nil {
		return nil, err
	}
	s.Address = testproc.Loopback(s.port)
	if s.dir, err = testproc.TempDir("dueslag-postgres-"); err != nil {
		return nil, err
	}
	if err = s.initCluster(ctx); err == nil {
		err = s.Resume(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// New starts a server for this test alone, or skips the test.
func New(tb testing.TB) *Server {
	tb.Helper()
	s, err := Start(tb.Context())
	testproc.Check(tb, err)
	tb.Cleanup(func() {
		if err := s.Close(); err != nil {
			tb.Error(err)
		}
	})
	return s
}

var shared = sync.OnceValues(func() (*Server, error) { return Start(context.Background()) })

// Shared returns the test binary's one server, or skips the test. The first
// call starts it, and it ends with the binary. A test that restarts it must
// not run in parallel with others.
func Shared(tb testing.TB) *Server {
	tb.Helper()
	s, err := shared()
	testproc.Check(tb, err)
	return s
}

// findPrograms returns the folder of initdb and postgres, which Debian keeps
// off the PATH.
func findPrograms() (string, error) {
	if initdb, err := exec.LookPath("initdb"); err == nil {
		return filepath.Dir(initdb), nil
	}
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(slices.Max(found)), nil
	}
	return "", &testproc.MissingError{What: "PostgreSQL", Remedy: "apt-get install postgresql"}
}

func (s *Server) path(name string) string { return filepath.Join(s.dir.Path, name) }

func (s *Server) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(s.bin, program), args...)
	cmd.Dir, cmd.Env = s.dir.Path, []string{"LC_ALL=C", "PGDATA=" + s.path("data")}
	return cmd
}

func (s *Server) initCluster(ctx context.Context) error {
	passwordFile := s.path("password")
	if err := os.WriteFile(passwordFile, []byte(s.password), 0o600); err != nil {
		return err
	}
	cmd := s.command(ctx, "initdb", "--username=postgres", "--auth=password", "--pwfile="+passwordFile, "--encoding=UTF8", "--no-sync")
	if err := errors.Join(testproc.RunAsNobody(cmd), testproc.GiveToNobody(s.dir.Path, passwordFile)); err != nil {
		return err
	}
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w\n%s", err, output)
	}
	return nil
}

// URL returns the superuser's connection string for a database.
func (s *Server) URL(database string) string {
	return "postgres://postgres:" + s.password + "@" + s.Address + "/" + database + "?sslmode=disable"
}

// Exec runs SQL as the superuser, in the database postgres.
func (s *Server) Exec(ctx context.Context, sql string) error {
	conn, err := pgconn.Connect(ctx, s.URL("postgres"))
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return conn.Exec(ctx, sql).Close()
}

// CreateDatabase creates an empty database and returns its connection string.
func (s *Server) CreateDatabase(ctx context.Context) (string, error) {
	name := "test_" + strings.ToLower(rand.Text())
	return s.URL(name), s.Exec(ctx, "CREATE DATABASE "+name)
}

// NewDatabase is CreateDatabase for a test. The database goes with the server.
func (s *Server) NewDatabase(tb testing.TB) string {
	tb.Helper()
	url, err := s.CreateDatabase(tb.Context())
	if err != nil {
		tb.Fatal(err)
	}
	return url
}

// Stop is a fast shutdown: sessions are ended and a checkpoint is written.
func (s *Server) Stop(ctx context.Context) error { return s.signal(ctx, syscall.SIGINT) }

// Kill ends the server with SIGKILL, so that the next start recovers from the log.
func (s *Server) Kill(ctx context.Context) error { return s.signal(ctx, syscall.SIGKILL) }

func (s *Server) signal(ctx context.Context, signal syscall.Signal) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.process == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return s.process.Stop(ctx, signal)
}

// Resume starts the server after Stop or Kill, and waits until it accepts connections.
func (s *Server) Resume(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		// A server gives up while the backends of a killed one remain.
		if s.process == nil || s.process.Ended() {
			if err := s.launch(); err != nil {
				return fmt.Errorf("start PostgreSQL: %w", err)
			}
		}
		err := s.Exec(ctx, "SELECT 1")
		if err == nil {
			return nil
		}
		if ctx.Err() != nil {
			return fmt.Errorf("PostgreSQL did not come up: %w; its log ends:\n%s", err, testproc.Tail(s.path("log")))
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func (s *Server) launch() (err error) {
	cmd := s.command(context.Background(), "postgres", "-h", "127.0.0.1", "-p", strconv.Itoa(s.port),
		"--unix_socket_directories=", "--fsync=on", "--max_connections=300",
		// A killed server would leave its segments in /dev/shm.
		"--dynamic_shared_memory_type=mmap")
	if err := testproc.RunAsNobody(cmd); err != nil {
		return err
	}
	s.process, err = testproc.Start(cmd, s.path("log"), syscall.SIGQUIT)
	return err
}

// Restart is Stop, then Resume.
func (s *Server) Restart(ctx context.Context) error {
	if err := s.Stop(ctx); err != nil {
		return err
	}
	return s.Resume(ctx)
}

// Crash is Kill, then Resume.
func (s *Server) Crash(ctx context.Context) error {
	if err := s.Kill(ctx); err != nil {
		return err
	}
	return s.Resume(ctx)
}

// Close ends the server and removes its files.
func (s *Server) Close() error {
	return errors.Join(s.signal(context.Background(), syscall.SIGQUIT), s.dir.Remove())
}
