package testdb

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/dueslag/dueslag/internal/testing/testproc"
)

// A Bouncer is PgBouncer in transaction mode, in front of a [Server].
type Bouncer struct {
	Address string
	target  string
}

// Round robin has successive transactions meet different sessions, as they would under load.
const bouncerConfig = `[databases]
* = host=127.0.0.1 port=%d
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = plain
auth_file = users
pool_mode = transaction
server_round_robin = 1
default_pool_size = 50
`

// NewBouncer starts a PgBouncer that ends with the test, or skips the test.
func (s *Server) NewBouncer(tb testing.TB) *Bouncer {
	tb.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/pgbouncer")
	}
	if err != nil {
		testproc.Check(tb, &testproc.MissingError{What: "PgBouncer", Remedy: "apt-get install pgbouncer"})
	}
	port, err := testproc.FreePort()
	testproc.Check(tb, err)
	dir, err := testproc.TempDir("dueslag-pgbouncer-")
	testproc.Check(tb, err)
	tb.Cleanup(func() { testproc.Check(tb, dir.Remove()) })

	config, users, log := filepath.Join(dir.Path, "pgbouncer.ini"), filepath.Join(dir.Path, "users"), filepath.Join(dir.Path, "log")
	cmd := exec.Command(program, config)
	cmd.Dir, cmd.Env = dir.Path, []string{"LC_ALL=C"}
	testproc.Check(tb, errors.Join(
		os.WriteFile(config, fmt.Appendf(nil, bouncerConfig, s.port, port), 0o600),
		os.WriteFile(users, fmt.Appendf(nil, "%q %q\n", "postgres", s.password), 0o600),
		testproc.GiveToNobody(dir.Path, config, users), testproc.RunAsNobody(cmd)))
	process, err := testproc.Start(cmd, log, syscall.SIGKILL)
	testproc.Check(tb, err)
	tb.Cleanup(process.Kill)

	b := &Bouncer{Address: testproc.Loopback(port), target: s.Address}
	ctx, cancel := context.WithTimeout(tb.Context(), patience)
	defer cancel()
	for ; ; time.Sleep(20 * time.Millisecond) {
		conn, err := pgconn.Connect(ctx, strings.Replace(s.URL("postgres"), s.Address, b.Address, 1))
		if err == nil {
			conn.Close(ctx)
			return b
		}
		if ctx.Err() != nil || process.Ended() {
			tb.Fatalf("PgBouncer did not come up: %v; its log ends:\n%s", err, testproc.Tail(log))
		}
	}
}

// URL returns one of the server's connection strings as the manual has it for PgBouncer.
func (b *Bouncer) URL(direct string) string {
	return strings.Replace(direct, b.target, b.Address, 1) + "&default_query_exec_mode=exec"
}
