//go:build interop

package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/codec"
)

// recordedDMRCall is what the reference material says of a capture with one call.
type recordedDMRCall struct {
	Src, Dst    uint32
	Call, Alias string
	Slot        int
	Frames      int    `json:"vocoder_frames"`
	Breaks      int    `json:"letter_breaks"`
	Hash        string `json:"frames_sha256"`
}

func recordedDMRCalls(t *testing.T) (calls map[string]recordedDMRCall) {
	check(t, json.Unmarshal(readFile(t, reference(t, "captures/dmr/calls.json")), &calls))
	if len(calls) != 19 {
		t.Fatalf("%d calls", len(calls))
	}
	return calls
}

func TestInteropDMRCallsDecode(t *testing.T) {
	t.Parallel()
	for name, want := range recordedDMRCalls(t) {
		calls := decodeCalls(t, reference(t, "captures/dmr/"+name), "--out", t.TempDir())
		identity := callIdentity{Protocol: "dmr", Source: want.Src, Destination: want.Dst, Slot: want.Slot, Alias: want.Alias, Private: want.Call != "group"}
		if len(calls) != 1 || calls[0].callIdentity != identity || calls[0].Frames != want.Frames {
			t.Fatalf("%s: got %+v, want %+v", name, calls, want)
		}
		if got := readVoice(t, calls[0].WAV).frames(); got != want.Frames+calls[0].Concealed || (calls[0].Concealed > 0) != (want.Breaks > 0) {
			t.Errorf("%s: the WAV has %d frames for %+v", name, got, calls[0])
		}
	}
}

// The calls run at once, each into a module and a talk group of its own. The private call has a leg with the
// called radio's number, which must not take it.
func TestInteropDMRCallsComeOutAsRTP(t *testing.T) {
	t.Parallel()
	calls := recordedDMRCalls(t)
	var names []string
	var modules, groups strings.Builder
	for name, call := range calls {
		names = append(names, name)
		fmt.Fprintf(&modules, "      - {name: %s, type: dmr-master, listen: $dmr%d, password: pw}\n", name, len(names))
		fmt.Fprintf(&groups, "  - {id: %[1]d, radio: [{modules: %s, tg: %d, slot: %d}], rtp: [{send: $pcmu%[1]d}, {send: $ambe%[1]d, codec: ambe, catch_up: false}]}\n",
			len(names), name, call.Dst, call.Slot)
	}
	r := startRack(t, "version: 1\nracks:\n  - name: a\n    http: $http\n    modules:\n"+modules.String()+"talkgroups:\n"+groups.String())
	var sound, frames []*socket
	var replays []*process
	for i, name := range names {
		sound, frames = append(sound, r.farEnd(fmt.Sprint("pcmu", i+1))), append(frames, r.farEnd(fmt.Sprint("ambe", i+1)))
		replays = append(replays, r.replay(reference(t, "captures/dmr/"+name), name))
	}
	for _, replay := range replays {
		replay.succeed()
	}
	r.awaitMetric(18, "roipd_calls_ended_total")
	r.wantMetric(18, "roipd_calls_total")
	for i, name := range names {
		want, group := calls[name], fmt.Sprint("talkgroup=", i+1)
		if want.Call != "group" {
			if got := len(sound[i].datagrams()) + len(frames[i].datagrams()); got > 0 {
				t.Errorf("%s: %d packets of a private call", name, got)
			}
			continue
		}
		r.wantMetric(1, "roipd_calls_total", group)
		got := int(r.metric("roipd_frames_in_total", group))
		// A burst that is out of its place is placed by the clock, and on a busy machine may be too late.
		if isDisordered := want.Breaks > 2; got != want.Frames && (!isDisordered || got < want.Frames*98/100) {
			t.Errorf("%s: %d frames of %d", name, got, want.Frames)
		}
		packets := sound[i].packets(got - int(r.metric("roipd_frames_dropped_total", group, "reason=catch_up")))
		if slices.ContainsFunc(packets, func(p rtpPacket) bool {
			return p.PayloadType != 0 || len(p.Payload) != codec.FrameSamples || taggedSource(p) != want.Src
		}) || !packets[0].Marker {
			t.Errorf("%s: not 20 ms of PCMU from radio %d in every packet, marked at the start", name, want.Src)
		}
		exact := frames[i].packets(got)
		if alias := lastAlias(exact); alias != want.Alias || slices.ContainsFunc(exact[1:], func(p rtpPacket) bool { return p.Marker }) {
			t.Errorf("%s: not one call from %q; the last alias is %q", name, want.Alias, alias)
		}
		if want.Breaks == 0 && voiceHash(payloads(exact)) != want.Hash[:16] {
			t.Errorf("%s: the frames changed on the way", name)
		}
	}
}

func lastAlias(packets []rtpPacket) (alias string) {
	for _, p := range packets {
		alias = cmp.Or(string(slices.Concat(p.GetExtension(11), p.GetExtension(12), p.GetExtension(13))), alias)
	}
	return alias
}
