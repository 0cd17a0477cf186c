package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/roipd/roipd/cmd/roipd/internal/bench"
)

func benchReport(tb testing.TB, flags string) bench.Report {
	tb.Helper()
	return jsonLines[bench.Report](tb, roipd(tb, strings.Fields("bench --json "+flags)...))[0]
}

// A busy machine may damage a call, so these tests ask only that most of it is recognised.
func wantMostFrames(t *testing.T, r bench.Report, wanted int) {
	t.Helper()
	if f := r.Frames; f.Wanted != wanted || f.Lost+f.Altered >= wanted*9/10 || r.Calls.Unheard > 0 {
		t.Errorf("want %d frames:\n%s", wanted, &r)
	}
}

func TestBenchCallsOnEveryLink(t *testing.T) {
	t.Parallel()
	for _, flags := range []string{
		"--from dmr --to rtp --junk 200 --idle 3 --max-cpu 0", "--from rtp --profile " + os.DevNull,
		"--from openbridge --to p25", "--from p25 --to dmr", "--from rtp --server sendmmsg",
	} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			r := benchReport(t, "--calls 2 --listeners 2 --ramp 0s --duration 1s "+flags)
			wantMostFrames(t, r, 2*2*108)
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
	flags := fmt.Sprintf("--server %s --to dmr --ramp 0s --duration 1s --calls 2", r.address("dmr"))
	if got := benchReport(t, flags+" --password pw"); got.Calls.Unheard != 1 || got.Frames.Lost < 108 || got.Frames.Lost == 216 {
		t.Errorf("only the second call has no talk group:\n%s", &got)
	}
	if p := startRoipd(t, strings.Fields("bench --password wrong "+flags)...); p.wait() != statusFailure {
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
