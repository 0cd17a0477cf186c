package main

import (
	"math"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/cmd/roipd/internal/demo"
	"github.com/roipd/roipd/configs"
)

func demoCommand() *cli.Command {
	return &cli.Command{
		Name: "demo", Usage: "run a whole site on loopback, with no hardware and no config", Before: wantArguments,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "out", Aliases: []string{"o"}, Value: "demo-out", Usage: "leave the config and what was heard in `DIR`"},
			&cli.StringFlag{Name: "log-level", Value: "error", Usage: "show the rack's log from this `LEVEL` up: debug, info, warn or error"},
			&cli.BoolFlag{Name: "serve", Usage: "keep a busy site of two racks running, to look at in a browser"},
			&cli.UintFlag{Name: "http", Value: configs.DefaultHTTPPort, Usage: "with --serve, serve the console on this `PORT` of loopback; 0 picks a free one"},
			jsonFlag(),
		},
		Action: func(c *cli.Context) error {
			switch {
			case c.Uint("http") > math.MaxUint16:
				return wrongCall(c, "--http: a port is at most 65535")
			case c.IsSet("http") && !c.Bool("serve"):
				return wrongCall(c, "--http is for --serve")
			case c.IsSet("out") && c.Bool("serve"):
				return wrongCall(c, "--serve leaves no files, so it takes no --out")
			}
			log, flush, err := openLog(c)
			if err != nil {
				return err
			}
			defer flush()
			if c.Bool("serve") {
				return demo.Serve(c.Context, uint16(c.Uint("http")), log, func(room demo.Showroom) {
					_ = printResult(c, room, "%s", room) // nobody reads it, and the site runs all the same
				})
			}
			return demo.Run(c.Context, c.String("out"), log, func(step demo.Step) {
				_ = printResult(c, step, "%s", step) // the demo goes on, and leaves its files
			})
		},
	}
}
