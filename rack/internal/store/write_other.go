//go:build !linux

package store

import (
	"errors"
	"os"
)

func createWhole(string, func(*os.File) error) error { return errors.ErrUnsupported }
