package main

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/cmd/roipd/internal/decode"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
)

func decodeCommand() *cli.Command {
	return &cli.Command{
		Name: "decode", Usage: "list the calls in a pcap or pcapng capture, and write a WAV of each", ArgsUsage: "CAPTURE",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "out", Aliases: []string{"o"}, Usage: "write the WAV files into `DIR`; without it, only list"},
			jsonFlag(),
		},
		Before: wantArguments,
		Action: func(c *cli.Context) error {
			calls, err := decodeCapture(c, c.String("out"))
			if err == nil && len(calls) == 0 {
				warn(c, "%s: no calls in it", c.Args().First())
			}
			if err != nil {
				return err
			}
			return printCalls(c, calls)
		},
	}
}

func decodeCapture(c *cli.Context, folder string) ([]decode.Call, error) {
	path := c.Args().First()
	in, err := files.Open(c.Context, path, terminal(c))
	if err != nil {
		return nil, err
	}
	result, err := decode.Read(in, path, folder)
	in.Close()
	for _, warning := range result.Warnings {
		warn(c, "%s: %s", path, warning)
	}
	return result.Calls, err
}

func printCalls(c *cli.Context, calls []decode.Call) error {
	for _, call := range calls {
		if err := printResult(c, call, "%s", describeCall(call)); err != nil {
			return err
		}
	}
	return nil
}

func describeCall(call decode.Call) string {
	var line strings.Builder
	add := func(condition bool, format string, args ...any) {
		if condition {
			fmt.Fprintf(&line, format, args...)
		}
	}
	add(true, "%s  %s  %s > %s  ", call.Start.Format("15:04:05.000"), call.Protocol, call.From, call.To)
	add(call.Source != 0, "radio %d ", call.Source)
	add(call.Alias != "", "%q ", call.Alias)
	add(call.Private, "to radio %d ", call.Destination)
	add(!call.Private && call.Destination != 0, "to group %d ", call.Destination)
	add(call.Slot != 0, "on slot %d ", call.Slot)
	add(true, " %.2f s", seconds(call.Frames+call.Concealed))
	add(call.Concealed > 0, ", %s concealed", plural(call.Concealed, "frame"))
	add(call.Emergency, ", EMERGENCY")
	add(call.Encrypted, ", encrypted")
	add(call.WAV != "", "  %s", call.WAV)
	return line.String()
}
