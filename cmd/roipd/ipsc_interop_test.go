//go:build interop

package main

import (
	"encoding/hex"
	"encoding/json"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
)

// A recordedIPSCCall is a case of the reference material.
type recordedIPSCCall struct {
	Name, Order string
	Src, Dst    uint32
	Slot        int
	Privacy     bool
	Packets     []struct {
		Hex, Kind, Burst string
		BadFrames        []int `json:"bad_frames"`
	}
}

func recordedIPSCCalls(tb testing.TB) (calls []recordedIPSCCall) {
	tb.Helper()
	check(tb, json.Unmarshal(readFile(tb, reference(tb, "captures/ipsc/calls.json")), &calls))
	return calls
}

func (c *recordedIPSCCall) packets() (packets [][]byte) {
	for _, p := range c.Packets {
		data, _ := hex.DecodeString(p.Hex)
		packets = append(packets, data)
	}
	return packets
}

// capture saves the packets 60 ms apart.
func (c *recordedIPSCCall) capture(tb testing.TB) string {
	var all []datagram
	for i, data := range c.packets() {
		at := time.Unix(1_700_000_000, 0).Add(time.Duration(i) * dmr.BurstInterval)
		all = append(all, datagram{at, netip.MustParseAddrPort("192.0.2.1:50000"), netip.MustParseAddrPort("192.0.2.2:50000"), data})
	}
	return captureFile(tb, all)
}

// voice returns the frames that are not flagged as bad, and counts all.
func (c *recordedIPSCCall) voice() (good recording, frames int) {
	good.format = codec.AMBE
	for _, p := range c.Packets {
		if p.Kind < "A" || p.Kind > "F" {
			continue
		}
		burst, _ := hex.DecodeString(p.Burst)
		all := (*dmr.Burst)(burst).Frames()
		for i := range dmr.BurstFrames {
			if !slices.Contains(p.BadFrames, i+1) {
				good.data = append(good.data, all[i*dmr.FrameSize:][:dmr.FrameSize]...)
			}
		}
		frames += dmr.BurstFrames
	}
	return good, frames
}

func TestInteropRecordedMOTOTRBOCallsAreDecodedAndCarried(t *testing.T) {
	t.Parallel()
	for _, c := range recordedIPSCCalls(t) {
		t.Run(c.Name, func(t *testing.T) {
			inMemory(t, func(t *testing.T) {
				good, frames := c.voice()
				type call struct {
					decodedCall
					Encrypted bool
				}
				calls := slices.DeleteFunc(jsonLines[call](t, roipd(t, "decode", c.capture(t), "--json")), func(c call) bool { return c.Frames == 0 })
				r := startRack(t, ipscSite(int(c.Dst), c.Slot, "", ""))
				m, homebrew := r.mototrbo("ipsc", 1), r.repeater("dmr", 1)
				m.play(c.packets())
				time.Sleep(5 * time.Second)
				if frames == 0 {
					if len(calls) > 0 || radioVoice(homebrew.datagrams()).data != nil {
						t.Errorf("data was taken for voice: %+v", calls)
					}
					return
				}
				want := callIdentity{Protocol: "ipsc", Source: c.Src, Destination: c.Dst, Slot: c.Slot}
				if len(calls) != 1 || calls[0].callIdentity != want || calls[0].Frames != frames || calls[0].Encrypted != c.Privacy {
					t.Errorf("decode found %+v", calls)
				}
				if heard := radioVoice(homebrew.awaitEnds(1)).withoutFiller(); string(heard.data) != string(good.withoutFiller().data) {
					t.Errorf("Homebrew heard %d frames of %d", heard.frames(), good.withoutFiller().frames())
				}
				r.onlyRecord("north")
			})
		})
	}
}

func TestInteropMOTOTRBOCapturesAreDecodedAndReplayed(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		var frames []int
		for _, call := range decodeCalls(t, reference(t, "captures/ipsc/mesh.pcap")) {
			frames = append(frames, call.Frames)
		}
		if !slices.Equal(frames, []int{72, 39, 39, 39}) {
			t.Errorf("the calls of the mesh have %v frames", frames)
		}

		path, r := reference(t, "captures/ipsc/long_call.pcap"), startRack(t, ipscSite(2, 2, "", ""))
		want := callIdentity{Protocol: "ipsc", Source: 9992004, Destination: 2, Slot: 2}
		if calls := decodeCalls(t, path); len(calls) != 1 || calls[0].callIdentity != want || calls[0].Frames != 2646 {
			t.Errorf("decode found %+v", calls)
		}
		homebrew := logInRepeater(t, r.address("dmr"), 1, "pw")
		roipd(t, "replay", path, "-c", r.path)
		if got := voiceHash(radioVoice(homebrew.awaitEnds(1)).data); got != "7023fffd4e8ffae0" {
			t.Errorf("the voice on Homebrew hashes to %s", got)
		}
	})
}
