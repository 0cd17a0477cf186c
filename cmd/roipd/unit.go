package main

import "github.com/urfave/cli/v2"

func unitCommands() []*cli.Command { return nil }
