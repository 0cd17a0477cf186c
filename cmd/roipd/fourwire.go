package main

import (
	"context"
	"fmt"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/cmd/roipd/internal/wiring"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr/fourwire"
	"github.com/roipd/roipd/rack"
	"github.com/roipd/roipd/rack/api"
)

func devicesCommand() *cli.Command {
	return &cli.Command{
		Name: "devices", Usage: "list sound cards, serial ports and GPIO, with the config lines for a 4-wire port",
		Flags: []cli.Flag{jsonFlag()}, Before: wantArguments,
		Action: func(c *cli.Context) error {
			inventory := wiring.Survey(fourwire.ListHardware())
			return printResult(c, inventory, "%s", inventory)
		},
	}
}

func alignCommand() *cli.Command {
	return &cli.Command{
		Name: "align", Usage: "key a 4-wire port with a 1004 Hz tone, and show its receive level and COR",
		Description: "The tone is at -10 dBFS plus the port's transmit gain. Stop the rack first, since it holds the devices.",
		Flags: configFlags(
			&cli.StringFlag{Name: "module", Aliases: []string{"m"}, Usage: "the port's `NAME`, if the rack has several"},
			&cli.BoolFlag{Name: "listen", Usage: "only show the meter, and do not transmit"},
			&cli.DurationFlag{Name: "for", Usage: "stop after this long", DefaultText: "at Ctrl-C"},
			&cli.StringFlag{Name: "log-level", Value: "error", Usage: "show the port's log from this `LEVEL` up: debug, info, warn or error"},
			jsonFlag(),
		),
		Before: wantArguments, Action: align,
	}
}

// isRunning asks the rack, since a port that is keyed by tones or VOX holds no lead that would show it. It is false
// if the rack cannot be asked.
func isRunning(ctx context.Context, config *configs.Rack, module configs.Name) bool {
	client, err := rack.Local(config)
	if err != nil {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	status, err := client.Status(ctx)
	return err == nil && slices.ContainsFunc(status.Modules, func(m api.Module) bool { return m.Name == string(module) })
}

func align(c *cli.Context) error {
	if c.Duration("for") < 0 {
		return wrongCall(c, "--for must not be negative")
	}
	_, config, err := loadRack(c)
	if err != nil {
		return err
	}
	module, err := wiring.ChoosePort(config, c.String("module"))
	if err != nil {
		return usageError{err}
	}
	if !c.Bool("listen") && isRunning(c.Context, config, module.Name) {
		return fmt.Errorf("module %s: rack %s is running it; stop the rack first", module.Name, config.Name)
	}
	log, flush, err := openLog(c)
	if err != nil {
		return err
	}
	defer flush()
	// A terminal or a pipe that goes away must not end the process with PTT down.
	ctx, stop := signal.NotifyContext(c.Context, syscall.SIGHUP, syscall.SIGPIPE, syscall.SIGQUIT)
	defer stop()
	show := func(r wiring.Reading) error { return printResult(c, r, "%s", r) }
	if screen := terminal(c); screen != nil && !c.Bool("json") {
		defer fmt.Fprintln(screen) //nolint:errcheck // it only ends the meter's line
		show = func(r wiring.Reading) error {
			_, err := fmt.Fprintf(screen, "\r%s\x1b[K", r)
			return err
		}
	}
	alignment := wiring.Alignment{Options: module.FourWireOptions(), Tone: !c.Bool("listen"), For: c.Duration("for"), Log: log}
	if err := alignment.Run(ctx, show); err != nil {
		return fmt.Errorf("module %s: %w", module.Name, err)
	}
	return nil
}
