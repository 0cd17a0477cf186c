package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/cmd/roipd/internal/decode"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/cmd/roipd/internal/replay"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
)

// maxAirID is the highest talk group or radio ID that a radio link has room for.
const maxAirID = 1<<24 - 1

func talkerFlags(more ...cli.Flag) []cli.Flag {
	return append(more,
		&cli.UintFlag{Name: "source", Usage: "the talker's radio `ID`", DefaultText: "none"},
		&cli.StringFlag{Name: "alias", Usage: "the talker's `NAME`"},
		&cli.BoolFlag{Name: "emergency", Usage: "make it an emergency call"},
		jsonFlag(),
	)
}

func talker(c *cli.Context) bridge.CallInfo {
	return bridge.CallInfo{Source: bridge.RadioID(c.Uint("source")), Alias: c.String("alias"), Emergency: c.Bool("emergency")}
}

// wantRanges checks the numbers that the flags of several commands share, and then the arguments.
func wantRanges(c *cli.Context) error {
	for flag, most := range map[string]uint{"source": maxAirID, "tg": maxAirID, "talkgroup": maxAirID, "slot": 2, "port": 65535, "id": 1<<32 - 1} {
		if c.IsSet(flag) && (c.Uint(flag) == 0 || c.Uint(flag) > most) {
			return wrongCall(c, "--%s must be from 1 to %d", flag, most)
		}
	}
	if _, ok := codec.ParseFormat(c.String("codec")); c.IsSet("codec") && !ok {
		return wrongCall(c, "--codec must be pcmu, pcma, l16, opus, ambe or imbe")
	}
	return wantArguments(c)
}

func codecFlag() cli.Flag {
	return &cli.StringFlag{Name: "codec", Usage: "the `CODEC` of RTP: pcmu, pcma, l16, opus, ambe or imbe"}
}

func replayCommand() *cli.Command {
	return &cli.Command{
		Name: "replay", Usage: "play a capture, or a .wav, .ambe or .imbe file, into a rack as a repeater would", ArgsUsage: "FILE",
		Description: "Say where the rack is with -c, or with --to and the password. A capture goes in by the kind of link that it\n" +
			"was taken on and keeps its own IDs; a voice file goes in as a DMR repeater's call.",
		Flags: configFlags(talkerFlags(
			&cli.StringFlag{Name: "module", Usage: "with -c: play into the module of this `NAME`"},
			&cli.StringFlag{Name: "to", Aliases: []string{"master"}, Usage: "the module's `HOST:PORT`"},
			&cli.StringFlag{Name: "type", Usage: fmt.Sprintf("the `TYPE` of the module, one of %v", replay.Types)},
			&cli.StringFlag{Name: "password", EnvVars: []string{"ROIPD_PASSWORD"}, Usage: "the module's `PASSWORD`"},
			&cli.UintFlag{Name: "id", Value: replay.DefaultID, Usage: "the repeater's `ID`"},
			&cli.UintFlag{Name: "tg", Usage: "send to this radio talk `GROUP`", DefaultText: "as captured, or the module's first"},
			&cli.UintFlag{Name: "slot", Usage: "send on this DMR `SLOT`", DefaultText: "likewise"},
			&cli.UintFlag{Name: "port", Usage: "play the captured calls that went to this `PORT`", DefaultText: "that of the first call"},
			codecFlag(),
		)...),
		Before: wantRanges, Action: replayFile,
	}
}

func replayFile(c *cli.Context) error {
	path := c.Args().First()
	if c.IsSet("config") == c.IsSet("to") {
		return wrongCall(c, "say where the rack is, with either -c FILE or --to HOST:PORT")
	}
	if _, _, err := net.SplitHostPort(c.String("to")); c.IsSet("to") && err != nil {
		return wrongCall(c, "--to must be HOST:PORT")
	}
	var chosen decode.Result
	var protocol decode.Protocol
	if files.FormatOf(path) == 0 {
		if c.IsSet("source") || c.IsSet("alias") || c.IsSet("emergency") || path == "-" {
			return wrongCall(c, "a capture must be a file, and keeps its own talkers")
		}
		found, err := decodeCapture(c, "")
		if err != nil {
			return err
		}
		switch chosen = replay.Choose(found, uint16(c.Uint("port"))); {
		case len(chosen.Calls) > 0:
			protocol = chosen.Calls[0].Protocol
		case len(chosen.Messages) > 0:
			protocol = chosen.Messages[0].Protocol
		default:
			return fmt.Errorf("%s: no calls to play; roipd decode lists what it holds", path)
		}
	}
	log, flush, err := openLog(c)
	if err != nil {
		return err
	}
	defer flush()
	target, firstLeg, err := replayTarget(c, protocol, log)
	if err != nil {
		return err
	}
	asked := lmr.Address{TalkGroup: bridge.GroupID(c.Uint("tg")), Slot: lmr.Slot(c.Uint("slot"))}
	hasGroup := len(chosen.Calls) > 0 && chosen.Calls[0].Destination != 0 || len(chosen.Messages) > 0 || !target.NeedsGroup()
	if !hasGroup && cmp.Or(asked.TalkGroup, firstLeg.TalkGroup) == 0 {
		return wrongCall(c, "say which talk group to call with --tg")
	}
	in, err := files.Open(c.Context, path, terminal(c))
	if err != nil {
		return err
	}
	defer in.Close()
	if protocol == "" {
		return replayVoice(c, in, target, lmr.Address{
			TalkGroup: cmp.Or(asked.TalkGroup, firstLeg.TalkGroup), Slot: cmp.Or(asked.Slot, firstLeg.Slot),
		})
	}
	station, err := replay.Dial(c.Context, target)
	if err != nil {
		return err
	}
	defer station.Close()
	if err := station.Replay(c.Context, in, chosen, asked, firstLeg); err != nil {
		return err
	}
	if station.LeavesOutMessages && len(chosen.Calls) == 0 {
		return errors.New("the messages were not played: they go only into their own kind of link, without --tg or --slot")
	} else if station.LeavesOutMessages || c.Bool("json") {
		chosen.Messages = nil
	}
	return errors.Join(printCalls(c, chosen.Calls), printMessages(c, chosen.Messages))
}

func replayVoice(c *cli.Context, in *files.Input, target replay.Target, address lmr.Address) error {
	path := c.Args().First()
	voice, err := files.NewVoiceReader(in, files.FormatOf(path))
	if err != nil {
		return files.About(path, err)
	}
	station, err := replay.Dial(c.Context, target)
	if err != nil {
		return err
	}
	defer station.Close()
	frames, err := station.Speak(c.Context, voice, files.FormatOf(path), address, talker(c))
	if err != nil {
		return files.About(path, err)
	}
	return printResult(c, map[string]int{"frames": frames}, "played %.2f s into the %s at %s", seconds(frames), target.Type, target.Address)
}

func replayTarget(c *cli.Context, protocol decode.Protocol, log *slog.Logger) (target replay.Target, firstLeg lmr.Address, err error) {
	kind := cmp.Or(configs.ModuleType(c.String("type")), replay.NaturalType(protocol))
	if !slices.Contains(replay.Types, kind) {
		return target, firstLeg, wrongCall(c, "--type must be one of %v", replay.Types)
	}
	target = replay.Target{Type: kind, Address: c.String("to")}
	if c.IsSet("config") {
		site, config, err := loadRack(c)
		if err == nil {
			target, firstLeg, err = replay.FromConfig(site, config, c.String("module"), kind, bridge.GroupID(c.Uint("tg")))
		}
		if err != nil {
			return target, firstLeg, err
		}
	}
	format, _ := codec.ParseFormat(c.String("codec"))
	target.Password, target.Format = cmp.Or(c.String("password"), target.Password), cmp.Or(format, target.Format)
	target.ID, target.Log = uint32(c.Uint("id")), log
	if target.Password == "" && target.NeedsPassword() {
		err = wrongCall(c, "a %s needs --password, or ROIPD_PASSWORD in the environment", target.Type)
	}
	return target, firstLeg, err
}
