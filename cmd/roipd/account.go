package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/password"
	"github.com/roipd/roipd/rack/api"
)

// askPassword never takes it from a flag, which other users and the shell's history would see.
func askPassword(c *cli.Context, prompts ...string) (given string, err error) {
	input := int(os.Stdin.Fd())
	if !term.IsTerminal(input) {
		line, err := bufio.NewReader(io.LimitReader(os.Stdin, 4096)).ReadString('\n')
		if given = strings.TrimRight(strings.TrimPrefix(line, "\uFEFF"), "\r\n"); given == "" {
			return "", errors.Join(errors.New("give the password on standard input"), err)
		}
		return given, nil
	}
	for i, prompt := range prompts {
		_, _ = fmt.Fprint(c.App.ErrWriter, prompt)
		typed, err := term.ReadPassword(input)
		if _, _ = fmt.Fprintln(c.App.ErrWriter); err != nil {
			return "", err
		} else if i > 0 && string(typed) != given {
			return "", errors.New("the two differ")
		}
		given = string(typed)
	}
	return given, nil
}

func passwordCommand() *cli.Command {
	return &cli.Command{
		Name: "password", Usage: "ask for a password, and print the line that an account keeps it in", ArgsUsage: "NAME", Before: wantArguments,
		Flags: []cli.Flag{&cli.BoolFlag{Name: "sip", Usage: "print sip_digest, for a phone, in the place of password_hash"}, jsonFlag()},
		Action: func(c *cli.Context) error {
			var name configs.Name
			if err := name.UnmarshalText([]byte(c.Args().First())); err != nil {
				return usageError{err}
			}
			given, err := askPassword(c, "New password: ", "Again: ")
			if err == nil {
				err = password.Check(given)
			}
			if err != nil {
				return err
			}
			key, value := "sip_digest", password.Digest(string(name), given)
			if !c.Bool("sip") {
				key, value = "password_hash", password.Hash(given)
			}
			return printResult(c, map[string]string{key: value}, "%s: %q", key, value)
		},
	}
}

func loginCommand() *cli.Command {
	return &cli.Command{
		Name: "login", Usage: "ask for an account's password, and print a token for ROIPD_TOKEN", ArgsUsage: "NAME", Before: wantArguments,
		Flags: []cli.Flag{&cli.StringFlag{Name: "url", Usage: "log in to the rack at this `URL`"}, jsonFlag()},
		Action: func(c *cli.Context) error {
			if !c.IsSet("url") {
				return wrongCall(c, "name the rack with --url")
			}
			given, err := askPassword(c, "Password: ")
			if err != nil {
				return err
			}
			client, err := api.Client{URL: c.String("url")}.LogIn(c.Context, c.Args().First(), given)
			if err != nil {
				return err
			}
			return printResult(c, map[string]string{"url": client.URL, "token": client.Token}, "%s", client.Token)
		},
	}
}
