package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"github.com/dueslag/dueslag/internal/testing/workload"
)

// drainVariable holds a drainSpec, and makes this program a consumer that
// drains a backlog and prints its own peak memory.
const drainVariable = "DUESLAG_BENCH_DRAIN"

type drainSpec struct {
	Access   workload.Access
	Store    string
	Messages int
}

// memory measures a process of its own for each backlog. That process is this
// program, so it also carries the Docker client and the PostgreSQL driver.
func (b *bench) memory(ctx context.Context) error {
	table := b.table("Peak resident memory of a process that drains a backlog: "+sqliteInsert.name, "messages\tMB")
	for _, backlog := range b.backlogs {
		kilobytes, err := b.peakMemory(ctx, backlog)
		if err != nil {
			return err
		}
		fmt.Fprintf(table, "%d\t%.1f\n", backlog, float64(kilobytes)*1024/1e6)
	}
	return table.Flush()
}

func (b *bench) peakMemory(ctx context.Context, backlog int) (kilobytes int, _ error) {
	rc, err := b.newReceiver(ctx, sqliteInsert)
	if err != nil {
		return 0, err
	}
	defer rc.close()
	if err := b.fill(ctx, rc.queue, backlog); err != nil {
		return 0, err
	}
	spec, specErr := json.Marshal(drainSpec{workload.AccessTo(b.broker, rc.queue), rc.location, backlog})
	self, selfErr := os.Executable()
	cmd := exec.CommandContext(ctx, self)
	cmd.Env, cmd.Stderr = append(os.Environ(), drainVariable+"="+string(spec)), b.progress
	_, pipeErr := cmd.StdinPipe()
	if err := errors.Join(specErr, selfErr, pipeErr); err != nil {
		return 0, err
	}
	output, err := cmd.Output()
	if err != nil {
		return 0, err
	}
	if _, err := fmt.Sscan(string(output), &kilobytes); err != nil {
		return 0, err
	}
	rc.received = backlog
	return kilobytes, b.finish(ctx, rc)
}

func drainAndReport(encoded string) error {
	var spec drainSpec
	if err := json.Unmarshal([]byte(encoded), &spec); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	go func() {
		_, _ = os.Stdin.Read(make([]byte, 1)) // returns if the benchmark dies
		stop()
	}()
	store, err := workload.OpenStore(ctx, spec.Store)
	if err != nil {
		return err
	}
	defer store.Close()
	if err := consume(ctx, spec.Access, store, insertID, spec.Messages, hooks{}.orNothing()); err != nil {
		return err
	}
	// getrusage would give the parent's peak, if that was higher at the fork.
	status, err := os.ReadFile("/proc/self/status")
	_, peak, found := strings.Cut(string(status), "VmHWM:")
	if !found {
		return errors.Join(errors.New("peak memory can be read on Linux only"), err)
	}
	fmt.Println(strings.Fields(peak)[0])
	return nil
}
