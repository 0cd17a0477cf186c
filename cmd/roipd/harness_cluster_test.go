package main

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

var rackHosts = map[string]string{"north": "127.0.0.1", "south": "127.0.0.2", "east": "127.0.0.3", "west": "127.0.0.4", "mid": "127.0.0.5"}

// on is the named port on a rack's address.
func (s *testSite) on(rack, port string) string { return s.expand(rackHosts[rack] + ":$" + port) }

func (s *testSite) runRack(name string) *testRack {
	s.tb.Helper()
	return s.run(rackLaunch{name: name, http: s.on(name, "http")})
}

// runCluster starts racks, and waits until each has all of them in service.
func (s *testSite) runCluster(names ...string) (racks []*testRack) {
	s.tb.Helper()
	for _, name := range names {
		racks = append(racks, s.runRack(name))
	}
	awaitCluster(racks...)
	return racks
}

func awaitCluster(racks ...*testRack) {
	for _, r := range racks {
		r.tb.Helper()
		r.awaitMetric(float64(len(racks)), "roipd_rack_up")
	}
}

func (s *testSite) status(rack string) (status api.Status) {
	s.tb.Helper()
	check(s.tb, json.Unmarshal([]byte(roipd(s.tb, "status", "-c", s.path, "--rack", rack, "--json")), &status))
	return status
}

// awaitServing waits until the first legs of the talk groups are on these modules, or with "" on none.
func (s *testSite) awaitServing(rack string, modules ...string) {
	s.tb.Helper()
	eventually(s.tb, "the legs to be on "+strings.Join(modules, ", "), func() bool {
		return slices.EqualFunc(s.status(rack).TalkGroups, modules, func(g api.TalkGroup, module string) bool { return g.Legs[0].Serving == module })
	})
}

// hiss is L16 frames that all differ.
func hiss(frames int) recording {
	r := recording{format: codec.L16}
	for range frames * codec.FrameSamples {
		r.data = binary.BigEndian.AppendUint16(r.data, uint16(rand.IntN(16000)-8000))
	}
	return r
}

// broadcast sends a datagram to each address every 20 ms, and starts meanwhile before the one numbered at.
func (s *socket) broadcast(datagrams [][]byte, to []string, at int, meanwhile func()) {
	var event sync.WaitGroup
	defer event.Wait()
	start := time.Now()
	for i, data := range datagrams {
		if time.Sleep(time.Until(start.Add(time.Duration(i) * codec.FrameDuration))); i == at {
			event.Go(func() {
				time.Sleep(rand.N(codec.FrameDuration)) // at any moment of a frame
				meanwhile()
			})
		}
		for _, address := range to {
			s.send(address, data)
		}
	}
}

// played is what a receiver makes of packets: the first with each sequence number, in order.
func played(tb testing.TB, packets []rtpPacket) (unique []rtpPacket) {
	tb.Helper()
	seen := map[uint16]rtpPacket{}
	for _, p := range packets {
		if p.SSRC != packets[0].SSRC {
			tb.Fatalf("the SSRC changed after %d packets", len(unique))
		}
		if first, isRepeat := seen[p.SequenceNumber]; !isRepeat {
			seen[p.SequenceNumber], unique = p, append(unique, p)
		} else if !bytes.Equal(first.Payload, p.Payload) {
			tb.Fatalf("sequence number %d was used for two frames", p.SequenceNumber)
		}
	}
	slices.SortFunc(unique, func(a, b rtpPacket) int { return int(int16(a.SequenceNumber - b.SequenceNumber)) })
	return unique
}

// wantUnbroken waits for a call after the first skip datagrams, wants each frame once and in one stream, and
// returns the packets that count.
func (s *socket) wantUnbroken(skip int, said recording) (packets []rtpPacket) {
	s.tb.Helper()
	last := said.part(said.frames()-1, said.frames()).data
	eventually(s.tb, "the last frame", func() bool {
		packets = played(s.tb, s.packets(skip + 1)[skip:])
		return bytes.Contains(payloads(packets), last) && len(packets) > int(packets[len(packets)-1].SequenceNumber-packets[0].SequenceNumber)
	})
	if !bytes.Equal(payloads(packets), said.data) {
		s.tb.Fatalf("the %d frames heard are not the %d said", len(packets), said.frames())
	}
	for i, p := range packets {
		if p.Timestamp != packets[0].Timestamp+uint32(i*codec.FrameSamples) {
			s.tb.Fatalf("the timestamp jumps at packet %d", i)
		}
	}
	return packets
}

func longestPause(packets []rtpPacket) (longest time.Duration) {
	for i := 1; i < len(packets); i++ {
		longest = max(longest, packets[i].at.Sub(packets[i-1].at))
	}
	return longest
}

// pairConfig has one radio that both racks can reach, and a console.
const pairConfig = `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - name: north
    http: $http
    cluster: $cluster
    modules: [{name: north-base, type: usrp, listen: $usrp, send: "127.0.0.1:$northNode", hold_down: 0s, timeout: 5s}]
  - name: south
    address: 127.0.0.2
    http: $http
    cluster: $cluster
    modules: [{name: south-base, type: usrp, listen: $usrp, send: "127.0.0.1:$southNode", timeout: 5s}]
talkgroups:
  - id: 1
    racks: [north, south]
    radio: [{modules: [north-base, south-base], catch_up: false}]
    rtp: [{listen: $rtp, send: "127.0.0.1:$ear", codec: l16, repair: $repair, catch_up: false, timeout: 5s}]
`

// A rackPair is two racks, of which north is the home.
type rackPair struct {
	*testSite
	north, south *testRack
	ear, talker  *socket
}

func startRackPair(tb testing.TB, config string) *rackPair {
	tb.Helper()
	p := &rackPair{testSite: newSite(tb, config), talker: openSocket(tb, loopback(0))}
	racks := p.runCluster("north", "south")
	p.north, p.south, p.ear = racks[0], racks[1], p.farEnd("ear")
	return p
}

// radioCall has the racks hear one call, does something in the middle, and wants it whole at the console.
func (p *rackPair) radioCall(frames int, hearers []string, meanwhile func()) []rtpPacket {
	p.tb.Helper()
	var to []string
	for _, rack := range hearers {
		to = append(to, p.on(rack, "usrp"))
	}
	said, skip := hiss(frames), len(p.ear.datagrams())
	p.talker.broadcast(usrpPackets(said), to, frames/4, meanwhile)
	return p.ear.wantUnbroken(skip, said)
}

var (
	bothRacks = []string{"north", "south"}
	southOnly = []string{"south"}
)
