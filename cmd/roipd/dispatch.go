package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
)

func selectionFlags(what string, more ...cli.Flag) []cli.Flag {
	return operatorFlags(append([]cli.Flag{
		&cli.UintFlag{Name: "source", Usage: "only the " + what + " of this radio `ID`", DefaultText: "any"},
		&cli.StringFlag{Name: "member", Usage: "only the " + what + " on the member of this `NAME`, as roipd status shows it"},
		&cli.StringFlag{Name: "reason", Usage: "`TEXT` for the audit log"},
	}, more...)...)
}

// wantSelection refuses what would otherwise select everything.
func wantSelection(c *cli.Context) error {
	switch {
	case c.IsSet("source") && (c.Uint("source") == 0 || c.Uint("source") > math.MaxUint32):
		return wrongCall(c, "--source must be a radio ID; a talker that has none is chosen with --member")
	case c.IsSet("member") && c.String("member") == "":
		return wrongCall(c, "--member is empty")
	case len(c.String("reason")) > api.MaxReason:
		return wrongCall(c, "--reason must be at most %d bytes", api.MaxReason)
	case c.Uint("priority") > math.MaxUint8:
		return wrongCall(c, "--priority must be from 0 to 255")
	case c.Bool("override") && strings.TrimSpace(c.String("reason")) == "":
		return wrongCall(c, "--override needs --reason, for the audit log")
	}
	return wantArguments(c)
}

func selection(c *cli.Context) api.Selection {
	return api.Selection{Source: bridge.RadioID(c.Uint("source")), Member: c.String("member")}
}

func parseTalkGroup(c *cli.Context, arg string) (bridge.GroupID, error) {
	id, err := strconv.ParseUint(arg, 10, 32)
	if err != nil || id == 0 || id > maxAirID {
		return 0, wrongCall(c, "%q is not the id of a talk group, from 1 to %d", arg, maxAirID)
	}
	return bridge.GroupID(id), nil
}

// onTalkGroups makes an action of a request whose arguments are talk groups.
func onTalkGroups(ask func(c *cli.Context, client api.Client, ids []bridge.GroupID) (api.Outcome, error)) cli.ActionFunc {
	return func(c *cli.Context) error {
		var ids []bridge.GroupID
		for _, arg := range c.Args().Slice() {
			id, err := parseTalkGroup(c, arg)
			if err != nil {
				return err
			}
			ids = append(ids, id)
		}
		client, _, _, err := reach(c)
		if err != nil {
			return err
		}
		outcome, err := ask(c, client, ids)
		if err != nil {
			return err
		}
		return printResult(c, outcome, "%s", describeOutcome(outcome))
	}
}

func revokeCommand() *cli.Command {
	return &cli.Command{
		Name: "revoke", Usage: "take the floor from whoever is talking", ArgsUsage: "TALKGROUP",
		Description: "The talker stays off until it releases PTT. An emergency or an announcement needs --override.",
		Flags: selectionFlags("call",
			&cli.UintFlag{Name: "priority", Value: math.MaxUint8, Usage: "act with this `PRIORITY`, which must be above the talker's"},
			&cli.BoolFlag{Name: "override", Usage: "end the call whatever its rank; needs --reason"},
		),
		Before: wantSelection,
		Action: onTalkGroups(func(c *cli.Context, client api.Client, ids []bridge.GroupID) (api.Outcome, error) {
			return client.Revoke(c.Context, ids[0], api.Revocation{
				Selection: selection(c), Priority: new(bridge.Priority(c.Uint("priority"))), Override: c.Bool("override"), Reason: c.String("reason"),
			})
		}),
	}
}

func acknowledgeCommand() *cli.Command {
	return &cli.Command{
		Name: "acknowledge", Usage: "clear a talk group's emergencies", ArgsUsage: "TALKGROUP",
		Flags: selectionFlags("emergency"), Before: wantSelection,
		Action: onTalkGroups(func(c *cli.Context, client api.Client, ids []bridge.GroupID) (api.Outcome, error) {
			return client.Acknowledge(c.Context, ids[0], api.Acknowledgement{Selection: selection(c), Reason: c.String("reason")})
		}),
	}
}

func patchCommand() *cli.Command {
	return &cli.Command{
		Name: "patch", Usage: "join talk groups into one", ArgsUsage: "TALKGROUP TALKGROUP...",
		Description: "They share the floor and the settings of the first, until roipd unpatch. Patches that overlap merge.",
		Flags:       operatorFlags(),
		Before: func(c *cli.Context) error {
			if c.NArg() < 2 {
				return wrongCall(c, "name two or more talk groups")
			}
			return nil
		},
		Action: onTalkGroups(func(c *cli.Context, client api.Client, ids []bridge.GroupID) (api.Outcome, error) {
			return client.Patch(c.Context, ids...)
		}),
	}
}

func unpatchCommand() *cli.Command {
	return &cli.Command{
		Name: "unpatch", Usage: "take a talk group out of its patch", ArgsUsage: "TALKGROUP",
		Description: "Naming the first talk group of a patch parts them all.",
		Flags:       operatorFlags(), Before: wantArguments,
		Action: onTalkGroups(func(c *cli.Context, client api.Client, ids []bridge.GroupID) (api.Outcome, error) {
			return client.Unpatch(c.Context, ids[0])
		}),
	}
}

func describeOutcome(outcome api.Outcome) string {
	var lines []string
	for _, t := range outcome.Revoked {
		lines = append(lines, "revoked: "+describeTalker(t))
	}
	for _, e := range outcome.Acknowledged {
		lines = append(lines, "acknowledged: "+describeEmergency(e))
	}
	if len(outcome.Patched) > 0 {
		lines = append(lines, "patched: "+listGroups(outcome.Patched))
	}
	if len(outcome.Unpatched) > 0 {
		lines = append(lines, "unpatched: "+listGroups(outcome.Unpatched))
	}
	return strings.Join(lines, "\n")
}

func describeTalker(t api.Talker) string {
	text := heard{Source: t.Source, Alias: t.Alias, Emergency: t.Emergency}.talker() + " on " + oneLine(t.Member)
	if t.Announcement {
		text += " (announcement)"
	} else if t.Priority > 0 {
		text += fmt.Sprintf(" (priority %d)", t.Priority)
	}
	if t.Steady {
		text += " (steady)"
	}
	return text
}

func describeEmergency(e api.Emergency) string {
	return describeTalker(api.Talker{Member: e.Member, Source: e.Source, Alias: e.Alias})
}

func listGroups(ids []bridge.GroupID) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(ids), "[]"), " ", ", ")
}
