// Command table measures the figures of docs/reference/performance.md, by running roipd bench on a rack and on its peers in turn.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"slices"
	"strings"

	"github.com/roipd/roipd/cmd/roipd/internal/bench"
)

var (
	roipd     = flag.String("roipd", "bin/roipd", "the `program` to measure")
	speech    = flag.String("speech", "", "a WAV `file` of real speech")
	rounds    = flag.Int("rounds", 3, "how many `times` everything is measured")
	only      = flag.String("only", "", "a `pattern` for the works to measure")
	plot      = flag.String("plot", "", "an SVG `file` to draw the servers' CPU in")
	master    = flag.String("master", "", "`address:port` of the first of 25 DMR masters on consecutive ports, whose password is in ROIPD_PASSWORD")
	masterPID = flag.Int("master-pid", 0, "the `ID` of their process")
	name      = flag.String("master-name", "master", "what to call them")
)

// A work is one load, and the servers that it is put on. The first is the rack.
type work struct {
	name, flags string
	runs        []*run
}

type run struct {
	server, flags string
	reports       []bench.Report
}

func works() []work {
	var forwarders, masters []run
	for _, server := range []string{"sendmmsg", "rtpengine", "janus"} {
		if _, err := exec.LookPath(server); err == nil || server == "sendmmsg" {
			forwarders = append(forwarders, run{server: server, flags: "--server " + server})
		} else {
			fmt.Fprintf(os.Stderr, "%s is not installed, and is left out\n", server)
		}
	}
	if *master != "" {
		masters = []run{{server: *name, flags: fmt.Sprintf("--server %s --pid %d", *master, *masterPID)}}
	}
	beside := func(peers ...run) []*run {
		runs := []*run{{server: "roipd"}}
		for _, peer := range peers {
			runs = append(runs, &peer)
		}
		return runs
	}
	return []work{
		{"RTP to 100 listeners", "--from rtp --calls 1 --listeners 100", beside(forwarders...)},
		{"RTP to 500 listeners", "--from rtp --calls 1 --listeners 500", beside(forwarders...)},
		{"50 DMR calls, repeated twice", "--to dmr --calls 50 --listeners 2", beside(masters...)},
		{"17 RTP calls, forwarded twice", "--from rtp --calls 17 --listeners 2", beside(forwarders[0])},
		{"500 DMR calls to PCMU", "--calls 500", beside()},
		{"750 DMR calls to PCMU", "--calls 750 --max-cpu 0", beside()},
		{"1,000 DMR calls to PCMU", "--calls 1000 --max-cpu 0", beside()},
		{"1,500 DMR calls offered", "--calls 1500 --emergencies 20", beside()},
		{"1,000 idle talk groups", "--calls 0 --idle 1000 --duration 35s", beside()},
		{"10,000 idle talk groups", "--calls 0 --idle 10000 --duration 35s", beside()},
		{"50,000 junk packets a second", "--calls 1 --junk 50000", beside()},
	}
}

func (r *run) measure(ctx context.Context, w work) error {
	flags := strings.Fields("bench --json --cores 1 --duration 6s " + w.flags + " " + r.flags)
	command := exec.CommandContext(ctx, *roipd, append(flags, "--speech", *speech)...)
	command.Stderr, command.Cancel = os.Stderr, func() error { return command.Process.Signal(os.Interrupt) }
	out, err := command.Output()
	var report bench.Report
	if err == nil {
		err = json.Unmarshal(out, &report)
	}
	if err != nil {
		return fmt.Errorf("%s on %s: %w", w.name, r.server, err)
	}
	r.reports = append(r.reports, report)
	return nil
}

// measure gives a peer that fails more tries, so that the whole table is not lost. The rack gets none.
func (w work) measure(ctx context.Context) error {
	const peerTries = 3
	for i, r := range w.runs {
		err := r.measure(ctx, w)
		for try := 1; err != nil && i > 0 && try < peerTries && ctx.Err() == nil; try++ {
			fmt.Fprintf(os.Stderr, "%v; trying again\n", err)
			err = r.measure(ctx, w)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func measureAll(ctx context.Context) error {
	wanted, err := regexp.Compile(*only)
	if err != nil {
		return err
	} else if *speech == "" || *rounds < 1 || (*master == "") != (*masterPID == 0) {
		return errors.New("-speech is needed, -rounds must be at least 1, and -master goes with -master-pid")
	}
	if wanted.MatchString("vocoders") {
		if err := timeVocoders(os.Stdout, *speech); err != nil {
			return err
		}
	}
	all := slices.DeleteFunc(works(), func(w work) bool { return !wanted.MatchString(w.name) })
	// The servers take turns, so that a machine whose speed drifts treats them alike.
	for round := range *rounds {
		for _, w := range all {
			fmt.Fprintf(os.Stderr, "round %d: %s\n", round+1, w.name)
			if err := w.measure(ctx); err != nil {
				return err
			}
		}
	}
	if fmt.Print(tabulate(all)); *plot == "" {
		return nil
	}
	return os.WriteFile(*plot, []byte(draw(all)), 0o644)
}

func main() {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := measureAll(ctx)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "table:", err)
		os.Exit(1)
	}
}
