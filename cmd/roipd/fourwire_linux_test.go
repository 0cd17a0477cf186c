package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/roipd/roipd/rack/api"
)

// wiredSite has the ports p0, p1 and so on, with these keys. The first is in a talk group.
func wiredSite(ports ...string) string {
	text := "version: 1\ntalkgroups: [{id: 1, radio: [{modules: [p0]}], rtp: [{listen: $rtp}]}]\nracks:\n  - name: shop\n    http: $http\n    modules:\n"
	for i, keys := range ports {
		if !strings.Contains(keys, "audio:") {
			keys += fmt.Sprintf(`, audio: {output: "wav:p%d.wav", rate: 8000}`, i)
		}
		text += fmt.Sprintf("      - {name: p%d, type: fourwire, %s}\n", i, keys)
	}
	return text
}

func (d *fakeLeads) ptt(more string) string {
	kind := "serial"
	if d.isCM108 {
		kind = "cm108"
	}
	return fmt.Sprintf("ptt: {type: %s, device: %s%s}", kind, d.path, more)
}

// run waits for so many ports to be up, and to have read their outputs back.
func (w *workbench) run(config string, up float64) *testRack {
	w.tb.Helper()
	r := newSite(w.tb, config).run(rackLaunch{launch: w.launch})
	r.awaitMetric(up, "roipd_module_up")
	w.awaitReadings()
	return r
}

// awaitReadings waits until each device that is being read has been so twice more.
func (w *workbench) awaitReadings() {
	for _, d := range w.devices {
		var before int
		d.locked(func() { before = d.readings })
		for end := time.Now().Add(patience / 4); before > 0 && time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
			var now int
			d.locked(func() { now = d.readings })
			if now >= before+2 {
				break
			}
		}
	}
}

func (r *testRack) startLongCall() {
	startRoipd(r.tb, "talk", speech(r.tb, 3000).file(r.tb), "-c", r.path)
}

func (r *testRack) awaitPTTFault(text string) {
	r.tb.Helper()
	r.awaitStatus("shop", "the alarm "+text, func(s api.Status) bool {
		return slices.ContainsFunc(s.Alarms, func(a api.Alarm) bool { return a.Kind == "ptt_fault" && strings.Contains(a.Text, text) })
	})
}

func TestPTTIsRestoredAfterAnotherProgramOpensThePort(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	adapter := w.adapter()
	r := w.run(wiredSite(adapter.ptt(""), adapter.ptt(", pin: dtr")), 2)
	r.wantMetric(0, "roipd_alarms", "kind=ptt_fault")
	check(t, adapter.open().Close())
	adapter.await("both radios to be released", 0)
	r.awaitPTTFault("module p0 has a PTT fault: PTT on serial " + adapter.path + ": pin rts went high")
	r.awaitPTTFault("module p1 has a PTT fault: PTT on serial " + adapter.path + ": pin dtr went high")
	r.wantMetric(1, "roipd_fourwire_ptt_faults_total", "module=p0")
	r.awaitLog(`msg="PTT fault" module=p0`)
	eventually(t, "the alarm in the history", func() bool { return strings.Contains(roipd(t, "history", "-c", r.path), "module p1 has a PTT fault") })

	r.startLongCall()
	adapter.await("the call", rts)
	check(t, adapter.open().Close())
	adapter.await("the other radio to be released, and the call to go on", rts)
	r.awaitMetric(2, "roipd_fourwire_ptt_faults_total", "module=p1")
	r.wantMetric(1, "roipd_fourwire_ptt_faults_total", "module=p0")
}

func TestPTTLinesOfACOROnlyPortAreKeptLow(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	adapter := w.adapter()
	r := w.run(wiredSite("cor: {type: serial, device: "+adapter.path+"}"), 1)
	check(t, adapter.open().Close())
	adapter.await("the lines to drop", 0)
	r.awaitPTTFault("module p0 has a PTT fault: the COR device")
}

func TestPTTThatIsStuckShowsAsKeyed(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	fob := w.cm108()
	r := w.run(wiredSite(fob.ptt("")), 1)
	fob.locked(func() { fob.high, fob.stuckHigh = gpio3, gpio3 })
	r.awaitPTTFault("pin gpio3 stays high")
	r.wantMetric(1, "roipd_fourwire_ptt")
	fob.locked(func() { fob.stuckHigh = 0 })
	fob.await("PTT to be released", 0)
	r.awaitPTTFault("obeys again")
	r.wantMetric(0, "roipd_fourwire_ptt")
}

func TestPTTOfARunningRackIsSafeFromAlignAndDevices(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	adapter := w.adapter()
	r := w.run(wiredSite(adapter.ptt(""), "ptt: {type: tone}"), 2)
	w.start(t, "devices").succeed()
	for args, want := range map[string]string{
		"-m p0 --listen": fmt.Sprintf("process %d holds it", r.command.Process.Pid),
		"-m p1":          "rack shop is running it",
	} {
		p := w.start(t, append(strings.Fields("align --for 200ms "+args), "-c", r.path)...)
		if p.wait() != 1 || !strings.Contains(p.stderr.String(), want) {
			t.Errorf("align %s exits with %d and says %q", args, p.wait(), p.stderr.String())
		}
	}
	adapter.want("after align", 0)
	adapter.wantOpens(1)
}

func TestPTTAdapterUnderTwoNames(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	adapter := w.adapter()
	alias := adapter.alias()
	r := w.run(wiredSite(adapter.ptt(""), "ptt: {type: serial, pin: dtr, device: "+alias+"}"), 1)
	want := fmt.Sprintf(":8: ptt.device: %s is the same device as %s, the ptt of module p0 on line 7", alias, adapter.path)
	if p := w.start(t, "check", "-c", r.path); p.wait() != 1 || !strings.Contains(p.stderr.String(), want) {
		t.Errorf("check exits with %d and says %q", p.wait(), p.stderr.String())
	}
	time.Sleep(time.Second) // two more tries
	adapter.want("with one port down", 0)
	adapter.wantOpens(1)
	if !slices.ContainsFunc(r.status("shop").Modules, func(m api.Module) bool { return strings.Contains(m.Reason, "it is open already as") }) {
		t.Errorf("the modules are %+v", r.status("shop").Modules)
	}
}

func TestPTTAdapterIsNotOpenedAsAVocoder(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	adapter := w.adapter()
	r := w.run(wiredSite(adapter.ptt(""))+"    vocoders: {devices: [{serial: "+adapter.alias()+"}]}\n", 1)
	r.awaitLog("module p0 has a lead on it")
	adapter.want("with the vocoder down", 0)
	adapter.wantOpens(1)
	if p := w.start(t, "check", "-c", r.path); p.wait() != 1 || !strings.Contains(p.stderr.String(), ":8: serial: module p0 on line 7 has a lead on") {
		t.Errorf("check exits with %d and says %q", p.wait(), p.stderr.String())
	}
}

func TestPTTCheckLooksAtThisMachinesRacksAndUnits(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	fob := w.cm108()
	port := fmt.Sprintf(`{name: p0, type: fourwire, audio: {output: "wav:p0.wav"}, %s, cor: {type: cm108, device: %s}}`, fob.ptt(""), fob.alias())
	site := newSite(t, `version: 1
cluster_key: sixteen-characters-or-more
racks: [{name: near, address: 203.0.113.1}, {name: far, address: 203.0.113.2, modules: [`+port+`]}]
talkgroups: [{id: 1}]
`)
	roipd(t, "check", "-c", site.path)
	vehicle := newFleet(t, wiredUnit(port))
	for _, args := range [][]string{{"check", "-c", site.path, "--rack", "far"}, {"unit", "--check", "-c", vehicle.path}} {
		if p := startRoipd(t, append(args, "--json")...); p.wait() != 1 || !strings.Contains(p.stdout.String(), `"cause":"cor.device: `) {
			t.Errorf("%v exits with %d and says %q", args, p.wait(), p.stdout.String())
		}
	}
	fob.wantOpens(0)
}

func wiredUnit(port string) string {
	return `version: 1
id: 7
key: <secret unit>
site_key: <public site>
talkgroups: [1]
racks: ["127.0.0.1:$rack"]
modules: [` + port + `]
radios: [{module: p0, channels: [{talkgroup: 1}]}]
`
}

func TestPTTAdapterIsNotOpenedAgainWhileTheCardIsMissing(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	cor, steering := w.adapter(), w.adapter()
	r := w.run(wiredSite(`audio: {output: "wav:p0.wav"}`, fmt.Sprintf(
		`audio: {input: "pipe:late"}, cor: {type: serial, device: %s}, steering: {type: serial, device: %s, pins: [dtr]}`, cor.path, steering.path)), 1)
	r.awaitLog("late is not a named pipe")
	check(t, unix.Mkfifo(r.beside("late"), 0o600))
	r.awaitMetric(2, "roipd_module_up")
	cor.wantOpens(1)
	steering.wantOpens(1)
}

func TestPTTThatIsInvertedIsNotKeyedByAReloadOrAStop(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	adapter := w.adapter()
	other := adapter.ptt(", pin: dtr")
	r := w.run(wiredSite(adapter.ptt(""), other), 2)
	r.write(wiredSite(adapter.ptt(", invert: true"), other))
	r.reload()
	adapter.await("the new idle level", rts)
	adapter.locked(func() { adapter.everLow = 0 })
	r.stop()
	adapter.want("after a stop", rts)
	w.run(wiredSite(adapter.ptt(", invert: true")), 1).stop()
	adapter.locked(func() {
		if adapter.everLow&rts != 0 {
			t.Error("RTS has been low, which keys this radio")
		}
	})
}

// crashInACall kills a rack while it keys the device with those lines, and breaks its config.
func (w *workbench) crashInACall(device *fakeLeads, keyed int, ports ...string) *testRack {
	r := w.run(wiredSite(ports...), float64(len(ports)))
	r.startLongCall()
	device.await("the call", keyed)
	r.crash()
	r.write("tpyo: 1\n")
	device.want("after the crash", keyed)
	return r
}

func TestPTTIsReleasedByARackThatCannotStart(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	fob := w.cm108()
	r := w.crashInACall(fob, gpio3, fob.ptt(""))
	for range 2 {
		if p := w.start(t, "run", "-c", r.path); p.wait() != 1 {
			t.Errorf("run exits with %d", p.wait())
		}
		fob.want("after a failed start", 0)
	}
	fob.wantOpens(2)
}

func TestPTTIsReleasedByUnkeyOnBothLinesOfAnAdapter(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	adapter := w.adapter()
	w.crashInACall(adapter, rts|dtr, adapter.ptt(""), adapter.ptt(", pin: dtr, invert: true"))
	adapter.locked(func() { adapter.everLow = 0 })
	said := w.start(t, "unkey").succeed()
	adapter.want("after unkey", dtr)
	adapter.locked(func() {
		if adapter.everLow&dtr != 0 || strings.Count(said, "released PTT on serial "+adapter.path) != 2 {
			t.Errorf("the lines %#x have been low, and it said %q", adapter.everLow, said)
		}
	})
	if said := w.start(t, "unkey", "--json").succeed(); said != "[]\n" {
		t.Errorf("a second time it said %q", said)
	}
	adapter.wantOpens(2)
}

func TestPTTOfAKilledAlignOrUnitIsReleased(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	fob := w.cm108()
	align := w.start(t, "align", "-c", newSite(t, wiredSite(fob.ptt(""))).path)
	fob.await("the test tone", gpio3)
	align.signal(os.Kill)
	align.wait()
	vehicle := newFleet(t, "tpyo: 1\n")
	w.start(t, "unit", "-c", vehicle.path).wait()
	fob.want("after a unit failed to start", 0)

	vehicle.write(vehicle.withKeys(wiredUnit(`{name: p0, type: fourwire, audio: {output: "wav:p0.wav"}, ` + fob.ptt("") + "}")))
	unit := w.start(t, "unit", "-c", vehicle.path, "--out", vehicle.beside("heard.wav"))
	unit.awaitLog("port up")
	unit.signal(os.Kill)
	unit.wait()
	fob.locked(func() { fob.high = gpio3 })
	w.start(t, "unkey").succeed()
	fob.want("after unkey", 0)
}

func TestPTTInUseIsLeftAloneByUnkey(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	adapter, fob := w.adapter(), w.cm108()
	r := w.run(wiredSite(adapter.ptt(""), fob.ptt("")), 2)
	r.startLongCall()
	adapter.await("the call", rts)
	if said := w.start(t, "unkey").succeed(); strings.Count(said, "left PTT") != 2 {
		t.Errorf("it said %q", said)
	}
	adapter.want("in the call", rts)
	adapter.wantOpens(1)

	// A reload moves PTT, and leaves nothing of the old lead for unkey.
	r.write(wiredSite(fob.ptt("")))
	r.reload()
	fob.await("the call on the new lead", gpio3)
	adapter.want("after the reload", 0)
	r.crash()
	other := fob.open()
	check(t, unix.Flock(int(other.Fd()), unix.LOCK_EX))
	w.start(t, "unkey").succeed()
	fob.want("while another program holds it", gpio3)
	check(t, other.Close())
	eventually(t, "unkey to find it free", func() bool { return strings.Contains(w.start(t, "unkey").succeed(), "released") })
	fob.want("after unkey", 0)
	adapter.wantOpens(1)
}
