package main

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/roipd/roipd/codec"
)

const (
	srtpKey  = "WVNfX19zZW1jdGwgKCkgewkyMjA7fQp9CnVubGVz"
	srtpSite = `talkgroups:
  - id: 7
    racks: [north%s]
    rtp:
      - {listen: $in, timeout: 10s}
      - {listen: $safe, send: "127.0.0.1:$out", srtp_key: ` + srtpKey + `, catch_up: false, %s}
      - {send: "127.0.0.1:$ear", catch_up: false}
`
)

func TestTalkAndListenUnderSRTP(t *testing.T) {
	t.Parallel()
	r, said := startRack(t, oneRack+fmt.Sprintf(srtpSite, "", "ptt: floor, repair: $repair")), speech(t, 50)
	ear, heard := r.farEnd("ear"), filepath.Join(t.TempDir(), "heard.wav")
	listener := startRoipd(t, "listen", "-c", r.path, "--send", r.address("out"), "--out", heard, "--exact", "--calls", "2")
	listener.awaitLog("listening")
	r.sayRTP("in", said.as(t, codec.PCMU))
	ear.awaitVoice(said.as(t, codec.PCMU))
	r.awaitMetric(1, "roipd_calls_ended_total")

	r.sayRTP("safe", hiss(5).as(t, codec.PCMU))
	r.awaitMetric(5, "roipd_packets_dropped_total", "reason=unauthenticated")
	roipd(t, "talk", readVoice(t, fieldWAV).part(0, 25).file(t), "--to", r.address("safe"), "--floor", "--srtp-key-file", writeFile(t, "key", []byte(srtpKey+"\n")))
	r.wantMetric(2, "roipd_calls_total")

	// The listener outlives a restart of the rack.
	r.stop()
	again := r.run(rackLaunch{})
	again.sayRTP("in", said.as(t, codec.PCMU))
	printed := listener.succeed() + listener.stderr.String() + r.stderr.String() + roipd(t, "check", "-c", r.path)
	if once := said.as(t, codec.PCMU).as(t, codec.L16).data; !bytes.Equal(readVoice(t, heard).data, bytes.Repeat(once, 2)) {
		t.Errorf("heard %d frames that are not the 100 said", readVoice(t, heard).frames())
	}
	if strings.Contains(printed, srtpKey) {
		t.Error("the key was printed")
	}
	if sdp := roipd(t, "sdp", "-c", r.path, "--send", r.address("out")); !strings.Contains(sdp, "RTP/SAVP") || !strings.Contains(sdp, "inline:"+srtpKey) {
		t.Errorf("the SDP is\n%s", sdp)
	}
}

// takeOver says something to both racks of srtpSite, and kills its home halfway.
func takeOver(site *testSite, north *testRack, said recording) {
	openSocket(site.tb, loopback(0)).broadcast(stockRTP(said), []string{site.on("south", "in")}, said.frames()/2, north.crash)
}

func TestSRTPOutlivesATakeover(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		site, said := newSite(t, twoRacks+fmt.Sprintf(srtpSite, ", south", "repair: $repair")), hiss(100).as(t, codec.PCMU)
		north, heard := site.runCluster("north", "south")[0], filepath.Join(t.TempDir(), "heard.wav")
		listener := startRoipd(t, "listen", "-c", site.path, "--send", site.address("out"), "--out", heard, "--exact", "--calls", "1")
		listener.awaitLog("listening")
		takeOver(site, north, said)
		listener.succeed()
		if got := readVoice(t, heard); !bytes.Equal(got.data, said.as(t, codec.L16).data) {
			t.Errorf("heard %d frames that are not the %d said", got.frames(), said.frames())
		}
	})
}
