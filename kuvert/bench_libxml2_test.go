//go:build libxml2 && unix

package kuvert_test

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/kuvert"
)

// BenchmarkAgainstLibxml2 lets Decode and libxml2 (parse, validate, free) take
// turns, so that a busy machine slows both alike. It compares the process's CPU
// time, which for Decode includes the garbage collector.
func BenchmarkAgainstLibxml2(b *testing.B) {
	b.Run("4.5KB", func(b *testing.B) { race(b, loadSchema(b, "xsd/modtag.xsd"), "testdata/poststatus.xml") })
	b.Run("4.5KB-official", func(b *testing.B) { race(b, officialSchema(b), "testdata/poststatus.xml") })
	b.Run("captured-official", func(b *testing.B) {
		race(b, officialSchema(b), testenv.Reference(b, "messages/poststatus-delivered.xml"))
	})
}

func race(b *testing.B, s schema, path string) {
	const turn = 2000
	data := []byte(read(b, path))
	cost := func(valid func() bool) float64 {
		start := cpuTime(b)
		for range turn {
			if !valid() {
				b.Fatal("the message was refused")
			}
		}
		return float64(cpuTime(b)-start) / turn
	}
	var ours, theirs []float64
	for b.Loop() {
		ours = append(ours, cost(func() bool { _, err := kuvert.Decode(data); return err == nil }))
		theirs = append(theirs, cost(func() bool { v, _ := s.judge(data); return v == valid }))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(ours), "kuvert-ns/msg")
	b.ReportMetric(median(theirs), "libxml2-ns/msg")
	b.ReportMetric(median(theirs)/median(ours), "times-faster")
	b.ReportMetric(testing.AllocsPerRun(100, func() { _, _ = kuvert.Decode(data) }), "kuvert-allocs/msg")
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}
