//go:build interop

package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
)

// redundantConfig sends one stream to the test, to ffmpeg and to GStreamer.
const redundantConfig = `version: 1
cluster_key: sixteen-characters-or-more
racks: [{name: north, address: 192.0.2.1}, {name: south, address: 192.0.2.2}]
talkgroups:
  - id: 1
    racks: [north]
    rtp:
      - {listen: 5004, allow: 192.0.2.100, timeout: 5s}
      - {send: ["192.0.2.100:5006", "192.0.2.100:5010", "192.0.2.100:5014"], redundant: true}
`

var homeFaults = map[string]func(*lan){"killed": (*lan).kill, "stopped": (*lan).freeze, "unplugged": (*lan).unplug}

// redundantCall says a call to the standby, with a fault in its middle, and wants it whole and from both racks.
func (l *lan) redundantCall(said recording, fault func(*lan)) []rtpPacket {
	ear, talker := l.hub.openSocket(l.tb, "192.0.2.100:5006", nil), l.hub.openSocket(l.tb, "192.0.2.100:0", nil)
	talker.broadcast(stockRTP(said), []string{"192.0.2.2:5004"}, said.frames()/3, func() { fault(l) })
	packets := ear.wantUnbroken(0, said)
	if repeats := len(ear.datagrams()) - len(packets); repeats < said.frames()/6 {
		l.tb.Errorf("only %d packets came twice", repeats)
	}
	return packets
}

// startPlayers returns the files to which ffmpeg and GStreamer write what they play.
func (l *lan) startPlayers() map[*process]string {
	folder := l.tb.TempDir()
	byFFmpeg, byGStreamer := filepath.Join(folder, "ffmpeg.ul"), filepath.Join(folder, "gstreamer.ul")
	sdp := writeFile(l.tb, "in.sdp", []byte("v=0\no=- 0 0 IN IP4 192.0.2.100\ns=-\nc=IN IP4 192.0.2.100\nt=0 0\nm=audio 5010 RTP/AVP 0\n"))
	ffmpeg := launch{program: "ffmpeg", network: l.hub}.start(l.tb, strings.Fields(
		"-nostdin -v error -protocol_whitelist file,udp,rtp -listen_timeout 60 -probesize 32 -analyzeduration 0 -i "+sdp+" -c copy -flush_packets 1 -f mulaw "+byFFmpeg)...)
	gstreamer := launch{program: "gst-launch-1.0", network: l.hub}.start(l.tb, strings.Fields(
		"udpsrc port=5014 caps=application/x-rtp,media=audio,clock-rate=8000,encoding-name=PCMU,payload=0 ! rtpjitterbuffer ! rtppcmudepay ! "+
			"filesink buffer-mode=unbuffered location="+byGStreamer)...)
	l.tb.Cleanup(func() {
		ffmpeg.signal(syscall.SIGKILL)
		gstreamer.signal(syscall.SIGKILL)
	})
	eventually(l.tb, "the players to listen", func() bool {
		ports := l.run(l.hub, "ss -uln")
		return strings.Contains(ports, ":5010") && strings.Contains(ports, ":5014")
	})
	return map[*process]string{ffmpeg: byFFmpeg, gstreamer: byGStreamer}
}

func TestInteropARedundantStreamHidesTheLossOfItsHome(t *testing.T) {
	for name, fault := range homeFaults {
		t.Run(name, func(t *testing.T) {
			l := newLAN(t, redundantConfig)
			players, said := l.startPlayers(), hiss(60).as(t, codec.PCMU)
			packets := l.redundantCall(said, fault)
			t.Log("pause:", longestPause(packets))
			for i := 1; i < len(packets); i++ {
				if pause := ownTime(packets[i-1].at, packets[i].at); pause > 2*codec.FrameDuration {
					t.Errorf("a pause of %v before packet %d, while the host was running", pause, i)
				}
			}
			for player, path := range players {
				var heard []byte
				player.await("the last frame", func() bool {
					heard, _ = os.ReadFile(path) // it may not be there yet
					return bytes.HasSuffix(heard, said.part(59, 60).data)
				})
				if !bytes.Equal(heard, said.data) {
					t.Errorf("%s has %d frames, which are not the %d said", filepath.Base(path), recording{codec.PCMU, heard}.frames(), said.frames())
				}
			}
		})
	}
}

// BenchmarkRedundantFailover reports the longest pause at the listener: -benchtime 50x makes 50 of each.
func BenchmarkRedundantFailover(b *testing.B) {
	for name, fault := range homeFaults {
		b.Run(name, func(b *testing.B) {
			var pauses []time.Duration
			for b.Loop() {
				l := newLAN(b, redundantConfig)
				pauses = append(pauses, longestPause(l.redundantCall(hiss(45).as(b, codec.PCMU), fault)))
				for _, r := range []*testRack{l.north, l.south} {
					_ = r.deliver(os.Kill) // it may have exited
					r.wait()
				}
			}
			reportPauses(b, pauses)
		})
	}
}
