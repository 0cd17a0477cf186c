//go:build interop

package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/codec"
)

func startFFmpeg(t *testing.T, arguments string) *process {
	t.Helper()
	return launch{program: "ffmpeg"}.start(t, strings.Fields("-nostdin -hide_banner -v warning "+arguments)...)
}

const consoleSite = `version: 1
racks: [{name: a, http: $http, modules: [{name: hill, type: dmr-master, listen: $dmr, password: pw}]}]
talkgroups:
  - id: 3100
    radio: [{modules: hill, tg: 91, default_source: 3100001, catch_up: false}]
    rtp:
      - {listen: $in, send: $out, codec: %s, timeout: 3s, catch_up: false}
      - {send: $ear, codec: l16, catch_up: false}
      - {send: $thin, codec: ambe, packet: 60ms, catch_up: false}
`

func TestInteropFFmpegTalksToARepeater(t *testing.T) {
	t.Parallel()
	const url = "rtp://127.0.0.1:$in?localaddr=127.0.0.1&localrtpport=$from"
	for name, c := range map[string]struct {
		format    codec.Format
		arguments string
	}{
		"default packets": {codec.PCMU, "-re -i %s -c:a pcm_mulaw -f rtp " + url},
		"small packets":   {codec.PCMU, "-re -i %s -c:a pcm_mulaw -f rtp " + url + "&pkt_size=172"},
		"paced":           {codec.PCMU, "-i %s -af asetnsamples=160,arealtime -c:a pcm_mulaw -rtpflags send_bye -f rtp " + url},
		"A-law":           {codec.PCMA, "-re -i %s -c:a pcm_alaw -f rtp " + url},
		"L16":             {codec.L16, "-re -i %s -c:a pcm_s16be -f rtp " + url},
		"Opus":            {codec.Opus, "-re -i %s -c:a libopus -b:a 16k -f rtp " + url},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, said := startRack(t, fmt.Sprintf(consoleSite, c.format)), speech(t, 150)
			ear, thin, repeater := r.farEnd("ear"), r.farEnd("thin"), r.repeater("dmr", 1)
			startFFmpeg(t, fmt.Sprintf(r.expand(c.arguments), said.file(t))).succeed()
			onAir := repeater.awaitEnds(1)
			wantOneCall(t, onAir, callIdentity{Protocol: "dmr", Source: 3100001, Destination: 91, Slot: 1})
			wantSpeech(t, said, recording{codec.L16, payloads(ear.packets(said.frames()))})
			encoded := recording{codec.AMBE, payloads(thin.awaitVoice(radioVoice(onAir)))}
			wantSpeech(t, said.part(0, 140), encoded.part(0, 141))
			r.wantMetric(0, "roipd_frames_concealed_total")
			r.wantMetric(0, "roipd_packets_dropped_total")
		})
	}
}

func TestInteropFFmpegAtAnotherRateIsRefusedVisibly(t *testing.T) {
	t.Parallel()
	r := startRack(t, fmt.Sprintf(consoleSite, codec.PCMU))
	startFFmpeg(t, "-i "+speech(t, 25).file(t)+r.expand(" -ar 16000 -c:a pcm_mulaw -f rtp rtp://127.0.0.1:$in?localaddr=127.0.0.1")).succeed()
	r.awaitLog("8 kHz mono?")
	r.wantMetric(0, "roipd_calls_total")
}

// hasUDPPort reports whether the port is open on a process's network, without taking it to find out.
func hasUDPPort(p *process, port int) bool {
	table, _ := os.ReadFile(fmt.Sprintf("/proc/%d/net/udp", p.command.Process.Pid)) // it may have exited
	return bytes.Contains(table, fmt.Appendf(nil, ":%04X 00000000:0000", port))
}

func TestInteropFFmpegPlaysARepeatersCall(t *testing.T) {
	t.Parallel()
	for _, format := range []codec.Format{codec.PCMU, codec.PCMA, codec.L16, codec.Opus} {
		t.Run(format.String(), func(t *testing.T) {
			t.Parallel()
			r, said := startRack(t, fmt.Sprintf(consoleSite, format)), speech(t, 150)
			ear, heard := r.farEnd("ear"), filepath.Join(t.TempDir(), "heard.wav")
			sdp := writeFile(t, "group.sdp", []byte(roipd(t, "sdp", "-c", r.path, "--send", r.address("out"))))
			player := startFFmpeg(t, "-protocol_whitelist file,udp,rtp -localaddr 127.0.0.1 -listen_timeout 10 -i "+sdp+" "+heard)
			player.await("its port", func() bool { return hasUDPPort(player, r.port("out")) })
			r.replay(said.file(t), "hill", "--source", "3100104", "--alias", "Engine 4").succeed()
			player.succeed()
			sent := recording{codec.L16, payloads(ear.packets(said.frames()))}
			got := readVoice(t, heard)
			if format != codec.Opus && !slices.Equal(got.samples(t), sent.as(t, format).samples(t)) {
				t.Errorf("the %d frames played are not the %d sent", got.frames(), sent.frames())
			}
			wantSpeech(t, sent, got)
		})
	}
}

func TestInteropTsharkFindsNothingMalformed(t *testing.T) {
	t.Parallel()
	formats := []string{"pcmu", "pcma", "l16", "opus", "ambe", "imbe"}
	config := `version: 1
racks: [{name: a, http: $http, modules: [{name: hill, type: dmr-master, listen: $dmr, password: pw}]}]
talkgroups:
  - id: 3100
    radio: [{modules: hill}]
    rtp:
`
	for _, format := range formats {
		config += fmt.Sprintf("      - {listen: $from%[1]s, send: $%[1]s, codec: %[1]s, repair: $repair%[1]s}\n", format)
	}
	r := startRack(t, config)
	var sockets []*socket
	args := []string{"-n", "-T", "fields", "-e", "_ws.col.Protocol", "-e", "_ws.malformed", "-e", "_ws.expert"}
	for _, format := range formats {
		port := r.port(format)
		sockets = append(sockets, openSocket(t, loopback(port)), openSocket(t, loopback(port+1)))
		args = append(args, "-d", fmt.Sprintf("udp.port==%d,rtp", port), "-d", fmt.Sprintf("udp.port==%d,rtcp", port+1))
	}
	r.replay(speech(t, 100).file(t), "hill", "--source", "3100104", "--alias", "Engine 4, North Ridge", "--emergency").succeed()
	var all []datagram
	for _, s := range sockets {
		all = append(all, s.await(3)...)
	}
	verdicts := map[string]int{}
	tshark := launch{program: "tshark"}
	for line := range strings.Lines(tshark.start(t, append(args, "-r", captureFile(t, all))...).succeed()) {
		verdicts[strings.TrimSpace(line)]++
	}
	if verdicts["RTP"]+verdicts["RTCP"] != len(all) || verdicts["RTCP"] < 3*len(formats) {
		t.Errorf("of %d packets, tshark found %v", len(all), verdicts)
	}
}
