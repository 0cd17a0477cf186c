package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/client"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/cmd/roipd/internal/microphone"
	"github.com/roipd/roipd/cmd/roipd/internal/replay"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
)

func talkCommand() *cli.Command {
	return &cli.Command{
		Name: "talk", Usage: "say a WAV file, standard input (-) or the microphone (--mic) to a talk group", ArgsUsage: "FILE",
		Description: "Standard input is a WAV, or with --raw bare 8 kHz mono samples, signed 16-bit little-endian.",
		Flags: configFlags(talkerFlags(
			&cli.UintFlag{Name: "talkgroup", Aliases: []string{"t"}, Usage: "with -c: the talk group's `ID`", DefaultText: "the first that listens"},
			&cli.StringFlag{Name: "to", Usage: "the `HOST:PORT` of the rack's rtp entry"},
			codecFlag(), keyFlag(),
			&cli.BoolFlag{Name: "mic", Usage: "talk into the microphone, in place of FILE, until Enter or Ctrl-C"},
			&cli.StringFlag{Name: "device", Usage: "with --mic: record from this ALSA `DEVICE`"},
			&cli.DurationFlag{Name: "for", Usage: "with --mic: end the call after this long", DefaultText: "never"},
			&cli.BoolFlag{Name: "floor", Usage: "ask for the floor, and keep what is said until it is granted", DefaultText: "with -c, if the entry has ptt: floor"},
			&cli.BoolFlag{Name: "announce", Usage: "make it an announcement, which nobody can interrupt; the entry needs may_announce"},
			&cli.BoolFlag{Name: "raw", Usage: "the input is bare samples"},
			&cli.BoolFlag{Name: "no-repair", Usage: "do not offer lost packets again, nor wait to hear that all arrived"},
		)...),
		Before: wantVoice, Action: talk,
	}
}

func talkOptions(c *cli.Context) (_ client.Options, err error) {
	format, _ := codec.ParseFormat(c.String("codec"))
	options := client.Options{Rack: c.String("to"), Format: format, NoRepair: c.Bool("no-repair"), Floor: c.Bool("floor")}
	options.Queued = func(position int) {
		if position > 0 {
			warn(c, "waiting for the floor: number %d in the queue", position)
		} else {
			warn(c, "the floor is granted")
		}
	}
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
		entry := entryAt(site, config, target.Address)
		if options.SRTP = entry.Key(); !c.IsSet("floor") {
			options.Floor = entry.PTT == "floor"
		}
	}
	options.Listen = link.Reaching(netip.MustParseAddrPort("127.0.0.1:0"), options.Rack)
	options.SRTP, err = chooseKey(c, options.SRTP)
	return options, err
}

// entryAt returns the rtp entry at an address, or an empty one.
func entryAt(site *configs.Site, rack *configs.Rack, address string) *configs.RTP {
	for _, g := range site.TalkGroups {
		for _, entry := range g.RTP {
			if entry.Listen.IsSet() && replay.Reachable(entry.Listen.On(rack)).String() == address {
				return &entry
			}
		}
	}
	return &configs.RTP{}
}

func callOf(c *cli.Context) bridge.CallInfo {
	call := talker(c)
	call.Broadcast = c.Bool("announce")
	return call
}

func wantVoice(c *cli.Context) error {
	switch mic := c.Bool("mic"); {
	case mic && (c.NArg() > 0 || c.IsSet("raw")):
		return wrongCall(c, "--mic takes no FILE and no --raw")
	case !mic && (c.IsSet("device") || c.IsSet("for")):
		return wrongCall(c, "--device and --for go with --mic")
	case c.Duration("for") < 0:
		return wrongCall(c, "--for must not be negative")
	case mic:
		c.Command.ArgsUsage = ""
	}
	return wantRanges(c)
}

func talk(c *cli.Context) error {
	options, err := talkOptions(c)
	if err != nil {
		return err
	}
	log, flush, err := openLog(c)
	if err != nil {
		return err
	}
	defer flush()
	options.Log, options.Network = log, networkOf(c)
	member, err := client.Open(options)
	if err != nil {
		return err
	}
	defer member.Close()
	say := sayFile
	if c.Bool("mic") {
		say = sayLive
	}
	frames, err := say(c, member)
	if errors.Is(err, client.ErrUnconfirmed) {
		return errors.New("the call was sent, but " + options.Rack + " did not confirm it; is the rack running, does it allow this host, and is the SRTP key the same?")
	} else if err != nil {
		return err
	}
	return printResult(c, map[string]int{"frames": frames}, "said %.2f s to %s", seconds(frames), options.Rack)
}

func sayFile(c *cli.Context, member *client.Client) (frames int, err error) {
	path := c.Args().First()
	in, err := files.Open(c.Context, path, terminal(c))
	if err != nil {
		return 0, err
	}
	defer in.Close()
	voice := files.NewSampleReader(in)
	if !c.Bool("raw") {
		if voice, err = files.NewVoiceReader(in, codec.L16); err != nil {
			return 0, files.About(path, err)
		}
	}
	err = member.Talk(c.Context, callOf(c), namedVoice{voice, path})
	return voice.Frames, err
}

// namedVoice puts the file's name on its own errors, and so not on those of the call.
type namedVoice struct {
	client.Microphone
	path string
}

func (v namedVoice) Read(frame *codec.Samples) error {
	return files.About(v.path, v.Microphone.Read(frame))
}

// sayLive takes Enter or an interrupt as the release of PTT, and so ends the call properly.
func sayLive(c *cli.Context, member *client.Client) (frames int, err error) {
	held, release := context.WithCancel(c.Context)
	defer release()
	voice, err := microphone.Open(held, c.String("device"), c.Duration("for"))
	if err != nil {
		return 0, fmt.Errorf("%w (--device chooses another microphone)", err)
	}
	defer voice.Close()
	go func() {
		if _, err := bufio.NewReader(os.Stdin).ReadSlice('\n'); err == nil {
			release()
		}
	}()
	warn(c, "talk now; Enter or Ctrl-C ends the call")
	err = member.Talk(context.WithoutCancel(c.Context), callOf(c), voice)
	return voice.Frames, err
}
