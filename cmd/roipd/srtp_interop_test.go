//go:build interop

package main

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
)

func TestInteropFFmpegPlaysOurSRTPThroughATakeover(t *testing.T) {
	t.Parallel()
	site, said := newSite(t, twoRacks+fmt.Sprintf(srtpSite, ", south", "")), hiss(100).as(t, codec.PCMU)
	north, heard := site.runCluster("north", "south")[0], filepath.Join(t.TempDir(), "heard.wav")
	sdp := writeFile(t, "group.sdp", []byte(roipd(t, "sdp", "-c", site.path, "--send", site.address("out"))))
	player := startFFmpeg(t, "-v debug -protocol_whitelist file,udp,rtp -localaddr 127.0.0.1 -listen_timeout 30 -i "+sdp+" -t 1.9 "+heard)
	player.awaitLog("setting jitter buffer size") // which follows the opening of its ports
	takeOver(site, north, said)
	player.succeed()
	// Of the packets that a takeover sends again, ffmpeg plays the last twice, with SRTP or without.
	frames := slices.CompactFunc(slices.Collect(slices.Chunk(readVoice(t, heard).data, codec.L16.FrameSize())), bytes.Equal)
	if !bytes.HasPrefix(bytes.Join(frames, nil), said.part(0, 90).as(t, codec.L16).data) {
		t.Errorf("ffmpeg played %d frames that are not those said", len(frames))
	}
}

func TestInteropWeTakeFFmpegsSRTPThroughARollOver(t *testing.T) {
	t.Parallel()
	r, said := startRack(t, oneRack+fmt.Sprintf(srtpSite, "", "timeout: 3s")), speech(t, 75)
	ear := r.farEnd("ear")
	startFFmpeg(t, "-i "+said.file(t)+" -af asetnsamples=160,arealtime -c:a pcm_mulaw -seq 65500 -rtpflags send_bye -f rtp -srtp_out_suite AES_CM_128_HMAC_SHA1_80 -srtp_out_params "+srtpKey+
		r.expand(" srtp://127.0.0.1:$safe?localaddr=127.0.0.1&localrtpport=$from")).succeed()
	wantSpeech(t, said, recording{codec.PCMU, payloads(ear.packets(said.frames()))})
	r.wantMetric(0, "roipd_packets_dropped_total")
}
