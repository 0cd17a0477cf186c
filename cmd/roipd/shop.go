package main

import "github.com/urfave/cli/v2"

func shopCommands() []*cli.Command { return nil }
