//go:build !unix

package main

import (
	"errors"
	"os"
)

func setFrozen(*os.Process, bool) error {
	return errors.New("freezing a process takes Linux or macOS: use -stalls 0")
}
