//go:build interop

package main

import (
	"bytes"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/roipd/roipd/codec"
)

func TestInteropGStreamerIsRepairedAtTenPercentLoss(t *testing.T) {
	t.Parallel()
	receiver := reference(t, "tools/gst-repair-receiver")
	r := startRack(t, `version: 1
racks: [{name: a, http: $http}]
talkgroups: [{id: 91, rtp: [{listen: $in, timeout: 10s}, {send: $down, repair: $repair, catch_up: false}]}]
`)
	said, index, random := speech(t, 500).as(t, codec.PCMU), 0, loseAtRandom(1, 10)
	// A plain NACK cannot name a first or last packet, and GStreamer takes two in a row to accept a sender.
	link := r.newLossyLink("down", "ear", "repair", func(d datagram, back bool) bool {
		if isLiveVoice(d.data) {
			if index++; index <= 2 || index == said.frames() {
				return false
			}
		}
		return random(d, back)
	})
	out := filepath.Join(t.TempDir(), "heard.ul")
	gst := launch{program: receiver}.start(t, "--port", strconv.Itoa(r.port("ear")), "--feedback-port", strconv.Itoa(r.port("down")+1),
		"--out", out, "--latency", "1000", "--seconds", "14")
	gst.awaitLog("ready")
	r.sayRTP("in", said)
	report := jsonLines[struct {
		Merged int `json:"rtx_merged"`
	}](t, gst.succeed())[0]
	t.Logf("%d datagrams were lost, and %d packets repaired", link.losses(), report.Merged)
	if heard := readFile(t, out); !bytes.Equal(heard, said.data) || report.Merged < 35 {
		t.Errorf("the %d bytes heard are not the %d said", len(heard), len(said.data))
	}
}

func TestInteropListenPlaysOnAnALSADevice(t *testing.T) {
	t.Parallel()
	r := startRack(t, `version: 1
racks: [{name: a, http: $http}]
talkgroups: [{id: 91, rtp: [{listen: $in, codec: l16, repair: $inrepair}, {send: $down, codec: l16, repair: $repair}]}]
`)
	home := t.TempDir()
	server := filepath.Join(home, "pa")
	env := []string{"HOME=" + home, "XDG_RUNTIME_DIR=" + home, "PULSE_SERVER=unix:" + server}
	daemon := launch{program: "pulseaudio", env: env}.start(t, "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm=yes",
		"-L", "module-null-sink sink_name=desk rate=8000 channels=1 norewinds=1",
		"-L", "module-native-protocol-unix auth-anonymous=1 socket="+server)
	daemon.await("the sound server", func() bool {
		probe := exec.Command("pactl", "info")
		probe.Env = append(os.Environ(), env...)
		return probe.Run() == nil
	})
	monitor := launch{program: "parec", env: env}.start(t, "-d", "desk.monitor", "--format=s16be", "--rate=8000", "--channels=1", "--latency-msec=100")
	monitor.await("the recording to start", func() bool { return monitor.stdout.String() != "" })

	said := speech(t, 200)
	r.newLossyLink("down", "ear", "repair", loseFrames(50, 25))
	ear := launch{env: env}.start(t, "listen", "--on", r.address("ear"), "--device", "pulse:desk", "--calls", "1", "--json")
	ear.awaitLog("listening")
	roipd(t, "talk", said.file(t), "--to", r.address("in"), "--codec", "l16")
	lines := jsonLines[heard](t, ear.succeed())
	played := len(monitor.stdout.String())
	monitor.await("the rest of the recording", func() bool { return len(monitor.stdout.String()) > played+codec.SampleRate })
	monitor.signal(syscall.SIGTERM)

	sound := recording{codec.L16, []byte(monitor.stdout.String())}
	a, b := said.samples(t), sound.part(0, sound.frames()).samples(t)
	level, pitch := 10*math.Log10(dot(b, b)/dot(a, a)), typicalPitch(b)/typicalPitch(a)-1
	t.Logf("the device played the call at %+.1f dB and %+.1f %% of pitch", level, 100*pitch)
	// Catching up leaves out up to a fifth of the sound, which is 1 dB.
	if last := lines[len(lines)-1]; level < -1.5 || level > 0.5 || math.Abs(pitch) > 0.03 || last.Repaired < 25 {
		t.Errorf("%+v", last)
	}
}
