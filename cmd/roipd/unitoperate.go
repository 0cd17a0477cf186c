package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// onRack makes an action of a request to the rack that the flags mean.
func onRack(ask func(c *cli.Context, client api.Client) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		client, _, _, err := reach(c)
		if err != nil {
			return err
		}
		return ask(c, client)
	}
}

func unitsCommand() *cli.Command {
	return &cli.Command{
		Name: "units", Usage: "show the units, what carries their voice, and their quality", Before: wantArguments,
		Flags: operatorFlags(&cli.BoolFlag{Name: "texts", Usage: "show the texts that wait for them instead"}),
		Action: onRack(func(c *cli.Context, client api.Client) error {
			if c.Bool("texts") {
				texts, err := client.Texts(c.Context)
				if err != nil {
					return err
				}
				return printResult(c, texts, "%s", describeTexts(texts))
			}
			units, err := client.Units(c.Context)
			if err != nil {
				return err
			}
			return printResult(c, units, "%s", describeUnits(units))
		}),
	}
}

// columns lines up rows whose cells are parted by tabs.
func columns(rows []string) string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprint(table, strings.Join(rows, "\n"))
	_ = table.Flush() // it writes to memory
	return text.String()
}

func describeUnits(units []api.Unit) string {
	rows := []string{"UNIT\tID\tSTATE\tRACK\tPATH\tFALLBACK\tLOSS\tJITTER\tROUND TRIP\tMOS\tNOTES"}
	for _, u := range units {
		figures := "-\t-\t-\t-"
		if q := u.Quality; q != nil && q.MOS.Long.Readings > 0 {
			figures = fmt.Sprintf("%.1f %%\t%.0f ms\t%.0f ms\t%.1f", q.Loss.Long.Mean, q.Jitter.Long.Mean, q.RoundTrip.Long.Mean, q.MOS.Long.Mean)
		}
		var notes []string
		note := func(holds bool, text string) {
			if holds {
				notes = append(notes, text)
			}
		}
		note(u.Emergency, "EMERGENCY")
		note(u.Reason != "", u.Reason)
		note(u.HeardOn != "", "heard on "+u.HeardOn+" at "+u.HeardAt.Local().Format(time.TimeOnly))
		note(u.Ordered && u.Reason != "ordered", "ordered to fall back")
		note(u.Disabled, "disabled")
		note(u.TextsWaiting > 0, plural(u.TextsWaiting, "text")+" waiting")
		rows = append(rows, fmt.Sprintf("%s\t%d\t%s\t%s\t%s\t%s\t%s\t%s", u.Name, u.ID, u.State, cmp.Or(u.Rack, "-"), cmp.Or(u.Path, "-"),
			cmp.Or(u.Fallback, "-"), figures, cmp.Or(oneLine(strings.Join(notes, "; ")), "-")))
	}
	return columns(rows)
}

func describeTexts(texts []api.Text) string {
	rows := []string{"SENT\tFROM\tWAITS FOR\tTEXT"}
	for _, t := range texts {
		rows = append(rows, fmt.Sprintf("%s\t%s\t%s\t%s", t.Time.Local().Format(time.DateTime), t.From, strings.Join(t.Waiting, ","), oneLine(t.Text)))
	}
	return columns(rows)
}

func addresseeFlags(more ...cli.Flag) []cli.Flag {
	return operatorFlags(append([]cli.Flag{
		&cli.StringFlag{Name: "unit", Aliases: []string{"u"}, Usage: "the unit of this `NAME` or ID"},
		&cli.UintFlag{Name: "talkgroup", Aliases: []string{"t"}, Usage: "the units of the talk group with this `ID`", DefaultText: "none"},
	}, more...)...)
}

func wantAddressee(choices string) cli.BeforeFunc {
	return func(c *cli.Context) error {
		count := 0
		for _, isGiven := range []bool{c.String("unit") != "", c.IsSet("talkgroup"), c.Bool("everyone")} {
			if isGiven {
				count++
			}
		}
		if count != 1 {
			return wrongCall(c, "give one of %s", choices)
		}
		return wantRanges(c)
	}
}

func orderCommand(isFallback bool) *cli.Command {
	name, usage, ask, done := "return", "let units go back to their data paths", api.Client.Return, "may return"
	if isFallback {
		name, usage, ask, done = "fallback", "order units onto their radios, until roipd return", api.Client.FallBack, "ordered to fall back"
	}
	return &cli.Command{
		Name: name, Usage: usage, Before: wantAddressee("--unit, --talkgroup and --everyone"),
		Flags: addresseeFlags(&cli.BoolFlag{Name: "everyone", Usage: "every unit"}, &cli.StringFlag{Name: "reason", Usage: "`TEXT` for the audit log"}),
		Action: onRack(func(c *cli.Context, client api.Client) error {
			ordered, err := ask(client, c.Context, api.Order{
				Unit: c.String("unit"), TalkGroup: bridge.GroupID(c.Uint("talkgroup")), Everyone: c.Bool("everyone"), Reason: c.String("reason"),
			})
			if err != nil {
				return err
			}
			return printResult(c, ordered, "%s: %s", done, listNames(ordered.Units))
		}),
	}
}

func listNames(names []string) string {
	const most = 20
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

func textCommand() *cli.Command {
	return &cli.Command{
		Name: "text", Usage: "send a text to a unit or a talk group; it is kept until it is delivered", ArgsUsage: "TEXT",
		Flags: addresseeFlags(), Before: wantAddressee("--unit and --talkgroup"),
		Action: onRack(func(c *cli.Context, client api.Client) error {
			text, err := client.SendText(c.Context, api.Draft{Unit: c.String("unit"), TalkGroup: bridge.GroupID(c.Uint("talkgroup")), Text: c.Args().First()})
			if err != nil {
				return err
			} else if len(text.Full) > 0 {
				warn(c, "not sent to %s: too many texts wait there already", listNames(text.Full))
			}
			return printResult(c, text, "on its way to: %s", listNames(text.Waiting))
		}),
	}
}

func overhearCommand() *cli.Command {
	return &cli.Command{
		Name: "overhear", Usage: "open a unit's microphone during its emergency", ArgsUsage: "UNIT",
		Description: "The unit's own config must allow it. The unit shows nothing, and the audit log has who listened.",
		Flags: operatorFlags(
			&cli.DurationFlag{Name: "for", Value: 30 * time.Second, Usage: "listen for this long, up to 5m"},
			&cli.StringFlag{Name: "reason", Usage: "`TEXT` for the audit log"},
			&cli.StringFlag{Name: "out", Aliases: []string{"o"}, Usage: "write to this WAV `FILE` instead of the speaker"},
			&cli.StringFlag{Name: "device", Usage: "play on this ALSA `DEVICE`, even with --out"},
		),
		Before: func(c *cli.Context) error {
			if limit := c.Duration("for"); limit < time.Second || limit > 5*time.Minute {
				return wrongCall(c, "--for must be from 1s to 5m")
			}
			return wantArguments(c)
		},
		Action: onRack(func(c *cli.Context, client api.Client) error {
			play, finish, err := openOutputs(c)
			if err != nil {
				return err
			}
			frames := 0
			err = client.OpenMicrophone(c.Context, c.Args().First(), c.Duration("for"), c.String("reason"), func(frame *codec.Samples) error {
				frames++
				return play(frame)
			})
			if err = errors.Join(err, finish(frames > 0)); err != nil {
				return err
			}
			return printResult(c, map[string]int{"frames": frames}, "heard %.2f s", seconds(frames))
		}),
	}
}
