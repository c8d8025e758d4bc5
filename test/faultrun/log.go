package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"regexp"

	"github.com/dueslag/dueslag/internal/testing/testproc"
)

func (f *fleet) log() string { return testproc.Tail(f.logFile.Name()) }

// logged counts what the consumers tell only in their log.
type logged struct{ ackTimeouts, rescues int }

var ackTimeoutLine = regexp.MustCompile(`lost the link.*delivery acknowledgement on channel \d+ timed out`)

func (f *fleet) countLogged() (logged, error) {
	log, err := os.ReadFile(f.logFile.Name())
	return logged{
		ackTimeouts: len(ackTimeoutLine.FindAllIndex(log, -1)),
		rescues:     bytes.Count(log, []byte("rescued a message")),
	}, err
}

// keepLog copies the log out of the run's folder, which is removed, and says where to.
func (f *fleet) keepLog() string {
	log, readErr := os.ReadFile(f.logFile.Name())
	kept, err := os.CreateTemp("", "dueslag-faultrun-*.log")
	if err == nil {
		_, err = kept.Write(log)
		err = errors.Join(readErr, err, kept.Close())
	}
	if err != nil {
		return fmt.Sprintf("the consumers' log could not be kept (%v)", err)
	}
	return "the consumers' log is kept in " + kept.Name()
}

// watchLog returns a function that reports whether the words have been logged since now.
func (f *fleet) watchLog(words *regexp.Regexp) (logged func() bool, err error) {
	before, err := f.logFile.Stat()
	if err != nil {
		return nil, err
	}
	return func() bool {
		log, err := os.ReadFile(f.logFile.Name())
		return err == nil && words.Match(log[before.Size():])
	}, nil
}
