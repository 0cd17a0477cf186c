package main

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/lmr/fourwire"
)

// unkeyed is what "roipd unkey" did with one lead.
type unkeyed struct {
	Type   fourwire.Method `json:"type"`
	Device string          `json:"device"`
	Pin    string          `json:"pin"`
	// Released is false if a running program holds the device.
	Released bool `json:"released"`
}

func (u unkeyed) String() string {
	if u.Released {
		return fmt.Sprintf("released PTT on %s %s, pin %s", u.Type, u.Device, u.Pin)
	}
	return fmt.Sprintf("left PTT on %s %s, pin %s, to the running program that holds it", u.Type, u.Device, u.Pin)
}

func unkey() (outcomes []unkeyed, err error) {
	released, held, err := fourwire.Unkey()
	outcomes = []unkeyed{}
	for i, lead := range append(released, held...) {
		outcomes = append(outcomes, unkeyed{lead.Type, lead.Device, lead.Pin, i < len(released)})
	}
	if err != nil {
		err = fmt.Errorf("a radio may still be keyed: %w", err)
	}
	return outcomes, err
}

func unkeyCommand() *cli.Command {
	return &cli.Command{
		Name: "unkey", Usage: "release every PTT that a killed roipd has left behind",
		Description: "It reads no config, and leaves alone a device that a running program holds.",
		Flags:       []cli.Flag{jsonFlag()}, Before: wantArguments,
		Action: func(c *cli.Context) error {
			outcomes, err := unkey()
			var lines []string
			for _, outcome := range outcomes {
				lines = append(lines, outcome.String())
			}
			if len(lines) == 0 && err == nil {
				lines = []string{"no PTT was left behind"}
			}
			if len(lines) == 0 && !c.Bool("json") {
				return err
			}
			return errors.Join(err, printResult(c, outcomes, "%s", strings.Join(lines, "\n")))
		},
	}
}

// unkeyLeftovers comes before a config is read, since that may be broken, or may no longer name the lead.
func unkeyLeftovers(log *slog.Logger) {
	outcomes, err := unkey()
	for _, u := range outcomes {
		if u.Released {
			log.Warn("released a PTT that an earlier roipd left behind", "type", string(u.Type), "device", u.Device, "pin", u.Pin)
		}
	}
	if err != nil {
		log.Error("a PTT that an earlier roipd left behind was not released", "error", err)
	}
}
