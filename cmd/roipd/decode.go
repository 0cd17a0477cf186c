package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/cmd/roipd/internal/decode"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/rack/api"
)

func decodeCommand() *cli.Command {
	return &cli.Command{
		Name: "decode", Usage: "list the calls and messages in a pcap or pcapng capture, and write a WAV of each call", ArgsUsage: "CAPTURE",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "out", Aliases: []string{"o"}, Usage: "write the WAV files into `DIR`; without it, only list"},
			&cli.BoolFlag{Name: "messages", Usage: "list only the messages. Without it, --json lists only the calls"},
			jsonFlag(),
		},
		Before: wantArguments,
		Action: func(c *cli.Context) error {
			found, err := decodeCapture(c, c.String("out"))
			if err != nil {
				return err
			}
			if c.Bool("messages") {
				found.Calls = nil
			} else if c.Bool("json") && len(found.Messages) > 0 {
				warn(c, "%s: it has %s, which --messages lists", c.Args().First(), plural(len(found.Messages), "message"))
				found.Messages = nil
			}
			if c.Bool("messages") && len(found.Messages) == 0 {
				warn(c, "%s: no messages in it", c.Args().First())
			} else if len(found.Calls)+len(found.Messages) == 0 {
				warn(c, "%s: no calls in it", c.Args().First())
			}
			return errors.Join(printCalls(c, found.Calls), printMessages(c, found.Messages))
		},
	}
}

func decodeCapture(c *cli.Context, folder string) (decode.Result, error) {
	path := c.Args().First()
	in, err := files.Open(c.Context, path, terminal(c))
	if err != nil {
		return decode.Result{}, err
	}
	result, err := decode.Read(in, path, folder)
	in.Close()
	for _, warning := range result.Warnings {
		warn(c, "%s: %s", path, warning)
	}
	return result, err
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

func printMessages(c *cli.Context, messages []decode.Message) error {
	for i := range messages {
		if err := printResult(c, &messages[i], "%s", describeCaptured(&messages[i])); err != nil {
			return err
		}
	}
	return nil
}

func describeCaptured(m *decode.Message) string {
	shown, to := api.Message{Kind: api.MessageKind(m.Kind), Text: m.Text, Detail: m.Detail}, "group"
	if m.Fix != nil {
		shown.Position = api.Position{Latitude: &m.Latitude, Longitude: &m.Longitude, Accuracy: m.Accuracy, Speed: m.Speed, Heading: m.Heading}
	}
	if m.Private {
		to = "radio"
	}
	line := fmt.Sprintf("%s  %s  %s > %s  radio %d to %s %d ", m.Time.Format("15:04:05.000"), m.Protocol, m.From, m.To, m.Source, to, m.Destination)
	if m.Slot != 0 {
		line += fmt.Sprintf("on slot %d ", m.Slot)
	}
	return strings.TrimSpace(fmt.Sprintf("%s %s %s", line, m.Kind, describeContent(&shown)))
}
