package main

import (
	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/cmd/roipd/internal/demo"
)

func demoCommand() *cli.Command {
	return &cli.Command{
		Name: "demo", Usage: "run a whole site on loopback, with no hardware and no config", Before: wantArguments,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "out", Aliases: []string{"o"}, Value: "demo-out", Usage: "leave the config and what was heard in `DIR`"},
			&cli.StringFlag{Name: "log-level", Value: "error", Usage: "show the rack's log from this `LEVEL` up: debug, info, warn or error"},
			jsonFlag(),
		},
		Action: func(c *cli.Context) error {
			log, flush, err := openLog(c)
			if err != nil {
				return err
			}
			defer flush()
			return demo.Run(c.Context, c.String("out"), log, func(step demo.Step) {
				_ = printResult(c, step, "%s", step) // the demo goes on, and leaves its files
			})
		},
	}
}
