package main

import (
	"os"
	"strings"
	"testing"

	"github.com/roipd/roipd/codec"
)

const reloadedSite = `version: 1
racks:
  - name: a
    http: $http
    modules:
      - {name: hill, type: dmr-master, listen: $hill, password: pw}
      # module
talkgroups:
  - id: 91
    radio: [{modules: hill, catch_up: false}]
    rtp: [{listen: $in, codec: ambe, timeout: 10s}, {send: $ear, codec: ambe, catch_up: false}]
  # group
`

var grownSite = strings.NewReplacer(
	"# module", `- {name: base, type: usrp, listen: $usrp, send: "localhost:$node"}
      - {name: state, type: dmr-peer, send: $master, id: 1, password: pw}
      - {name: county, type: p25-peer, send: $reflector}
      - {name: trunked, type: fne-peer, send: $fne, id: 1, password: pw}`,
	"# group", `- {id: 92, radio: [{modules: base}, {modules: hill, slot: 2}], rtp: {listen: $new, send: "localhost:$far", repair: $repair}}`,
).Replace(reloadedSite)

func TestReloadsLeaveACallAndALoginAlone(t *testing.T) {
	t.Parallel()
	r, said := startRack(t, reloadedSite), speech(t, 150).as(t, codec.AMBE)
	ear, repeater, talker, packets := r.farEnd("ear"), r.repeater("hill", 1), openSocket(t, loopback(0)), stockRTP(said)
	node := r.farEnd("node")
	for _, change := range []func(){
		func() { r.write(grownSite) },
		func() { r.write(strings.Replace(grownSite, "password", "pasword", 1)) },
		func() { r.write("") },
		func() { check(t, os.Remove(r.path)) },
	} {
		talker.stream(r.address("in"), packets[:30])
		packets = packets[30:]
		change()
		r.reload()
	}
	talker.stream(r.address("in"), packets)
	ear.awaitVoice(said)
	heard := repeater.awaitEnds(1)
	wantFrames(t, said, radioVoice(heard).withoutFiller()) // the talker pauses for each reload
	repeater.ask(r.address("hill"), homebrewMessage("RPTPING", 1, nil), "MSTPONG")
	r.wantMetric(1, "roipd_calls_total", "talkgroup=91")
	r.wantMetric(3, "roipd_config_reloads_total", "result=failed")
	for _, text := range []string{r.path + ":6: unknown key", "the file is empty", "cannot read it"} {
		r.awaitLog(text)
	}

	r.sayRTP("new", steadyTone(1, 5))
	node.awaitEnds(1)
}

func TestRemovingALegEndsItsCall(t *testing.T) {
	t.Parallel()
	r := startRack(t, grownSite)
	node := r.farEnd("node")
	r.awaitMetric(1, "roipd_module_up", "module=base")
	openSocket(t, loopback(0)).stream(r.address("new"), stockRTP(steadyTone(1, 10))[:10])
	node.await(2)
	r.write(reloadedSite)
	r.reload()
	node.awaitEnds(1)
	if scrape := r.scrape(); strings.Contains(scrape, `module="base"`) || strings.Contains(scrape, `talkgroup="92"`) {
		t.Error("what was removed is still in the metrics")
	}
	openSocket(t, r.address("usrp")) // its port is free again
}

func TestReloadsAndCallsLeakNothing(t *testing.T) {
	t.Parallel()
	r := startRack(t, reloadedSite)
	cycle := func() {
		r.write(grownSite)
		r.reload()
		r.sayRTP("new", steadyTone(1, 3))
		r.write(reloadedSite)
		r.reload()
	}
	cycle()
	count := func() [3]float64 {
		return [3]float64{float64(strings.Count(r.scrape(), "\nroipd_")), r.metric("go_goroutines"), r.metric("process_open_fds")}
	}
	// A leak adds at least one in each cycle. The records open in the background, and may add a few once.
	const cycles = 10
	before, after := count(), [3]float64{}
	for range cycles {
		cycle()
	}
	defer func() { t.Logf("series, goroutines and descriptors went from %v to %v", before, after) }()
	r.await("series, goroutines and descriptors to be about as few as they were", func() bool {
		after = count()
		return after[0] < before[0]+cycles && after[1] < before[1]+cycles && after[2] < before[2]+cycles
	})
}

func TestSIGTERMEndsTheCallOnEveryLink(t *testing.T) {
	t.Parallel()
	r, said := startRack(t, everyLinkSite), speech(t, 30).as(t, codec.AMBE).as(t, codec.PCMU)
	ends := everyLink(r)
	delete(ends, "rtp")
	openSocket(t, loopback(0)).stream(r.address("rtp_in"), stockRTP(said)[:30])
	for _, end := range ends {
		eventually(t, "voice", func() bool { return radioVoice(end.datagrams()).data != nil })
	}
	r.stop()
	for _, end := range ends {
		end.awaitEnds(1)
	}
	eventually(t, "the master's goodbye", func() bool { return len(opening(ends["master"].datagrams(), "MSTCL")) > 0 })
	if r.stdout.String() != "" {
		t.Errorf("on standard output: %q", r.stdout.String())
	}
}

func TestTheLogCanBeJSON(t *testing.T) {
	t.Parallel()
	p := startRoipd(t, "run", "--json", "-c", newSite(t, reloadedSite).path)
	p.awaitLog("rack ready")
	p.signal(os.Interrupt)
	p.succeed()
	if lines := jsonLines[struct{ Msg string }](t, p.stderr.String()); lines[len(lines)-1].Msg != "rack stopped" {
		t.Errorf("%v", lines)
	}
}
