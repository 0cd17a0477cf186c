package main

import (
	"cmp"
	"errors"
	"net/netip"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/client"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/cmd/roipd/internal/replay"
	"github.com/roipd/roipd/codec"
)

func talkCommand() *cli.Command {
	return &cli.Command{
		Name: "talk", Usage: "say a WAV file, or standard input (-), to a talk group", ArgsUsage: "FILE",
		Description: "Standard input is a WAV, or with --raw bare 8 kHz mono samples, signed 16-bit little-endian.",
		Flags: configFlags(talkerFlags(
			&cli.UintFlag{Name: "talkgroup", Aliases: []string{"t"}, Usage: "with -c: the talk group's `ID`", DefaultText: "the first that listens"},
			&cli.StringFlag{Name: "to", Usage: "the `HOST:PORT` of the rack's rtp entry"},
			codecFlag(),
			&cli.BoolFlag{Name: "raw", Usage: "the input is bare samples"},
			&cli.BoolFlag{Name: "no-repair", Usage: "do not offer lost packets again, nor wait to hear that all arrived"},
		)...),
		Before: wantRanges, Action: talk,
	}
}

func talkOptions(c *cli.Context) (client.Options, error) {
	format, _ := codec.ParseFormat(c.String("codec"))
	options := client.Options{Rack: c.String("to"), Format: format, NoRepair: c.Bool("no-repair")}
	if c.IsSet("config") == c.IsSet("to") {
		return options, wrongCall(c, "say where the rack is, with either -c FILE or --to HOST:PORT")
	}
	if c.IsSet("config") {
		site, config, err := loadRack(c)
		if err != nil {
			return options, err
		}
		target, _, err := replay.FromConfig(site, config, "", replay.RTP, bridge.GroupID(c.Uint("talkgroup")))
		if err != nil {
			return options, err
		}
		options.Rack, options.Format = target.Address, cmp.Or(format, target.Format)
	}
	options.Listen = link.Reaching(netip.MustParseAddrPort("127.0.0.1:0"), options.Rack)
	return options, nil
}

func talk(c *cli.Context) error {
	options, err := talkOptions(c)
	if err != nil {
		return err
	}
	path := c.Args().First()
	in, err := files.Open(c.Context, path, terminal(c))
	if err != nil {
		return err
	}
	defer in.Close()
	voice := files.NewSampleReader(in)
	if !c.Bool("raw") {
		if voice, err = files.NewVoiceReader(in, codec.L16); err != nil {
			return files.About(path, err)
		}
	}
	log, flush, err := openLog(c)
	if err != nil {
		return err
	}
	defer flush()
	options.Log = log
	member, err := client.Open(options)
	if err != nil {
		return err
	}
	defer member.Close()
	if err := member.Talk(c.Context, talker(c), voice); errors.Is(err, client.ErrUnconfirmed) {
		return errors.New("the call was sent, but " + options.Rack + " did not confirm it; is the rack running, and does it allow this host?")
	} else if err != nil {
		return files.About(path, err)
	}
	return printResult(c, map[string]int{"frames": voice.Frames}, "said %.2f s to %s", seconds(voice.Frames), options.Rack)
}
