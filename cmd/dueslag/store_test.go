package main

import (
	"net"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

// refusingPostgres returns the URL of a server that answers each login with the
// given code, or hangs up if there is none.
func refusingPostgres(t *testing.T, code string) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	var wg sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); wg.Wait() })
	wg.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			backend := pgproto3.NewBackend(conn, conn)
			if _, err := backend.ReceiveStartupMessage(); err == nil && code != "" {
				backend.Send(&pgproto3.ErrorResponse{Severity: "FATAL", Code: code, Message: "no"})
				_ = backend.Flush() // the command's status says it
			}
			_ = conn.Close()
		}
	})
	return "postgres://app:hunter2@" + listener.Addr().String() + "/inbox?sslmode=disable"
}

// After status 2, deploy/dueslag.service is not started again.
func TestOnlyAMistakeInTheStoreIsWrongUsage(t *testing.T) {
	t.Parallel()
	u, _, _ := connected(t)
	const hangsUp, startingUp, tooManyClients, wrongPassword, noSuchDatabase = "", "57P03", "53300", "28P01", "3D000"
	for code, status := range map[string]int{hangsUp: exitNo, startingUp: exitNo, tooManyClients: exitNo, wrongPassword: exitUsage, noSuchDatabase: exitUsage} {
		u := u.with("DUESLAG_STORE", refusingPostgres(t, code))
		u.run(status, "consume", "--drain").logs("--store.*" + code).hides("hunter2")
		u.run(status, "quarantine", "list").logs("--store.*" + code).hides("hunter2")
	}
}
