package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
)

func messagesCommand() *cli.Command {
	return &cli.Command{
		Name: "messages", Usage: "search the whole site's texts, positions and signalling, newest first", Before: wantArguments,
		Flags: searchFlags(radioFilterFlag(), &cli.StringFlag{Name: "kind", Usage: "only this `KIND`, such as text, position or alarm"},
			&cli.Uint64Flag{Name: "limit", Usage: "at most `N` messages", DefaultText: "50", Base: 10}),
		Action: func(c *cli.Context) error {
			client, search, err := beginSearch(c)
			if err != nil {
				return err
			}
			messages, err := readPages(c, search, func(s api.Search) ([]api.Message, string, []string, error) {
				page, err := client.Messages(c.Context, s)
				return page.Messages, page.Next, page.Missing, err
			})
			if err != nil {
				return err
			}
			rows := []string{"TIME\tKIND\tFROM\tTO\tTHROUGH\tFATE\tCONTENT"}
			for i := range messages {
				m := &messages[i]
				rows = append(rows, tableRow(localTime(m.Time), string(m.Kind), strings.TrimSpace(fmt.Sprint(m.Source, " ", m.Name)),
					describeAddressee(m), m.Member, describeFate(m), describeContent(m)))
			}
			return printResult(c, messages, "%s", columns(rows))
		},
	}
}

func describeAddressee(m *api.Message) string {
	switch {
	case m.Private:
		return fmt.Sprint("radio ", m.Destination)
	case m.TalkGroup != 0:
		return fmt.Sprint("talk group ", m.TalkGroup)
	}
	return fmt.Sprint("tg ", m.Destination)
}

func describeFate(m *api.Message) string {
	fate := string(m.State)
	if m.Reason != "" {
		fate += ": " + m.Reason
	}
	if m.Tries > 1 {
		fate += fmt.Sprintf(", %d tries", m.Tries)
	}
	for _, d := range m.Deliveries {
		switch {
		case d.Missed > 0 && d.Sent > 0:
			fate += fmt.Sprintf(", missed by %d of %d on %s (%s)", d.Missed, d.Sent+d.Missed, d.Member, d.Reason)
		case d.Missed > 0 && len(m.Deliveries) > 1:
			fate += fmt.Sprintf(", missed on %s (%s)", d.Member, d.Reason)
		}
	}
	return fate
}

func describeContent(m *api.Message) string {
	if m.Kind == api.TextMessage {
		return strconv.Quote(m.Text)
	}
	return cmp.Or(describePosition(m.Position), m.Detail)
}

func describePosition(p api.Position) string {
	if p.Latitude == nil || p.Longitude == nil {
		return ""
	}
	parts := []string{fmt.Sprintf("%.5f %.5f", *p.Latitude, *p.Longitude), ifKnown("within %.0f m", p.Accuracy), ifKnown("%.0f km/h", p.Speed), ifKnown("heading %.0f", p.Heading)}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ", ")
}

func describeMessage(m *api.Message) string {
	return strings.TrimSpace(fmt.Sprintf("%s from %d to %s, %s  %s", m.Kind, m.Source, describeAddressee(m), describeFate(m), describeContent(m)))
}

func radiosCommand() *cli.Command {
	return &cli.Command{
		Name: "radios", Usage: "show where and when each radio was last heard, and its position", Before: wantArguments,
		Flags: operatorFlags(&cli.BoolFlag{Name: "geojson", Usage: "print the positions as GeoJSON"}),
		Action: onRack(func(c *cli.Context, client api.Client) error {
			if c.Bool("geojson") {
				return client.ExportPositions(c.Context, c.App.Writer)
			}
			radios, err := client.HeardRadios(c.Context)
			if err != nil {
				return err
			}
			rows := []string{"RADIO\tNAME\tLAST HEARD\tRACK\tMODULE\tREPEATER\tSLOT\tTALK GROUP\tPOSITION\tAS OF"}
			for i := range radios {
				r := &radios[i]
				heard := localTime(r.LastHeard)
				if r.Off {
					heard += " (off)"
				}
				rows = append(rows, tableRow(unlessZero(r.ID), r.Name, heard, r.Rack, r.Module, unlessZero(r.Peer), unlessZero(r.Slot),
					unlessZero(r.TalkGroup), describePosition(r.Position), localTime(r.PositionHeard)))
			}
			return printResult(c, radios, "%s", columns(rows))
		}),
	}
}

func sendCommand() *cli.Command {
	return &cli.Command{
		Name: "send", Usage: "send a text to a radio or a talk group, or check, alert or locate a radio", ArgsUsage: "[TEXT]",
		Description: "It waits for the message's fate, and fails unless that is acknowledged or sent. With both --radio and --talkgroup,\n" +
			"it sends to the radio on that talk group's legs, so the radio need not have been heard.",
		Flags: operatorFlags(
			&cli.Uint64Flag{Name: "radio", Usage: "the radio or unit with this `ID`", DefaultText: "none", Base: 10},
			&cli.Uint64Flag{Name: "talkgroup", Aliases: []string{"t"}, Usage: "the radios and units of the talk group with this `ID`", DefaultText: "none", Base: 10},
			&cli.StringFlag{Name: "form", Usage: "the `FORM` of the text: motorola, standard, anytone or hytera", DefaultText: "the one that the radio last used"},
			&cli.BoolFlag{Name: "check", Usage: "ask whether the radio is on, unnoticed by its user"},
			&cli.BoolFlag{Name: "alert", Usage: "make the radio ring"},
			&cli.BoolFlag{Name: "locate", Usage: "ask a Motorola radio for its position"},
			&cli.DurationFlag{Name: "every", Usage: "with --locate, ask for reports this often; 0s stops them", DefaultText: "once"},
			&cli.BoolFlag{Name: "no-wait", Usage: "return as soon as the rack has the message"},
		),
		Action: func(c *cli.Context) error {
			draft, err := readDraft(c)
			if err != nil {
				return err
			}
			return onRack(func(c *cli.Context, client api.Client) error { return sendMessage(c, client, draft) })(c)
		},
	}
}

func readDraft(c *cli.Context) (api.MessageDraft, error) {
	draft := api.MessageDraft{
		Kind: api.TextMessage, Radio: bridge.RadioID(c.Uint64("radio")), TalkGroup: bridge.GroupID(c.Uint64("talkgroup")), Text: c.Args().First(), Form: c.String("form"),
	}
	choices := c.NArg()
	for flag, kind := range map[string]api.MessageKind{"check": api.RadioCheck, "alert": api.CallAlert, "locate": api.PositionRequest} {
		if c.Bool(flag) {
			draft.Kind = kind
			choices++
		}
	}
	if c.IsSet("every") {
		draft.EverySeconds = new(int(math.Ceil(c.Duration("every").Seconds())))
	}
	switch {
	case choices != 1:
		return draft, wrongCall(c, "give one TEXT in quotes, after the flags, or one of --check, --alert and --locate")
	case c.IsSet("every") && !c.Bool("locate"):
		return draft, wrongCall(c, "--every goes with --locate")
	case max(c.Uint64("radio"), c.Uint64("talkgroup")) > math.MaxUint32:
		return draft, wrongCall(c, "the ID is out of range")
	case draft.Radio == 0 && (draft.TalkGroup == 0 || draft.Kind != api.TextMessage):
		return draft, wrongCall(c, "give --radio, or for a text --talkgroup")
	}
	return draft, nil
}

func sendMessage(c *cli.Context, client api.Client, draft api.MessageDraft) error {
	const pollTime = 200 * time.Millisecond
	m, err := client.SendMessage(c.Context, draft)
	for err == nil && m.State == api.MessageWaiting && !c.Bool("no-wait") {
		select {
		case <-time.After(pollTime):
			m, err = client.Message(c.Context, m.ID)
		case <-c.Done():
			return fmt.Errorf("message %s is still on its way; roipd messages shows its fate", m.ID)
		}
	}
	if err != nil {
		return err
	}
	if slices.Contains([]api.MessageState{api.MessageWaiting, api.MessageSent, api.MessageAcknowledged}, m.State) {
		return printResult(c, m, "%s", oneLine(describeFate(&m)))
	} else if c.Bool("json") {
		_ = printResult(c, m, "") // the fate below matters more
	}
	return fmt.Errorf("the message has not arrived (%s)", oneLine(describeFate(&m)))
}
