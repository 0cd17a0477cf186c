//go:build unix

package main

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/roipd/roipd/codec"
)

// onePort is a site with a 4-wire port of these keys, and an RTP entry.
func onePort(keys string) string {
	return `version: 1
racks:
  - {name: shop, http: $http, modules: [{name: port, type: fourwire, ` + keys + `}]}
talkgroups:
  - {id: 1, radio: [{modules: [port]}], rtp: [{listen: $rtp, send: $console, codec: l16}]}
`
}

func (s *testSite) beside(name string) string { return filepath.Join(filepath.Dir(s.path), name) }

// wantEnergy tells a gain without relying on timing, which a busy machine upsets.
func wantEnergy(t *testing.T, said, heard recording, gain float64) {
	t.Helper()
	a, b := said.samples(t), heard.samples(t)
	if got := 10 * math.Log10(dot(b, b)/dot(a, a)); !(math.Abs(got-gain) < 1) {
		t.Errorf("the energy changed by %+.1f dB, want %+g", got, gain)
	}
}

// pitchOf is the frequency of a sine wave, in which x[n-1] + x[n+1] = 2 cos(w) x[n].
func pitchOf(tone []float64) float64 {
	middle := tone[1 : len(tone)-1]
	return math.Acos((dot(middle, tone)+dot(middle, tone[2:]))/dot(middle, middle)/2) * codec.SampleRate / (2 * math.Pi)
}

func TestFourWireCallFromAWAV(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		site := newSite(t, onePort(`audio: {input: "wav:in.wav"}, receive: {gain: -6, high_pass: false}`))
		check(t, os.WriteFile(site.beside("in.wav"), readFile(t, fieldWAV), 0o600))
		console, said := site.farEnd("console"), readVoice(t, fieldWAV)
		r := site.run(rackLaunch{})
		r.awaitMetric(1, "roipd_calls_ended_total", "reason=released")
		eventually(t, "the whole call", func() bool { return len(console.packets(1)) >= int(r.metric("roipd_frames_in_total")) })
		wantEnergy(t, said, recording{codec.L16, payloads(console.packets(1))}, -6)
		r.wantMetric(1, "roipd_calls_total")
		r.wantMetric(1, "roipd_module_up", "module=port")
		r.wantMetric(-100, "roipd_fourwire_level_dbfs", "module=port", "direction=transmit")
		r.stop()
	})
}

func TestFourWireTransmitsIntoAWAV(t *testing.T) {
	t.Parallel()
	r := startRack(t, onePort(`audio: {output: "wav:out.wav"}, transmit: {gain: -3, key_up: 0s}`))
	r.awaitMetric(1, "roipd_module_up")
	said := speech(t, 75)
	roipd(t, "talk", said.file(t), "-c", r.path)
	r.await("the end of the transmission", func() bool { return r.metric("roipd_fourwire_ptt") == 0 })
	r.stop()
	wantEnergy(t, said, readVoice(t, r.beside("out.wav")), -3)
}

// Two ports are wired to each other through a pipe, one as a console and one as its base station.
func TestFourWireCarriesAnEmergencyOverAToneRemoteLine(t *testing.T) {
	t.Parallel()
	site := newSite(t, `version: 1
racks:
  - name: shop
    http: $http
    modules:
      - {name: near, type: fourwire, audio: {output: "pipe:line", rate: 8000}, ptt: {type: tone}, mdc: {encode: true}}
      - {name: far, type: fourwire, audio: {input: "pipe:line", rate: 8000}, cor: {type: tone}, mdc: {decode: true}}
talkgroups:
  - {id: 1, radio: [{modules: [near]}], rtp: [{listen: $rtp}]}
  - {id: 2, radio: [{modules: [far]}], rtp: [{send: $console}]}
`)
	check(t, syscall.Mkfifo(site.beside("line"), 0o600))
	// The pipe starts with some silence in it, so that its reader does not run dry when its writer is late.
	line, err := os.OpenFile(site.beside("line"), os.O_RDWR, 0)
	check(t, err)
	defer line.Close() //nolint:errcheck // a pipe
	_, err = line.Write(make([]byte, 100*codec.L16.FrameSize()))
	check(t, err)
	r := site.run(rackLaunch{})
	r.awaitMetric(2, "roipd_module_up")
	roipd(t, "talk", speech(t, 50).file(t), "-c", r.path, "--source", "4660", "--emergency")
	r.awaitMetric(1, "roipd_calls_ended_total", "talkgroup=2")
	r.awaitMetric(1, "roipd_emergencies_active", "talkgroup=2")
	r.stop()
	for line := range strings.Lines(r.stderr.String()) {
		if strings.Contains(line, "talkgroup=2") && strings.Contains(line, "4660") && strings.Contains(line, "emergency=true") {
			return
		}
	}
	t.Error("talk group 2 had no emergency from radio 4660")
}

func TestFourWireReloadAndShutdownInMidCall(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		const keys = `audio: {output: "wav:out.wav"}`
		r := startRack(t, onePort(keys))
		startRoipd(t, "talk", speech(t, 3000).file(t), "-c", r.path)
		r.awaitMetric(1, "roipd_fourwire_ptt")
		r.reload()
		if r.wantMetric(1, "roipd_fourwire_ptt"); strings.Contains(r.stderr.String(), "module stopped") {
			t.Error("a reload that changed nothing restarted the port")
		}
		r.write(strings.Replace(onePort(keys), "radio: [{modules: [port]}], ", "", 1))
		r.reload()
		r.wantMetric(0, "roipd_fourwire_ptt")
		r.write(onePort(keys + ", transmit: {gain: -1}"))
		r.reload()
		r.awaitMetric(1, "roipd_fourwire_ptt")
		r.await("speech from the new port", func() bool { return r.metric("roipd_fourwire_level_dbfs", "direction=transmit") > -50 })
		if r.stop(); readVoice(t, r.beside("out.wav")).frames() == 0 {
			t.Error("the new port played nothing")
		}
	})
}

func TestFourWireBadDevicesAreNamedAndTheRestRunsOn(t *testing.T) {
	t.Parallel()
	r := startRack(t, `version: 1
racks:
  - name: shop
    http: $http
    modules:
      - {name: card, type: fourwire, audio: {device: "usb:nowhere"}}
      - {name: lead, type: fourwire, audio: {output: "wav:out.wav"}, ptt: {type: serial, device: "serial:nowhere"}}
      - {name: pipe, type: fourwire, audio: {input: "pipe:late"}}
      - {name: node, type: usrp, listen: $usrp, send: $node}
talkgroups:
  - {id: 1, radio: [{modules: [card]}, {modules: [lead]}, {modules: [pipe]}, {modules: [node]}], rtp: [{listen: $rtp}]}
`)
	for _, message := range []string{"usb:nowhere", "serial:nowhere", "late is not a named pipe; make one with mkfifo"} {
		r.awaitLog(message)
	}
	r.wantMetric(1, "roipd_module_up")
	node := r.farEnd("node")
	r.sayRTP("rtp", speech(t, 10).as(t, codec.PCMU))
	node.awaitEnds(1)
	check(t, syscall.Mkfifo(r.beside("late"), 0o600))
	r.awaitMetric(1, "roipd_module_up", "module=pipe")
	r.stop()
}

func TestDevicesPrintsYAMLOrJSON(t *testing.T) {
	t.Parallel()
	for _, paragraph := range strings.Split(roipd(t, "devices"), "\n\n") {
		var keys map[string]map[string]string
		if check(t, yaml.Unmarshal([]byte(paragraph), &keys)); keys["audio"] == nil && keys["ptt"] == nil {
			t.Errorf("nothing to paste in %q", paragraph)
		}
	}
	if lists := jsonLines[[]struct{ Name string }](t, roipd(t, "devices", "--json")); len(lists) != 1 || lists[0] == nil {
		t.Errorf("got %v, want one array", lists)
	}
}

func TestAlignSendsAToneAndMetersWhatComesBack(t *testing.T) {
	t.Parallel()
	site := newSite(t, onePort(`audio: {input: "wav:in.wav", output: "wav:out.wav"}, transmit: {gain: -2}`))
	check(t, os.WriteFile(site.beside("in.wav"), readFile(t, speech(t, 3000).file(t)), 0o600))
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGHUP} {
		p := startRoipd(t, "align", "-c", site.path, "--json")
		p.await("COR and the tone", func() bool { return strings.Contains(p.stdout.String(), `"transmit_dbfs":-12,"cor":true,"ptt":true`) })
		p.signal(signal)
		p.succeed()
		if hz := pitchOf(readVoice(t, site.beside("out.wav")).part(1, 9).samples(t)); math.Abs(hz-1004) > 1 {
			t.Errorf("the tone is at %.1f Hz", hz)
		}
	}
	if text := roipd(t, "align", "-c", site.path, "--listen", "--for", "500ms"); strings.Contains(text, "PTT") || !strings.Contains(text, "RX ") {
		t.Errorf("with --listen it printed:\n%s", text)
	}
}

func TestFourWireCommandsSayWhatIsWrong(t *testing.T) {
	t.Parallel()
	path := newSite(t, onePort(`audio: {input: "wav:none.wav"}`)).path
	for _, c := range []struct {
		args   []string
		status int
		want   string
	}{
		{[]string{"align", "-c", path}, 1, "none.wav: no such file or directory; name a WAV file"},
		{[]string{"align", "-c", path, "-m", "other"}, 2, "choose a fourwire module with --module: port"},
		{[]string{"align", "-c", path, "--for", "-1s"}, 2, "--for must not be negative"},
		{[]string{"talk", "-c", path, "--mic", "--device", "usb:nowhere"}, 1, "usb:nowhere"},
		{[]string{"talk", "-c", path, "--mic", "a.wav"}, 2, "--mic takes no FILE"},
		{[]string{"talk", "-c", path, "--device", "hw:1", "a.wav"}, 2, "go with --mic"},
	} {
		if p := startRoipd(t, c.args...); p.wait() != c.status || !strings.Contains(p.stderr.String(), c.want) {
			t.Error(c.args, "exits with", p.wait(), "and says", p.stderr.String())
		}
	}
}

func TestFourWireTakesNewKeysWithoutDroppingACall(t *testing.T) {
	t.Parallel()
	const audio = `audio: {output: "wav:out.wav"}`
	r := startRack(t, onePort(audio))
	r.awaitMetric(1, "roipd_module_up")
	said := speech(t, 150)
	talker := startRoipd(t, "talk", said.file(t), "-c", r.path)
	r.awaitMetric(1, "roipd_fourwire_ptt")
	r.write(onePort(audio + `, transmit: {key_up: 300ms, ctcss: 100}, receive: {threshold: -30}, mdc: {encode: true}, station_id: {text: W1ABC}`))
	r.reload()
	talker.succeed()
	r.await("the end of the transmission", func() bool { return r.metric("roipd_fourwire_ptt") == 0 })
	r.stop()
	wantEnergy(t, said, readVoice(t, r.beside("out.wav")), 0)
	if log := r.stderr.String(); strings.Count(log, "port up") != 1 || !strings.Contains(log, "module has taken its new settings") {
		t.Error("the port did not take the keys while it ran")
	}
}
