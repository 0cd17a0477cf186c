package main

import (
	"io"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/cmd/roipd/internal/manual"
)

func manCommand() *cli.Command {
	return &cli.Command{
		Name: "man", Usage: `print the manual page, for "man -l -"`, Before: wantArguments,
		Action: func(c *cli.Context) error {
			_, err := io.WriteString(c.App.Writer, manual.Page(newApp()))
			return err
		},
	}
}

func completionCommand() *cli.Command {
	return &cli.Command{
		Name: "completion", Usage: "print the script that completes commands and flags in bash, zsh or fish", ArgsUsage: "SHELL", Before: wantArguments,
		Action: func(c *cli.Context) error {
			script, ok := manual.Completion(newApp(), c.Args().First())
			if !ok {
				return wrongCall(c, "%q is not bash, zsh or fish", c.Args().First())
			}
			_, err := io.WriteString(c.App.Writer, script)
			return err
		},
	}
}
