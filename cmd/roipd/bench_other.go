//go:build !linux

package main

import (
	"errors"

	"github.com/urfave/cli/v2"
)

func runBench(*cli.Context) error { return errors.New("bench needs Linux") }
