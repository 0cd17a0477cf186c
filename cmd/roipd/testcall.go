package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/rack/api"
)

func testCallCommand() *cli.Command {
	return &cli.Command{
		Name: "test-call", Usage: "send speech or a tone to one leg of a talk group", ArgsUsage: "TALKGROUP",
		Description: "Without --tone or --wav, a built-in voice counts to five. Any talker takes the floor from a test call.",
		Flags: operatorFlags(
			&cli.StringFlag{Name: "leg", Usage: "the leg that has the module or the member of this `NAME`, through the module that serves it"},
			&cli.StringFlag{Name: "module", Usage: "go through the module of this `NAME`, even if it is a spare"},
			&cli.IntFlag{Name: "tone", Usage: "send a tone of so many `HZ`", DefaultText: "none"},
			&cli.DurationFlag{Name: "for", Value: 3 * time.Second, Usage: "how long the tone lasts"},
			&cli.StringFlag{Name: "wav", Usage: "say this `FILE`, of up to 30 s"},
		),
		Before: wantTestCall, Action: sendTestCall,
	}
}

func wantTestCall(c *cli.Context) error {
	switch {
	case c.IsSet("tone") && c.IsSet("wav"):
		return wrongCall(c, "choose --tone or --wav")
	case c.IsSet("tone") && (c.Int("tone") < api.MinTestTone || c.Int("tone") > api.MaxTestTone):
		return wrongCall(c, "--tone must be from %d to %d", api.MinTestTone, api.MaxTestTone)
	case c.IsSet("for") && !c.IsSet("tone"):
		return wrongCall(c, "--for needs --tone")
	case c.Duration("for") < 100*time.Millisecond || c.Duration("for") > api.MaxTestSeconds*time.Second:
		return wrongCall(c, "--for must be from 100ms to %ds", api.MaxTestSeconds)
	}
	return wantArguments(c)
}

func sendTestCall(c *cli.Context) error {
	id, err := parseTalkGroup(c, c.Args().First())
	if err != nil {
		return err
	}
	asked := api.TestCall{Leg: c.String("leg"), Module: c.String("module"), ToneHz: c.Int("tone")}
	if c.IsSet("tone") {
		asked.Seconds = c.Duration("for").Seconds()
	} else if c.IsSet("wav") {
		if asked.WAV, err = readTestWAV(c.String("wav")); err != nil {
			return err
		}
	}
	client, _, _, err := reach(c)
	if err != nil {
		return err
	}
	started, err := client.TestCall(c.Context, id, asked)
	if err != nil {
		return err
	}
	return printResult(c, started, "call %s: %.1f s to %s on rack %s\nWhen it has ended, this tells what was sent: roipd why %[1]s",
		started.Call, started.Seconds, oneLine(started.Member), oneLine(started.Rack))
}

func readTestWAV(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close() //nolint:errcheck // only read
	data, err := io.ReadAll(io.LimitReader(file, api.MaxTestWAV+1))
	switch {
	case err != nil:
		return nil, err
	case len(data) == 0:
		return nil, fmt.Errorf("%s is empty", path)
	case len(data) > api.MaxTestWAV:
		return nil, fmt.Errorf("%s is larger than %d MiB; roipd convert makes it smaller", path, api.MaxTestWAV>>20)
	}
	return data, nil
}
