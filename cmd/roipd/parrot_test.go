package main

import (
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// The parrot's home is not the rack that has the repeaters.
const parrotSite = `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - {name: north, http: $http, cluster: $cluster, modules: [{name: hill, type: dmr-master, listen: $hill, password: pw}]}
  - {name: south, address: 127.0.0.2, http: $http, cluster: $cluster}
talkgroups:
  - {id: 9990, parrot: true, racks: [south], radios: {allow: 1-99}, radio: [{modules: hill}], rtp: [{send: "127.0.0.1:$ear", codec: ambe}]}
`

func TestAParrotPlaysEachCallBackOnceToItsOwnRepeater(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		said := speech(t, 72).as(t, codec.AMBE)
		s := newSite(t, parrotSite)
		first, again := dmrPackets(t, said, 7, 9990), dmrPackets(t, said, 7, 9990)
		north, ear := s.runCluster("north", "south")[0], s.farEnd("ear")
		own, neighbour := north.repeater("hill", 1), north.repeater("hill", 2)
		for i, call := range [][]datagram{first, again} {
			before := len(own.datagrams())
			own.sendTimed(s.address("hill"), asRepeater(1, call, 0), 3*codec.FrameDuration, nil)
			playback := own.awaitEnds(i + 1)[before:]
			wantFrames(t, said, radioVoice(playback))
			wantOneCall(t, playback, callIdentity{Protocol: "dmr", Source: 9990, Destination: 9990, Slot: 1, Alias: "Parrot"})
		}
		time.Sleep(5 * time.Second)
		calls := printed[[]api.Call](s, "north", "calls")
		s.wantDone("south", "the parrot of talk group 9990 played a call back to hill/tg9990/ts1", "why", calls[0].ID)
		s.wantDone("south", "played it back as call "+calls[0].ID, "why", calls[1].ID)
		s.wantDone("south", "played it back as call "+calls[2].ID, "why", calls[3].ID)
		for who, frames := range map[string]int{
			"its repeater": radioVoice(own.datagrams()).frames(), "another": radioVoice(neighbour.datagrams()).frames(),
			"an RTP listener": recording{codec.AMBE, payloads(ear.packets(1))}.frames(),
		} {
			if frames != 2*72 {
				t.Errorf("%s got %d frames of two calls of 72", who, frames)
			}
		}
	})
}

const analogParrotSite = `version: 1
racks: [{name: a, http: $http}]
talkgroups: [{id: 9990, parrot: true, loop_guard: 2s, rtp: [{listen: $in, send: $ear, codec: l16}]}]
`

func TestAParrotDoesNotFeedOnItsEcho(t *testing.T) {
	t.Parallel()
	for _, guard := range []string{"2s", "0s"} {
		t.Run("loop_guard "+guard, func(t *testing.T) {
			inMemory(t, func(t *testing.T) {
				r := startRack(t, strings.Replace(analogParrotSite, "2s", guard, 1))
				ear := (*network)(nil).openSocket(t, r.address("ear"), func(s *socket, d datagram) {
					if isRTCP(d.data) {
						return
					}
					var p rtpPacket
					if p.Unmarshal(d.data) == nil { // an analog hop keeps only the sound
						p.SSRC, p.Extension, p.Extensions = p.SSRC+1, false, nil
						echo, _ := p.Marshal()
						time.AfterFunc(1200*time.Millisecond, func() { s.send(r.address("in"), echo) })
					}
				})
				r.sayRTP("in", speech(t, 40))
				time.Sleep(40 * time.Second)
				count := len(ear.datagrams())
				time.Sleep(20 * time.Second)
				if now := len(ear.datagrams()); count < 40 || now != count {
					t.Errorf("%d packets after 40 s, and %d after 60 s", count, now)
				}
			})
		})
	}
}

func TestAParrotPlaysTheEndOfALongCall(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, said := startRack(t, analogParrotSite), hiss(1600)
		ear := r.farEnd("ear")
		r.sayRTP("in", said)
		time.Sleep(35 * time.Second)
		wantFrames(t, said.part(100, 1600), recording{codec.L16, payloads(ear.packets(1))})
		r.awaitLog("only the end of a long call")
	})
}

func TestAParrotAnswersWhatAMereReceiverHeard(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		said := speech(t, 72).as(t, codec.AMBE)
		call := dmrPackets(t, said, 7, 9990)
		r := startRack(t, `version: 1
racks: [{name: a, http: $http, modules: [{name: hill, type: dmr-master, listen: $hill, password: pw}]}]
talkgroups: [{id: 9990, parrot: true, radio: [{modules: hill, vote: true, receive_only_peers: 1}]}]
`)
		receiver, transmitter := r.repeater("hill", 1), r.repeater("hill", 2)
		receiver.sendTimed(r.address("hill"), asRepeater(1, call, 0), 3*codec.FrameDuration, nil)
		repeated := len(transmitter.awaitEnds(1))
		wantFrames(t, said, radioVoice(transmitter.awaitEnds(2)[repeated:]))
	})
}
