package main

import (
	"errors"
	"os"
	"runtime/pprof"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/cmd/roipd/internal/bench"
)

func benchCommand() *cli.Command {
	return &cli.Command{
		Name: "bench", Usage: "put calls on a rack, and report loss, delay, CPU and memory", Action: runBench,
		Description: "It starts a rack of its own on loopback, with a talk group for each call, and checks every frame that comes out.",
		Flags: []cli.Flag{
			&cli.IntFlag{Name: "calls", Value: 100, Usage: "make this `NUMBER` of calls at once"},
			&cli.StringFlag{Name: "from", Value: string(bench.DMR), Usage: "the talkers' `LINK`: dmr, ipsc, openbridge, p25 or rtp"},
			&cli.StringFlag{Name: "to", Value: string(bench.RTP), Usage: "the listeners' `LINK`: dmr, ipsc, p25 or rtp"},
			&cli.IntFlag{Name: "listeners", Value: 1, Usage: "the `NUMBER` that hear each call"},
			codecFlag(),
			&cli.IntFlag{Name: "emergencies", Usage: "make this `NUMBER` of the calls emergencies, and start them last"},
			&cli.IntFlag{Name: "idle", Usage: "add this `NUMBER` of talk groups in which nobody talks"},
			&cli.IntFlag{Name: "junk", Usage: "send this `NUMBER` of random datagrams a second to the first call's ports"},
			&cli.DurationFlag{Name: "ramp", Usage: "start the calls over this `TIME`", DefaultText: "5ms for each, and at least 1s"},
			&cli.DurationFlag{Name: "duration", Value: 10 * time.Second, Usage: "then measure for this `TIME`"},
			&cli.DurationFlag{Name: "length", Usage: "end each call after this `TIME`, and start the next", DefaultText: "the whole run"},
			&cli.StringFlag{Name: "speech", Usage: "a WAV `FILE` to say", DefaultText: "a synthetic voice", TakesFile: true},
			&cli.IntFlag{Name: "cores", Usage: "keep the server to this `NUMBER` of cores, and the load to the rest", DefaultText: "all, shared"},
			&cli.IntFlag{Name: "max-cpu", Usage: "let the rack refuse calls above this `PERCENT` of its cores; 0 is never", DefaultText: "as any rack"},
			&cli.StringFlag{Name: "server", Value: "roipd", Usage: "the `SERVER`: roipd, rtpengine, janus, sendmmsg, or the ADDRESS:PORT of a master or reflector"},
			&cli.StringFlag{Name: "password", EnvVars: []string{"ROIPD_PASSWORD"}, Usage: "the `PASSWORD` of the master at that address"},
			&cli.IntFlag{Name: "pid", Usage: "the `ID` of that server's process, to measure it"},
			&cli.StringFlag{Name: "profile", Usage: "write a CPU profile of the rack to `FILE`", TakesFile: true},
			jsonFlag(),
		},
		Subcommands: []*cli.Command{{
			Name: "rack", Hidden: true, Usage: "run a rack, and profile it", Before: wantArguments, Action: runProfiledRack,
			Flags: configFlags(&cli.StringFlag{Name: "profile", Required: true, Usage: "write to `FILE`"}),
		}},
	}
}

func runProfiledRack(c *cli.Context) error {
	file, err := os.Create(c.String("profile"))
	if err != nil {
		return err
	}
	if err = pprof.StartCPUProfile(file); err == nil {
		err = runRack(c)
		pprof.StopCPUProfile()
	}
	return errors.Join(err, file.Close())
}
