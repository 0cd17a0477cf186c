package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/cmd/roipd/internal/bench"
	"github.com/roipd/roipd/cmd/roipd/internal/demo"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/codec"
)

// maxBenchFrames is as much of a speech file as is read: five minutes.
const maxBenchFrames = 15000

// rampPerCall is slow enough that the cost of starting calls does not decide how many a rack admits.
const rampPerCall = 5 * time.Millisecond

func runBench(c *cli.Context) error {
	if err := wantRanges(c); err != nil {
		return err
	}
	load := &bench.Load{
		Calls: c.Int("calls"), From: bench.Link(c.String("from")), To: bench.Link(c.String("to")), Listeners: c.Int("listeners"),
		Emergencies: c.Int("emergencies"), Idle: c.Int("idle"), Junk: c.Int("junk"),
		Ramp: c.Duration("ramp"), Duration: c.Duration("duration"), Length: c.Duration("length"),
	}
	if !c.IsSet("ramp") {
		load.Ramp = max(time.Duration(load.Calls)*rampPerCall, time.Second)
	}
	load.Codec, _ = codec.ParseFormat(c.String("codec"))
	if err := load.Check(); err != nil {
		return wrongCall(c, "%v", err)
	}
	server, err := benchServer(c)
	if err != nil {
		return err
	}
	if _, isGiven := server.(bench.Given); !isGiven {
		if isDone, err := runIsolated(c); isDone {
			return err
		}
	}
	var cores bench.Cores
	if c.IsSet("cores") {
		if cores, err = bench.SplitCores(c.Int("cores")); err != nil {
			return err
		}
	}
	if load.Speech, err = benchSpeech(c); err != nil {
		return err
	}
	report, err := bench.Run(c.Context, server, load, cores)
	if err != nil {
		return err
	}
	return printResult(c, report, "%s", report)
}

// runIsolated runs the command again in a network namespace, unless this is that run or the system allows none.
func runIsolated(c *cli.Context) (isDone bool, err error) {
	again, err := bench.Isolated(c.Context)
	if again == nil || err != nil {
		return err != nil, err
	}
	if again.Stdin, again.Stdout, again.Stderr = os.Stdin, c.App.Writer, c.App.ErrWriter; again.Start() != nil {
		return false, nil //nolint:nilerr // the run takes place here instead
	}
	if err = again.Wait(); err != nil && again.ProcessState.Exited() {
		err = errReported
	}
	return true, err
}

func benchServer(c *cli.Context) (bench.Server, error) {
	name := c.String("server")
	address, err := netip.ParseAddrPort(name)
	isGiven := err == nil && address.Addr().Is4() && address.Port() != 0
	switch {
	case (c.IsSet("profile") || c.IsSet("max-cpu")) && name != "roipd":
		return nil, wrongCall(c, "--profile and --max-cpu are only for --server roipd")
	case c.Int("max-cpu") < 0 || c.Int("max-cpu") > 100:
		return nil, wrongCall(c, "--max-cpu must be from 0 to 100")
	case c.IsSet("pid") && (!isGiven || c.Int("pid") < 1):
		return nil, wrongCall(c, "--pid is the process of a --server that is given by its address")
	case isGiven:
		return bench.Given{Address: address, Password: c.String("password"), Process: bench.Process{ID: c.Int("pid")}}, nil
	}
	program, err := os.Executable()
	rack := bench.Rack{Command: []string{program, "run"}}
	if c.IsSet("profile") {
		rack.Command = []string{program, "bench", "rack", "--profile", c.String("profile")}
	}
	if c.IsSet("max-cpu") {
		rack.Keys = []string{fmt.Sprintf("overload: {max_cpu: %d}", c.Int("max-cpu"))}
	}
	for _, server := range []bench.Server{rack, bench.RTPEngine{}, bench.Janus{}, bench.Loop{}} {
		if server.String() == name {
			return server, err
		}
	}
	return nil, wrongCall(c, "--server must be roipd, rtpengine, janus, sendmmsg, or an IPv4 address and a port")
}

func benchSpeech(c *cli.Context) (speech []byte, err error) {
	path, source := c.String("speech"), io.Reader(bytes.NewReader(demo.Speech()))
	if path != "" {
		in, err := files.Open(c.Context, path, nil)
		if err != nil {
			return nil, err
		}
		defer in.Close()
		source = in
	}
	voice, err := files.NewVoiceReader(source, codec.L16)
	for err == nil && voice.Frames < maxBenchFrames {
		var frame []byte
		frame, err = voice.Next()
		speech = append(speech, frame...)
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return speech, files.About(path, err)
}
