package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack"
)

func configFlags(more ...cli.Flag) []cli.Flag {
	return append([]cli.Flag{
		&cli.StringFlag{Name: "config", Aliases: []string{"c"}, Usage: "the site's config `FILE`", TakesFile: true},
		&cli.StringFlag{Name: "rack", Usage: "the rack's `NAME`, if the site has several"},
	}, more...)
}

// loadSite prints a file's problems in the form that editors can jump to.
func loadSite(c *cli.Context) (*configs.Site, error) {
	if c.String("config") == "" {
		return nil, wrongCall(c, "name the config file with -c")
	}
	site, err := configs.Load(c.String("config"))
	if problems := (configs.Problems{}); errors.As(err, &problems) {
		if c.Command.Name == "check" && c.Bool("json") {
			return nil, errors.Join(errReported, printResult(c, checked{Problems: problems}, ""))
		}
		_, _ = fmt.Fprintln(c.App.ErrWriter, problems)
		return nil, errReported
	}
	return site, err
}

func loadRack(c *cli.Context) (*configs.Site, *configs.Rack, error) {
	site, err := loadSite(c)
	if err != nil {
		return nil, nil, err
	}
	name := c.String("rack")
	if name == "" && c.Command.Name != "run" {
		name = likelyRack(site, cmp.Or(c.String("module"), c.Args().First()))
	}
	config, err := site.Rack(name)
	if err != nil {
		return nil, nil, usageError{err}
	}
	return site, config, nil
}

// likelyRack is the one that has the module, or else the first: any rack of a cluster carries any talk group.
func likelyRack(site *configs.Site, module string) string {
	i := slices.IndexFunc(site.Racks, func(r configs.Rack) bool {
		return slices.ContainsFunc(r.Modules, func(m configs.Module) bool { return string(m.Name) == module })
	})
	return string(site.Racks[max(i, 0)].Name)
}

type checked struct {
	OK       bool             `json:"ok"`
	Problems configs.Problems `json:"problems"`
}

func checkCommand() *cli.Command {
	return &cli.Command{
		Name: "check", Usage: "check a config file, and name every error in it", Before: wantArguments,
		Flags: configFlags(jsonFlag()),
		Action: func(c *cli.Context) error {
			site, err := loadSite(c)
			if err == nil && c.IsSet("rack") {
				_, _, err = loadRack(c)
			}
			if err == nil {
				err = checkWiring(c, site)
			}
			if err != nil {
				return err
			}
			modules := 0
			for _, r := range site.Racks {
				modules += len(r.Modules)
			}
			return printResult(c, checked{OK: true, Problems: configs.Problems{}}, "%s: ok (%s, %s, %s)", c.String("config"),
				plural(len(site.Racks), "rack"), plural(modules, "module"), plural(len(site.TalkGroups), "talk group"))
		},
	}
}

func plural(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", count, noun)
}

// keyFlag takes a file, since other users of the host can read a command line.
func keyFlag() cli.Flag {
	return &cli.StringFlag{Name: "srtp-key-file", Usage: "the `FILE` that holds the entry's SRTP key", DefaultText: "with -c, its srtp_key", TakesFile: true}
}

// chooseKey returns the key of keyFlag, or else that of the config.
func chooseKey(c *cli.Context, configured rtp.Key) (rtp.Key, error) {
	if !c.IsSet("srtp-key-file") {
		return configured, nil
	}
	text, err := os.ReadFile(c.String("srtp-key-file"))
	if err != nil {
		return rtp.Key{}, err
	}
	key, err := rtp.ParseKey(strings.TrimSpace(string(text)))
	if err != nil {
		return key, fmt.Errorf("%s: %w", c.String("srtp-key-file"), err)
	}
	return key, nil
}

func streamFlags(more ...cli.Flag) []cli.Flag {
	return configFlags(append([]cli.Flag{
		&cli.UintFlag{Name: "talkgroup", Aliases: []string{"t"}, Usage: "the talk group's `ID`, if several send RTP", DefaultText: "none"},
		&cli.StringFlag{Name: "send", Usage: "the destination's `[HOST:]PORT`, if the talk group has several"},
	}, more...)...)
}

// chooseStream finds the one RTP destination in the config that the flags mean.
func chooseStream(c *cli.Context) (rack.Stream, error) {
	site, config, err := loadRack(c)
	if err != nil {
		return rack.Stream{}, err
	}
	all := rack.Streams(site, config)
	matching := slices.DeleteFunc(slices.Clone(all), func(s rack.Stream) bool {
		return c.IsSet("talkgroup") && s.TalkGroup != bridge.GroupID(c.Uint("talkgroup")) ||
			c.IsSet("send") && s.To != c.String("send") && !strings.HasSuffix(s.To, ":"+c.String("send"))
	})
	switch {
	case len(all) == 0:
		return rack.Stream{}, fmt.Errorf("%s: no talk group has an rtp entry with send", c.String("config"))
	case len(matching) == 0:
		return rack.Stream{}, usageError{fmt.Errorf("no RTP is sent there; choose one of:%s", listStreams(all))}
	case matching[0].TalkGroup != matching[len(matching)-1].TalkGroup:
		return rack.Stream{}, usageError{fmt.Errorf("choose one of:%s", listStreams(matching))}
	case len(matching) > 1:
		warn(c, "using %s; the others are:%s", matching[0].To, listStreams(matching[1:]))
	}
	return matching[0], nil
}

func listStreams(streams []rack.Stream) string {
	const most = 20
	var list strings.Builder
	for _, s := range streams[:min(len(streams), most)] {
		fmt.Fprintf(&list, "\n  --talkgroup %d --send %s   (%q)", s.TalkGroup, s.To, s.Name)
	}
	if len(streams) > most {
		fmt.Fprintf(&list, "\n  and %d more", len(streams)-most)
	}
	return list.String()
}

func sdpCommand() *cli.Command {
	return &cli.Command{
		Name: "sdp", Usage: "print the SDP file that a player needs to hear a talk group, with its SRTP key", Before: wantArguments,
		Flags: streamFlags(jsonFlag()),
		Action: func(c *cli.Context) error {
			stream, err := chooseStream(c)
			if err != nil {
				return err
			}
			description, err := rtp.Describe(stream.Options, stream.Name, stream.To)
			if err != nil {
				return err
			}
			return printResult(c, map[string]any{"talkgroup": stream.TalkGroup, "send": stream.To, "sdp": description},
				"%s", strings.TrimSuffix(description, "\n"))
		},
	}
}
