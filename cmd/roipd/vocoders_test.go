package main

import (
	"fmt"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/lmr/dv3000/dv3000test"
)

const vocoderSite = `version: 1
racks: [{name: a, http: $http, vocoders: {%s}}]
talkgroups:
  - id: 1
    loop_guard: 0s
    rtp:
      - {listen: $ambe_in, codec: ambe, timeout: 10s}
      - {listen: $l16_in, codec: l16, timeout: 10s}
      - {send: $ambe, codec: ambe, catch_up: false}
      - {send: $l16, codec: l16, catch_up: false}
`

func withoutAMBE(t *testing.T) launch { return launch{program: binaryWith(t, "noambe")} }

func TestABuildWithoutTheVocoderPassesDMRThrough(t *testing.T) {
	t.Parallel()
	said := speech(t, 20).as(t, codec.AMBE)
	r := newSite(t, fmt.Sprintf(vocoderSite, "")).run(rackLaunch{launch: withoutAMBE(t)})
	frames, sound := r.farEnd("ambe"), r.farEnd("l16")
	r.sayRTP("ambe_in", said)
	frames.awaitVoice(said)
	r.awaitMetric(20, "roipd_frames_dropped_total", "reason=no_codec")
	r.awaitLog("noambe")
	if got := sound.datagrams(); len(got) > 0 {
		t.Errorf("%d packets of sound", len(got))
	}
	if p := withoutAMBE(t).start(t, "convert", said.file(t), filepath.Join(t.TempDir(), "out.wav")); p.wait() != statusFailure {
		t.Error("it converted DMR")
	} else {
		p.awaitLog("noambe")
	}
}

func TestAVocoderBehindAMBEserverCarriesCallsAndItsStallIsReported(t *testing.T) {
	t.Parallel()
	site := newSite(t, fmt.Sprintf(vocoderSite, "devices: {server: $chip}"))
	chip, isStalled := &dv3000test.Chip{Engine: transcode.Software{}}, &atomic.Bool{}
	(*network)(nil).openSocket(t, site.address("chip"), func(s *socket, d datagram) {
		if answer := chip.Answer(d.data); answer != nil && !isStalled.Load() {
			s.send(d.from.String(), answer)
		}
	})
	r := wantChipToConvert(t, site)
	stalls := r.metric("roipd_vocoder_stalls_total")
	isStalled.Store(true)
	r.sayRTP("l16_in", speech(t, 20))
	r.awaitMetric(stalls+1, "roipd_vocoder_stalls_total", "device="+site.address("chip"))
	r.wantMetric(0, "roipd_vocoder_channels")
	r.awaitLog("hardware vocoder is down")
	r.stop()
}

// wantChipToConvert runs a build with no vocoder of its own, so whatever is converted was converted by the chip.
func wantChipToConvert(t *testing.T, site *testSite) *testRack {
	said := speech(t, 50)
	frames, r := said.as(t, codec.AMBE), site.run(rackLaunch{launch: withoutAMBE(t)})
	// A busy machine can hold up the emulator until it counts as stalled. That call is then made again.
	convert := func(in recording, to codec.Format) (out recording) {
		for stalls := -1.0; stalls != r.metric("roipd_vocoder_stalls_total") && stalls < 10; {
			r.awaitMetric(1, "roipd_vocoder_channels")
			stalls = r.metric("roipd_vocoder_stalls_total")
			ear := r.farEnd(to.String())
			r.sayRTP(in.format.String()+"_in", in)
			r.await("the call", func() bool {
				return len(ear.datagrams()) >= in.frames() && r.metric("roipd_vocoder_channels_busy") == 0 || stalls != r.metric("roipd_vocoder_stalls_total")
			})
			out = recording{to, payloads(ear.packets(0))}
			check(t, ear.conn.Close())
		}
		return out
	}
	wantSpeech(t, said, convert(frames, codec.L16))
	wantSpeech(t, said, convert(said, codec.AMBE))
	return r
}
