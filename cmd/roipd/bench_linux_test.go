package main

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/cmd/roipd/internal/bench"
	"github.com/roipd/roipd/codec"
)

func benchReport(tb testing.TB, flags string) bench.Report {
	tb.Helper()
	return jsonLines[bench.Report](tb, roipd(tb, strings.Fields("bench --json "+flags)...))[0]
}

// benchCallFrames is the length of a call in a run of one second with no ramp.
const benchCallFrames = 108

// wantBench makes such a run, and wants these outcomes. Loopback loses nothing, so only a stall of the host that is
// longer than a link waits for a frame may damage a call. That run is made again, and may lose only what was said
// during its stalls.
func wantBench(t *testing.T, flags string, listeners int, want bench.Outcomes) (r bench.Report) {
	t.Helper()
	const runs = 3
	binaryWith(t, "") // so that stalls during its build excuse nothing
	for range runs {
		calls, start := want.Whole+want.Unheard, time.Now()
		r = benchReport(t, fmt.Sprintf("--calls %d --listeners %d --ramp 0s --duration 1s %s", calls, listeners, flags))
		stalled, longest := hostClock.stalled(start, time.Now())
		mayLose := listeners * (want.Unheard*benchCallFrames + want.Whole*int(stalled/codec.FrameDuration))
		isExcused := longest >= harmfulStall && r.Calls.Unheard == want.Unheard && r.Frames.Lost <= mayLose
		if r.Frames.Wanted != calls*listeners*benchCallFrames || r.Calls != want && !isExcused {
			t.Fatalf("want %s; the host was stalled for %v, and %v at a stretch:\n%s", want, stalled, longest, &r)
		}
		if r.Calls == want {
			break
		}
		t.Logf("a stall of the host of %v damaged a call:\n%s", longest, &r)
	}
	return r
}

func TestBenchCallsOnEveryLink(t *testing.T) {
	t.Parallel()
	for _, flags := range []string{
		"--from dmr --to rtp --junk 200 --idle 3 --max-cpu 0", "--from rtp --profile " + os.DevNull,
		"--from ipsc --to dmr", "--from dmr --to ipsc", "--from openbridge --to p25", "--from p25 --to dmr", "--from rtp --server sendmmsg",
	} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			r := wantBench(t, flags, 2, bench.Outcomes{Whole: 2})
			if isRack := r.Server == "roipd"; r.Cores == 0 || isRack && (r.Memory == 0 || r.Start.Seconds == 0 || r.Reload.Seconds == 0) {
				t.Errorf("the server was not measured:\n%s", &r)
			}
		})
	}
}

func TestBenchCallsAMasterAtItsAddress(t *testing.T) {
	t.Parallel()
	r := startRack(t, `version: 1
racks: [{name: a, http: $http, modules: [{name: hill, type: dmr-master, listen: $dmr, password: pw}]}]
talkgroups: [{id: 100, radio: [{modules: hill}]}]
`)
	flags := fmt.Sprintf("--server %s --to dmr", r.address("dmr"))
	wantBench(t, flags+" --password pw", 1, bench.Outcomes{Whole: 1, Unheard: 1}) // the second call has no talk group
	if p := startRoipd(t, strings.Fields("bench --calls 2 --ramp 0s --duration 1s --password wrong "+flags)...); p.wait() != statusFailure {
		t.Error("a wrong password passed")
	}
}

func TestBenchRefusesWhatItCannotDo(t *testing.T) {
	t.Parallel()
	for _, flags := range []string{"--calls -1", "--calls 100 --listeners 100", "--to openbridge", "--duration 0s", "--server x", "--pid 1", "--max-cpu 101", "--from rtp --emergencies 1"} {
		if status := startRoipd(t, strings.Fields("bench "+flags)...).wait(); status != statusWrongCall {
			t.Errorf("%s: status %d", flags, status)
		}
	}
}

// BenchmarkIPSCBesideHomebrew runs a rack for each link at the same time, so that both meet the same host. Each call
// goes from one repeater to another of its module.
func BenchmarkIPSCBesideHomebrew(b *testing.B) {
	for _, calls := range []int{10, 100, 500} {
		b.Run(fmt.Sprint(calls, " calls"), func(b *testing.B) {
			var cost [2]float64
			for b.Loop() {
				var runs [2]*process
				for i, link := range []bench.Link{bench.DMR, bench.IPSC} {
					runs[i] = startRoipd(b, strings.Fields(fmt.Sprintf("bench --json --max-cpu 0 --calls %d --from %s --to %[2]s", calls, link))...)
				}
				for i, run := range runs {
					report := jsonLines[bench.Report](b, run.succeed())[0]
					if report.Calls.Unheard > 0 {
						b.Fatal(&report)
					}
					cost[i] += report.CPUPerBurst
				}
			}
			b.ReportMetric(cost[0]/float64(b.N), "µs/Homebrew-burst")
			b.ReportMetric(cost[1]/float64(b.N), "µs/IPSC-burst")
			b.ReportMetric(cost[1]/cost[0], "ratio")
		})
	}
}
