package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/rack/api"
)

func peersCommand() *cli.Command {
	return &cli.Command{
		Name: "peers", Usage: "show the repeaters, hotspots, gateways and servers on every rack", Before: wantArguments,
		Description: "--json also has what each has said of itself.",
		Flags:       operatorFlags(),
		Action: onRack(func(c *cli.Context, client api.Client) error {
			peers, missing, err := client.Peers(c.Context)
			if err != nil {
				return err
			}
			warnMissing(c, missing)
			return printResult(c, peers, "%s", describePeers(peers))
		}),
	}
}

func describePeers(peers []api.Peer) string {
	rows := []string{"MODULE\tRACK\tID\tCALLSIGN\tADDRESS\tSTATE\tSINCE\tLAST HEARD\tLOSS\tJITTER\tBER\tRSSI\tNOTES"}
	for i := range peers {
		p := &peers[i]
		rows = append(rows, tableRow(p.Module, p.Rack, unlessZero(p.ID), p.Callsign, p.Address, p.State, localTime(p.Since), localTime(p.LastHeard),
			ifKnown("%.1f %%", p.Loss), ifKnown("%.0f ms", p.Jitter), ifKnown("%.1f %%", p.BER), ifKnown("%d dBm", p.RSSI), peerNotes(p)))
	}
	return columns(rows)
}

func peerNotes(p *api.Peer) string {
	notes := []string{p.Name, p.Cause}
	if p.Duplicate != "" {
		notes = append(notes, "the repeater at "+p.Duplicate+" has the same ID")
	}
	if !p.AllTalkGroups {
		var groups []string
		for _, g := range p.TalkGroups {
			groups = append(groups, strings.TrimSuffix(fmt.Sprintf("tg%d/ts%d", g.TalkGroup, g.Slot), "/ts0"))
		}
		notes = append(notes, "gets "+cmp.Or(listNames(groups), "no talk group"))
	}
	for _, slot := range p.UnlinkedSlots {
		notes = append(notes, fmt.Sprintf("slot %d is not linked", slot))
	}
	if p.Partner {
		notes = append(notes, "a module of this site")
	}
	notes = append(notes, p.Activity, p.About.Location, p.About.Description)
	return strings.Join(slices.DeleteFunc(notes, func(note string) bool { return note == "" }), "; ")
}

func kickCommand() *cli.Command {
	return &cli.Command{
		Name: "kick", Usage: "log a repeater or a gateway out of a module", ArgsUsage: "MODULE PEER", Before: wantArguments,
		Description: "PEER is its ID, or else its address or callsign. It may log in again, unless the config keeps it out.",
		Flags:       operatorFlags(),
		Action: onRack(func(c *cli.Context, client api.Client) error {
			module, peer := c.Args().Get(0), c.Args().Get(1)
			if err := client.LogOutPeer(c.Context, module, peer); err != nil {
				return err
			}
			return printResult(c, map[string]string{"module": module, "peer": peer}, "%s is logged out of module %s", peer, module)
		}),
	}
}

func refusalsCommand() *cli.Command {
	return &cli.Command{
		Name: "refusals", Usage: "show the latest unmapped calls, wrong passwords and barred radios, on every rack", Before: wantArguments,
		Flags: operatorFlags(),
		Action: onRack(func(c *cli.Context, client api.Client) error {
			refusals, missing, err := client.Refusals(c.Context)
			if err != nil {
				return err
			}
			warnMissing(c, missing)
			return printResult(c, refusals, "%s", describeRefusals(refusals))
		}),
	}
}

func describeRefusals(refusals []api.Refusal) string {
	rows := []string{"LAST\tTIMES\tKIND\tRACK\tTHROUGH\tTO\tSLOT\tRADIO\tREPEATER\tADDRESS"}
	for _, r := range refusals {
		to := unlessZero(cmp.Or(r.TG, r.TalkGroup))
		if r.Called != 0 {
			to = fmt.Sprint("radio ", r.Called)
		}
		rows = append(rows, tableRow(localTime(r.Last), strconv.Itoa(r.Count), r.Kind, r.Rack, cmp.Or(r.Module, r.Member), to,
			unlessZero(r.Slot), unlessZero(r.Radio), unlessZero(r.Peer), r.Address))
	}
	return columns(rows)
}

// tableRow is for columns. An empty cell is shown as a dash.
func tableRow(cells ...string) string {
	for i, cell := range cells {
		cells[i] = cmp.Or(oneLine(cell), "-")
	}
	return strings.Join(cells, "\t")
}

func unlessZero[Number ~int | ~uint32](n Number) string {
	if n == 0 {
		return ""
	}
	return fmt.Sprint(n)
}

func ifKnown[Number int | float64](format string, figure *Number) string {
	if figure == nil {
		return ""
	}
	return fmt.Sprintf(format, *figure)
}

func localTime(at time.Time) string {
	if at.IsZero() {
		return ""
	}
	return at.Local().Format(time.DateTime)
}
