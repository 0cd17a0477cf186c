package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack"
	"github.com/roipd/roipd/rack/api"
)

const (
	// installedConfig is where the commands that operate a rack look unless they are told.
	installedConfig = "/etc/roipd/roipd.yaml"
)

func operatorFlags(more ...cli.Flag) []cli.Flag {
	return configFlags(append([]cli.Flag{
		&cli.StringFlag{Name: "url", Usage: "ask the rack at this `URL`, with the token in ROIPD_TOKEN"}, jsonFlag(),
	}, more...)...)
}

// localClients returns a client for each rack that the flags may mean and that has run on this server.
func localClients(c *cli.Context) ([]api.Client, error) {
	if _, missing := os.Stat(installedConfig); !c.IsSet("config") && missing == nil {
		_ = c.Set("config", installedConfig) // the flag exists
	}
	path := c.String("config")
	site, err := configs.Load(path)
	var clients []api.Client
	if err == nil {
		if clients, err = clientsOf(c, site); err == nil {
			return clients, nil
		}
	}
	if clients = rack.StartedFrom(path, c.String("rack")); len(clients) > 0 {
		if site == nil {
			warn(c, `%s has errors, which "roipd check" lists`, path)
		}
		return clients, nil
	}
	if site == nil {
		_, err = loadSite(c) // which prints the problems
	}
	return nil, err
}

func clientsOf(c *cli.Context, site *configs.Site) (clients []api.Client, err error) {
	racks := site.Racks
	if c.IsSet("rack") {
		config, err := site.Rack(c.String("rack"))
		if err != nil {
			return nil, usageError{err}
		}
		racks = []configs.Rack{*config}
	}
	for i := range racks {
		if client, missing := rack.Local(&racks[i]); missing == nil {
			clients = append(clients, client)
		} else {
			err = cmp.Or(err, missing)
		}
	}
	if len(clients) > 0 {
		return clients, nil
	}
	return nil, err
}

// reach returns the first rack that answers, and how many could have been meant.
func reach(c *cli.Context) (client api.Client, status api.Status, choices int, err error) {
	clients := []api.Client{{URL: c.String("url"), Token: os.Getenv("ROIPD_TOKEN")}}
	if !c.IsSet("url") {
		if clients, err = localClients(c); err != nil {
			return client, status, 0, err
		}
	} else if clients[0].Token == "" {
		return client, status, 0, wrongCall(c, `--url needs a token in ROIPD_TOKEN; "roipd login" prints one, and so does "roipd token" on that rack`)
	}
	for _, client = range clients {
		if status, err = client.Status(c.Context); err == nil {
			return client, status, len(clients), nil
		}
	}
	if !errors.As(err, new(api.Error)) {
		err = fmt.Errorf("no rack answers; is it running? (%w)", err)
	}
	return client, status, 0, err
}

func tokenCommand() *cli.Command {
	return &cli.Command{
		Name: "token", Usage: "print the token that this server's rack wants for its API", Before: wantArguments,
		Flags: configFlags(jsonFlag()),
		Action: func(c *cli.Context) error {
			clients, err := localClients(c)
			if err != nil {
				return err
			} else if len(clients) > 1 {
				return wrongCall(c, "several racks run on this server; choose with --rack")
			}
			return printResult(c, map[string]string{"url": clients[0].URL, "token": clients[0].Token}, "%s", clients[0].Token)
		},
	}
}

func statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", Usage: "show racks, links, modules, talk groups, who is talking, and alarms", Before: wantArguments,
		Flags: operatorFlags(),
		Action: func(c *cli.Context) error {
			_, status, _, err := reach(c)
			if err != nil {
				return err
			}
			return printResult(c, status, "%s", describeStatus(status))
		},
	}
}

func describeStatus(status api.Status) string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(format string, args ...any) { _, _ = fmt.Fprintf(table, format+"\n", args...) }
	homes := map[string]int{}
	for _, g := range status.TalkGroups {
		homes[g.Home]++
	}
	row("RACK\tSTATE\tHOMES\tCONFIG")
	for _, r := range status.Racks {
		if r.Name == status.Rack {
			r.State += " (asked)"
		}
		row("%s\t%s\t%d\trevision %d", r.Name, r.State, homes[r.Name], r.Revision)
	}
	if len(status.Links) > 0 {
		row("\nLINK TO\tSTATE\tPATH\tROUND TRIP\tLOSS OUT/IN\tKBIT/S OUT/IN")
	}
	for i := range status.Links {
		for _, line := range describeLink(&status.Links[i]) {
			row("%s", line)
		}
	}
	if len(status.Modules) > 0 {
		row("\nMODULE\tRACK\tSTATE\tPEERS\tREASON")
	}
	for _, m := range status.Modules {
		row("%s\t%s\t%s\t%d\t%s", m.Name, m.Rack, m.State, m.Peers, oneLine(m.Reason))
	}
	row("\nTALK GROUP\tNAME\tHOME\tSTANDBY\tLEGS ON\tTALKING")
	for _, g := range status.TalkGroups {
		var legs []string
		for _, leg := range g.Legs {
			legs = append(legs, cmp.Or(leg.Serving, "none"))
		}
		var talkers []string
		for _, t := range g.Talkers {
			talkers = append(talkers, describeTalker(t))
		}
		if g.Queued > 0 {
			talkers = append(talkers, fmt.Sprintf("%d waiting", g.Queued))
		}
		talker := cmp.Or(strings.Join(talkers, "; "), "-")
		row("%d\t%s\t%s\t%s\t%s\t%s", g.ID, oneLine(g.Name), cmp.Or(g.Home, "-"), cmp.Or(g.Standby, "-"), cmp.Or(strings.Join(legs, ","), "-"), talker)
	}
	for i, patch := range status.Patches {
		if i == 0 {
			row("")
		}
		row("PATCH  %s", listGroups(patch.TalkGroups))
	}
	for i, alarm := range status.Alarms {
		if i == 0 {
			row("")
		}
		row("ALARM  %s", oneLine(alarm.Text))
	}
	_ = table.Flush() // it writes to memory
	return strings.TrimRight(text.String(), "\n")
}

// describeLink returns a row for the link, and one for each direct path unless the only one is in use.
func describeLink(l *api.Link) []string {
	state, trip, loss := "down", "-", "-"
	if l.Up {
		state = fmt.Sprint("up, version ", l.Version) + wordIf(l.Spare, "spare") + wordIf(l.Metered, "metered") + wordIf(l.Thin, "thin")
	}
	if l.Up && l.Version > 1 {
		trip, loss = milliseconds(l.RoundTripSeconds), fmt.Sprintf("%.1f%% / %.1f%%", 100*l.LossOut, 100*l.LossIn)
	}
	rows := []string{fmt.Sprintf("%s\t%s\t%s\t%s\t%s\t%.0f / %.0f", l.Rack, state, cmp.Or(l.Path, "-"), trip, loss, l.SendRate/1000, l.ReceiveRate/1000)}
	if len(l.Paths) == 1 && l.Paths[0].To == l.Path {
		return rows
	}
	for _, p := range l.Paths {
		state, trip = "fails", "-"
		if p.Works {
			state, trip = "works", milliseconds(p.RoundTripSeconds)
		}
		state += wordIf(p.Metered, "metered") + wordIf(p.Learnt, "learnt")
		rows = append(rows, fmt.Sprintf("\t%s\t%s from address %d\t%s\t-\t-", state, p.To, p.From, trip))
	}
	return rows
}

func milliseconds(seconds float64) string { return fmt.Sprintf("%.1f ms", 1000*seconds) }

func wordIf(applies bool, word string) string {
	if applies {
		return ", " + word
	}
	return ""
}

// oneLine keeps text from breaking a table, or steering a terminal.
func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r >= 0x7F && r < 0xA0 {
			return ' '
		}
		return r
	}, text)
}
