//go:build !linux

package sink

import "errors"

func canPlaceUnnamed(string) bool { return false }

func placeUnnamed(string, []byte) error { return errors.ErrUnsupported }
