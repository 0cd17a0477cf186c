package main

import (
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/codec"
)

func convertCommand() *cli.Command {
	return &cli.Command{
		Name: "convert", Usage: "convert between .wav, .ambe and .imbe, as a live call would", ArgsUsage: "IN OUT",
		Flags: []cli.Flag{jsonFlag()}, Before: wantArguments,
		Action: func(c *cli.Context) error {
			from, to := c.Args().Get(0), c.Args().Get(1)
			for _, path := range []string{from, to} {
				if files.FormatOf(path) == 0 {
					return wrongCall(c, "%s: the extension must be .wav, .ambe or .imbe", path)
				}
			}
			done, err := files.Convert(c.Context, from, to, terminal(c))
			if err != nil {
				return err
			}
			if done.CutShort {
				warn(c, "%s: it is cut short; what it holds was converted", from)
			}
			return printResult(c, struct {
				File    string  `json:"file"`
				Frames  int     `json:"frames"`
				Seconds float64 `json:"seconds"`
			}{to, done.Frames, seconds(done.Frames)}, "%s: %s, %.2f s", to, plural(done.Frames, "frame"), seconds(done.Frames))
		},
	}
}

func seconds(frames int) float64 { return (time.Duration(frames) * codec.FrameDuration).Seconds() }
