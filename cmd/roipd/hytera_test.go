package main

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// hyteraSite takes more keys for the Hytera leg.
func hyteraSite(group, slot int, keys string) string {
	return fmt.Sprintf(`version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: ridge, type: hytera-master, listen: $hytera+8, allow: 127.0.0.1}
      - {name: hill, type: dmr-master, listen: $dmr, password: pw}
talkgroups:
  - id: 91
    radio: [{modules: [ridge], tg: %d, slot: %d%s}, {modules: [hill]}]
`, group, slot, keys)
}

// A hyteraRepeater has no RDAC, and sends keepalives only when it is told to.
type hyteraRepeater struct {
	*socket // for bursts
	master  string
}

// hyteraRepeater logs in to the hytera-master on the named port.
func (r *testRack) hyteraRepeater(port string) hyteraRepeater {
	r.tb.Helper()
	const request = "P2P8\x01\x00\x00\x00\x14\x00\x00\x00\x00\xff\x11\x02\x00\x00\x00\x00%c\x00\x00\x00"
	p2p, bursts := openSocket(r.tb, loopback(0)), openSocket(r.tb, loopback(0))
	p2p.ask(r.address(port), fmt.Appendf(nil, request, 0x10), "P2P8\x02")
	bursts.send(r.address(port), fmt.Appendf(nil, request, 0x11))
	h := hyteraRepeater{bursts, loopback(int(binary.LittleEndian.Uint16(p2p.await(3)[2].data[26:])))}
	h.keepAlive()
	return h
}

func (h hyteraRepeater) keepAlive() { h.ask(h.master, []byte{0}, "A") }

// awaitCall returns the packets of the first call, and its voice.
func (h hyteraRepeater) awaitCall() (all []datagram, voice recording) {
	h.tb.Helper()
	eventually(h.tb, "a terminator on "+h.addr().String(), func() bool {
		all = opening(h.datagrams(), "ZZZZ")
		return slices.ContainsFunc(all, func(d datagram) bool { return d.data[8] == 0x43 })
	})
	return all, hyteraVoice(all)
}

func hyteraVoice(all []datagram) recording {
	voice := recording{format: codec.AMBE}
	for _, d := range all {
		if d.data[18] >= 0x77 && d.data[18] <= 0xCC {
			homebrew := append([]byte("DMRD"), make([]byte, 16)...)
			for i := range 33 {
				homebrew = append(homebrew, d.data[26+(i^1)])
			}
			voice.data = append(voice.data, radioFrames(homebrew).data...)
		}
	}
	return voice
}

func TestVoiceCrossesBetweenHomebrewAndHyteraBitForBit(t *testing.T) {
	t.Parallel()
	for _, module := range []string{"hill", "ridge"} {
		inMemory(t, func(t *testing.T) {
			r, said := startRack(t, hyteraSite(9, 2, "")), speech(t, 54).as(t, codec.AMBE)
			first, second, homebrew := r.hyteraRepeater("hytera"), r.hyteraRepeater("hytera"), r.repeater("dmr", 1)
			r.replay(said.file(t), module, "--source", "3100001", "--id", "77").succeed()
			wantFrames(t, said, radioVoice(homebrew.awaitEnds(1)))
			for _, h := range []hyteraRepeater{first, second} {
				all, heard := h.awaitCall()
				wantFrames(t, said, heard)
				want := callIdentity{Protocol: "hytera", Source: 3100001, Destination: 9, Slot: 2}
				if calls := decodeCalls(t, captureFile(t, all)); len(calls) != 1 || calls[0].callIdentity != want || calls[0].Frames != 54 {
					t.Errorf("decode found %+v", calls)
				}
			}
			call := r.onlyRecord("north")
			isWhole := func(d api.Delivery) bool { return d.Frames == 54 && d.Missed == 0 }
			if call.Peer == nil || *call.Peer != 77 || !slices.ContainsFunc(call.Deliveries, isWhole) {
				t.Errorf("the record is %+v", call)
			}
			if listed := roipd(t, "peers", "-c", r.path); !strings.Contains(listed, second.addr().String()) {
				t.Error(listed)
			}
		})
	}
}

// Each repeater loses another third of the call.
func TestHyteraRepeatersVote(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, said := startRack(t, hyteraSite(9, 1, ", vote: true")), speech(t, 108).as(t, codec.AMBE)
		sites, homebrew := []hyteraRepeater{r.hyteraRepeater("hytera"), r.hyteraRepeater("hytera")}, r.repeater("dmr", 1)
		r.replay(said.file(t), "hill", "--source", "3100001").succeed()
		packets, _ := sites[0].awaitCall()
		homebrew.awaitEnds(1)
		time.Sleep(callOver)
		before := len(homebrew.datagrams())
		var sent []timed
		for i, site := range sites {
			for n, d := range packets {
				if n < 8 || n == len(packets)-1 || n%3 != i {
					sent = append(sent, timed{d.at.Sub(packets[0].at), site.socket, site.master, d.data})
				}
			}
		}
		playTimed(sent)
		wantFrames(t, said, radioVoice(homebrew.awaitEnds(2)[before:]))
		r.wantMetric(2, "roipd_calls_total")
	})
}

func TestALegMovesToItsSpareWhenItsHyteraRepeaterFallsSilent(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		config := strings.NewReplacer("[ridge]", "[ridge, spare]", "talkgroups:",
			"      - {name: spare, type: hytera-master, listen: $spare+8, allow: 127.0.0.1}\ntalkgroups:").Replace(hyteraSite(9, 1, ""))
		r, said := startRack(t, config), speech(t, 54).as(t, codec.AMBE)
		silent, spare := r.hyteraRepeater("hytera"), r.hyteraRepeater("spare")
		for range 4 {
			time.Sleep(7 * time.Second)
			spare.keepAlive()
		}
		r.replay(said.file(t), "hill").succeed()
		_, heard := spare.awaitCall()
		if wantFrames(t, said, heard); len(opening(silent.datagrams(), "ZZZZ")) != 0 {
			t.Error("the silent repeater was sent the call too")
		}
	})
}
