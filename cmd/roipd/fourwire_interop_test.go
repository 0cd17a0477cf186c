//go:build interop && linux

package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
)

// A soundServer is a PulseAudio of the test's own, whose null sinks stand in for cables. Programs reach it
// through libasound. These tests run in real time, so they run one at a time and at raised priority.
type soundServer struct {
	t       *testing.T
	home    string
	modules map[string]string // by sink
}

// startSoundServer makes two sinks for each radio: NAME_rx for its speaker, and NAME_tx for its microphone.
func startSoundServer(t *testing.T, radios ...string) *soundServer {
	s := &soundServer{t: t, home: t.TempDir(), modules: map[string]string{}}
	server := s.run("pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm=yes",
		"--high-priority=no", "-L", "module-native-protocol-unix auth-anonymous=1 socket="+filepath.Join(s.home, "pa"))
	server.await("its socket", func() bool { return s.run("pactl", "info").wait() == 0 })
	for _, radio := range radios {
		s.plug(radio + "_rx")
		s.plug(radio + "_tx")
	}
	return s
}

// raisePriority gives a program a session of its own and raises that too, since a kernel that shares the cores
// out by session applies a nice value only within one. Without the right to, the program runs as it is.
const raisePriority = `#!/bin/sh
exec setsid sh -c '{ echo -15 >/proc/self/autogroup; } 2>/dev/null; exec nice -n -15 "$0" "$@"' '%s' "$@"
`

// client says how to start a program that uses this server.
func (s *soundServer) client(program string) launch {
	script := filepath.Join(s.home, filepath.Base(program))
	if _, err := os.Stat(script); err != nil {
		check(s.t, os.WriteFile(script, fmt.Appendf(nil, raisePriority, program), 0o700))
	}
	return launch{program: script, env: []string{"HOME=" + s.home, "XDG_RUNTIME_DIR=" + s.home, "PULSE_SERVER=unix:" + filepath.Join(s.home, "pa")}}
}

func (s *soundServer) run(program string, args ...string) *process {
	return s.client(program).start(s.t, args...)
}

func (s *soundServer) roipd(args ...string) *process { return s.run(binaryWith(s.t, ""), args...) }

func (s *soundServer) plug(sink string) {
	s.modules[sink] = strings.TrimSpace(s.run("pactl", "load-module", "module-null-sink",
		"sink_name="+sink, "rate=8000", "channels=1", "norewinds=1").succeed())
}

func (s *soundServer) unplug(sink string) { s.run("pactl", "unload-module", s.modules[sink]).succeed() }

// wires are the audio keys of a port that is wired to the radio.
func wires(radio string) string {
	return fmt.Sprintf(`input: "pulse:%s_rx.monitor", output: "pulse:%s_tx"`, radio, radio)
}

// rack returns once so many modules are up.
func (s *soundServer) rack(config string, up float64) *testRack {
	r := newSite(s.t, config).run(rackLaunch{launch: s.client(binaryWith(s.t, ""))})
	r.awaitMetric(up, "roipd_module_up")
	return r
}

// receive plays a WAV from the radio's speaker.
func (s *soundServer) receive(radio, path string) *process {
	return s.run("aplay", "-q", "-D", "pulse:"+radio+"_rx", path)
}

// An airCheck records what a radio is given to transmit.
type airCheck struct{ *process }

func (s *soundServer) monitor(radio string) airCheck {
	a := airCheck{s.run("arecord", "-q", "-D", "pulse:"+radio+"_tx.monitor", "-t", "raw", "-f", "S16_BE", "-r", "8000", "-B", "400000")}
	a.await("its first sound", func() bool { return a.stdout.String() != "" })
	return a
}

func (a airCheck) heard() recording {
	data := []byte(a.stdout.String())
	return recording{codec.L16, data[:len(data)-len(data)%codec.L16.FrameSize()]}
}

// transmission waits for sound and then a second of silence, and returns the recording.
func (a airCheck) transmission() (all recording) {
	a.await("the end of a transmission", func() bool {
		all = a.heard()
		quiet := len(all.data) - len(strings.TrimRight(string(all.data), "\x00"))
		return quiet < len(all.data) && quiet > 50*codec.L16.FrameSize()
	})
	return all
}

func wantSTOI(t *testing.T, what, said, heard string, least float64) {
	t.Helper()
	tool := launch{program: "/usr/bin/python3"}.start(t, reference(t, "tools/stoi"), said, heard, "--json", "--max-delay", "10")
	score := jsonLines[map[string]float64](t, tool.succeed())[0]
	if t.Logf("%s: STOI %.3f, level %+.1f dB", what, score["stoi"], score["level_db"]); score["stoi"] < least || math.Abs(score["level_db"]) > 3 {
		t.Errorf("%s: want STOI %.2f and a level within 3 dB", what, least)
	}
}

// Each radio has a talker of its own.
var radioTalkers = map[string]string{"one": "/usr/share/codec2/wav/hts1a.wav", "two": "/usr/share/codec2/wav/hts2a.wav"}

// twoPorts run at 48 kHz and at 8 kHz.
var twoPorts = `version: 1
racks:
  - name: shop
    http: $http
    modules:
      - {name: one, type: fourwire, audio: {` + wires("one") + `}, transmit: {key_up: 0s}}
      - {name: two, type: fourwire, audio: {` + wires("two") + `, rate: 8000}, transmit: {key_up: 0s}}
`

func TestInteropTwoPortsAtOnceToRTPAndBack(t *testing.T) {
	s := startSoundServer(t, "one", "two")
	r := s.rack(twoPorts+`talkgroups:
  - {id: 1, loop_guard: 0s, radio: [{modules: [one]}], rtp: [{listen: $rtpone, send: $one}]}
  - {id: 2, loop_guard: 0s, radio: [{modules: [two]}], rtp: [{listen: $rtptwo, send: $two}]}
`, 2)
	consoles, air, atConsole := map[string]*socket{}, map[string]airCheck{}, map[string]string{}
	for radio, talker := range radioTalkers {
		consoles[radio] = r.farEnd(radio)
		s.receive(radio, talker)
	}
	r.awaitMetric(2, "roipd_calls_ended_total")
	for radio := range radioTalkers {
		air[radio] = s.monitor(radio)
		atConsole[radio] = recording{codec.PCMU, payloads(consoles[radio].packets(1))}.as(t, codec.L16).file(t)
	}
	for radio := range radioTalkers {
		s.roipd("talk", atConsole[radio], "--to", r.address("rtp"+radio))
	}
	onAir := map[string]string{"one": air["one"].transmission().file(t), "two": air["two"].transmission().file(t)}
	r.stop()
	if got := regexp.MustCompile(`call (started|ended)`).FindAllString(r.stderr.String(), -1); !slices.Equal(got,
		slices.Repeat([]string{"call started", "call started", "call ended", "call ended"}, 2)) {
		t.Errorf("the calls did not run two at a time: %q", got)
	}
	for radio, talker := range radioTalkers {
		wantSTOI(t, "port "+radio+" to RTP", talker, atConsole[radio], 0.95)
		wantSTOI(t, "port "+radio+" to RTP and back", talker, onAir[radio], 0.95)
	}
}

func TestInteropFourWireToDMRAndBack(t *testing.T) {
	speech(t, 1).as(t, codec.AMBE)
	s := startSoundServer(t, "one", "two")
	r := s.rack(twoPorts+`      - {name: master, type: dmr-master, listen: $dmr, password: pw, hang_time: 0s}
      - {name: peer, type: dmr-peer, send: $dmr, id: 310001, password: pw, hang_time: 0s}
talkgroups:
  - {id: 1, radio: [{modules: [one]}, {modules: [peer], tg: 9}]}
  - {id: 2, radio: [{modules: [two]}, {modules: [master], tg: 9}]}
`, 4)
	onAir := map[string]string{}
	for from, to := range map[string]string{"one": "two", "two": "one"} {
		air := s.monitor(to)
		s.receive(from, radioTalkers[from])
		air.await("sound", func() bool { return strings.Trim(air.stdout.String(), "\x00") != "" })
		r.await("the end of the call", func() bool { return r.metric("roipd_fourwire_ptt")+r.metric("roipd_talkgroup_active") == 0 })
		onAir[from] = air.transmission().file(t)
	}
	r.stop()
	for from, heard := range onAir {
		wantSTOI(t, "port "+from+" through DMR to the other", radioTalkers[from], heard, 0.85)
	}
}

func TestInteropRemovingASinkInMidCallMovesTheGroupToTheSpare(t *testing.T) {
	// The server moves the streams of a sink that goes to the first that it has.
	s := startSoundServer(t, "first", "one", "two", "spare")
	tuned := filepath.Join(t.TempDir(), "channel")
	r := s.rack(twoPorts+`      - name: spare
        type: fourwire
        audio: {`+wires("spare")+`}
        ptt: {type: tone}
        steering: {program: [touch]}
talkgroups:
  - {id: 1, radio: [{modules: [one, spare], channel: {function_tone: 1050, arguments: [`+tuned+`1]}}], rtp: [{listen: $rtp, send: $console}]}
  - {id: 2, radio: [{modules: [two, spare], channel: {function_tone: 1250, arguments: [`+tuned+`2]}}]}
`, 3)
	first, spare, said := s.monitor("one"), s.monitor("spare"), readVoice(t, dispatchWAV)
	talk := s.roipd("talk", dispatchWAV, "-c", r.path)
	first.await("a second of speech", func() bool { return len(strings.Trim(first.stdout.String(), "\x00")) > 2*codec.SampleRate })
	if strings.Trim(spare.stdout.String(), "\x00") != "" {
		t.Error("the spare was on the air already")
	}
	s.unplug("one_tx")
	talk.succeed()
	r.await("the end of the call", func() bool { return r.metric("roipd_fourwire_ptt") == 0 })
	heard := spare.transmission().samples(t)
	heard = heard[slices.IndexFunc(heard, func(sample float64) bool { return math.Abs(sample) > 1000 }):]
	between := func(from, to int) []float64 { return heard[from*codec.SampleRate/1000 : to*codec.SampleRate/1000] } // ms
	if hz, gap := pitchOf(between(125, 155)), between(200, 350); math.Abs(hz-1050) > 10 || dot(gap, gap) != 0 {
		t.Errorf("the spare began with %.0f Hz, want the leg's function tone and then silence", hz)
	}
	if ran, _ := filepath.Glob(tuned + "*"); !slices.Equal(ran, []string{tuned + "1"}) {
		t.Errorf("the steering program made %q", ran)
	}
	// The end of the call is on the spare, and so is the rest but for what the lost port had played.
	for last := len(heard) - 1; math.Abs(heard[last]) < 100; last-- {
		heard = heard[:last]
	}
	const frames = 40
	ending := said.part(said.frames()-frames, said.frames()).samples(t)
	_, agreement := likeness(ending, heard[len(heard)-(frames+5)*codec.FrameSamples:])
	t.Logf("the spare was on the air for %.1f s of a call of %.1f s; its end agrees to %.2f", seconds(len(heard)/codec.FrameSamples), seconds(said.frames()), agreement)
	if agreement < 0.8 || len(heard) < 4*codec.SampleRate {
		t.Error("the spare did not carry the rest of the call")
	}
	r.wantMetric(0, "roipd_module_up", "module=one")
	r.wantMetric(1, "roipd_failovers_total")
	r.wantMetric(1, "roipd_calls_total")

	console := r.farEnd("console")
	s.receive("spare", radioTalkers["two"])
	console.await(50)
	r.stop()
}

func TestInteropPortRecoversWhenItsSinkComesBack(t *testing.T) {
	s := startSoundServer(t, "one", "other")
	r := s.rack(onePort("audio: {"+wires("one")+"}"), 1)
	other := s.monitor("other")
	s.roipd("talk", speech(t, 3000).file(t), "-c", r.path)
	r.awaitMetric(1, "roipd_fourwire_ptt")
	s.unplug("one_rx")
	s.unplug("one_tx")
	r.awaitLog("is not on the sound server; plug it in")
	r.wantMetric(0, "roipd_module_up")
	r.wantMetric(0, "roipd_fourwire_ptt")
	s.plug("one_tx")
	air := s.monitor("one")
	s.plug("one_rx")
	air.await("the rest of the call", func() bool { return strings.Trim(air.stdout.String(), "\x00") != "" })
	if r.stop(); strings.Trim(other.stdout.String(), "\x00") != "" {
		t.Error("the call went to another radio")
	}
}

func TestInteropPortRidesOutAStalledProcess(t *testing.T) {
	s := startSoundServer(t, "one")
	r := s.rack(onePort("audio: {"+wires("one")+"}, transmit: {key_up: 0s}"), 1)
	air := s.monitor("one")
	// By both clocks, since the recorder delivers in lumps and the sound server may fall behind.
	halfASecond := func() {
		from, since := air.heard().frames(), time.Now()
		air.await("half a second to pass", func() bool { return air.heard().frames() > from+25 && time.Since(since) > time.Second/2 })
	}
	// A stream that has not started cannot break, and on a busy machine it starts late.
	r.await("a stall to be counted as a break", func() bool {
		halfASecond()
		r.signal(syscall.SIGSTOP)
		halfASecond()
		r.signal(syscall.SIGCONT)
		halfASecond()
		return r.metric("roipd_fourwire_device_breaks_total") > 0
	})
	said := speech(t, 50)
	s.roipd("talk", said.file(t), "-c", r.path).succeed()
	if wantEnergy(t, said, air.transmission(), 0); strings.Contains(r.stderr.String(), "port down") {
		t.Error("the port went down")
	}
}

func TestInteropALSAFailuresAreNamedAndTheRestRunsOn(t *testing.T) {
	s := startSoundServer(t, "one")
	r := s.rack(`version: 1
racks:
  - name: shop
    http: $http
    modules:
      - {name: good, type: fourwire, audio: {`+wires("one")+`}}
      - {name: unknown, type: fourwire, audio: {device: nonesuch}}
      - {name: absent, type: fourwire, audio: {device: "plughw:CARD=Nonesuch"}}
      - {name: unplugged, type: fourwire, audio: {`+wires("none")+`}}
`, 1)
	r.awaitLog("sound device nonesuch: No such file or directory; plug it in, or choose one that roipd devices lists")
	r.awaitLog("sound device plughw:CARD=Nonesuch: No such device; plug it in")
	r.awaitLog("sound device pulse:none_rx.monitor is not on the sound server")
	r.wantMetric(1, "roipd_module_up")
	if r.stop(); strings.Contains(r.stderr.String(), "ALSA lib") {
		t.Error("libasound wrote into the log")
	}
}

func TestInteropTalkFromTheMicrophone(t *testing.T) {
	s := startSoundServer(t, "desk")
	r := s.rack("version: 1\nracks: [{name: shop, http: $http}]\ntalkgroups: [{id: 1, rtp: [{listen: $rtp}, {send: $console}]}]", 0)
	console := r.farEnd("console")
	keyboard, enter, err := os.Pipe()
	check(t, err)
	defer keyboard.Close() //nolint:errcheck // a pipe
	defer enter.Close()    //nolint:errcheck // likewise
	desk := s.client(binaryWith(t, ""))
	desk.stdin = keyboard
	talk := desk.start(t, "talk", "-c", r.path, "--mic", "--device", "pulse:desk_rx.monitor")
	console.await(1)
	s.receive("desk", radioTalkers["one"]).succeed()
	console.await(len(console.datagrams()) + 25)
	_, err = io.WriteString(enter, "\n")
	check(t, err)
	talk.succeed()
	heard := recording{codec.PCMU, payloads(console.packets(1))}.as(t, codec.L16).file(t)
	if said := s.roipd("talk", "-c", r.path, "--mic", "--device", "pulse:desk_rx.monitor", "--for", "200ms").succeed(); !strings.Contains(said, "said 0.20 s") {
		t.Errorf("with --for it printed %q", said)
	}
	r.wantMetric(2, "roipd_calls_ended_total", "reason=released")
	wantSTOI(t, "the microphone", radioTalkers["one"], heard, 0.95)
}
