// Package sink holds the handlers that the command delivers messages to. Each
// returns nil only once the message is safe with its destination.
package sink

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/cmd/dueslag/internal/safejson"
)

// ErrOutputLost says that [Lines] can write no more.
var ErrOutputLost = errors.New("cannot write to standard output, so the message stays with the broker")

// Lines writes each message as one line of JSON.
type Lines struct {
	stopping <-chan struct{}

	mu   sync.Mutex
	w    io.Writer
	file *os.File // w, if it is a regular file
	lost error
}

// NewLines returns a sink that writes to w. It waits for a slow reader for as
// long as it takes, unless stopping is closed.
func NewLines(w io.Writer, stopping <-chan struct{}) *Lines {
	l := &Lines{w: w, stopping: stopping}
	if f, ok := w.(*os.File); ok {
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			l.file = f
			if endsMidLine(f.Name(), info) {
				_ = l.write([]byte("\n")) // the first message gets the error
			}
		}
	}
	return l
}

// endsMidLine finds the half line of a run that was killed, which would spoil
// the next line that is appended. The file at hand is open for writing only.
func endsMidLine(name string, info os.FileInfo) bool {
	f, err := os.Open(name)
	if err != nil {
		return false
	}
	defer f.Close()
	var last [1]byte
	_, err = f.ReadAt(last[:], info.Size()-1)
	return err == nil && last[0] != '\n'
}

// Handle implements [beskedfordeler.Handler].
func (l *Lines) Handle(ctx context.Context, m *beskedfordeler.Message) error {
	envelope, err := m.MarshalJSON()
	if err != nil {
		return beskedfordeler.Permanent(err)
	}
	line := fmt.Appendf(nil, `{"Key":"%s","Dueslag":"%s",%s`+"\n", m.Key, m.Dueslag, safejson.Escape(envelope[1:]))

	written := make(chan error, 1)
	go func() { written <- l.write(line) }()
	// A write cannot be called off, so to leave one behind and go on would repeat its line.
	select {
	case err := <-written:
		return beskedfordeler.Halt(err)
	case <-l.stopping:
	}
	select {
	case err := <-written:
		return beskedfordeler.Halt(err)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *Lines) write(line []byte) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.lost != nil {
		return l.lost
	}
	n, err := l.w.Write(line)
	switch {
	case l.file == nil:
	case err == nil:
		err = l.file.Sync()
	case n > 0:
		l.takeBack(int64(n))
	}
	if err != nil {
		l.lost = fmt.Errorf("%w: %w", ErrOutputLost, err)
	}
	return l.lost
}

// takeBack removes the part of a line that fitted on a full disk.
func (l *Lines) takeBack(n int64) {
	end, err := l.file.Seek(0, io.SeekCurrent)
	if info, statErr := l.file.Stat(); err == nil && statErr == nil && info.Size() == end {
		_ = l.file.Truncate(end - n) // failing that, the next run ends the line
	}
}
