package main

import (
	"encoding/binary"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/net/ipv4"
)

// The subtypes of floor messages, and the bits of the floor indicator.
const (
	floorRequest, floorGranted, floorTaken, floorDeny, floorRelease, floorIdle, floorRevoke = 0, 1, 2, 3, 4, 5, 6
	floorPositionInfo, floorAck, floorReleaseMultiTalker                                    = 9, 10, 15

	wantsFloorAck = 0x10

	normalCall, broadcastCall, emergencyCall = 0x8000, 0x4000, 0x1000
)

// floorMessage is built apart from roipd's own encoder, from fields that are whole words.
func floorMessage(subtype byte, ssrc uint32, fields ...byte) []byte {
	return slices.Concat(binary.BigEndian.AppendUint32([]byte{0x80 | subtype, 204, 0, byte(2 + len(fields)/4)}, ssrc), []byte("MCPT"), fields)
}

// requestOf has a radio ID of four digits, which is also its SSRC.
func requestOf(radio uint32, indicator uint16) []byte {
	return floorMessage(floorRequest, radio, binary.BigEndian.AppendUint16(fmt.Appendf([]byte{6, 10}, "sip:%d@x\x0d\x02", radio), indicator)...)
}

func isFloorMessage(d datagram) bool { return len(d.data) >= 12 && string(d.data[8:12]) == "MCPT" }

// awaitFloor waits for a floor message of a subtype that has the text in it.
func (s *socket) awaitFloor(subtype byte, text string) {
	s.tb.Helper()
	eventually(s.tb, fmt.Sprintf("floor message %d with %q", subtype, text), func() bool {
		return slices.ContainsFunc(s.datagrams(), func(d datagram) bool {
			return isFloorMessage(d) && d.data[0]&0x1F == subtype && strings.Contains(string(d.data), text)
		})
	})
}

// askFloor sends a request from a new socket, and waits for the answer.
func askFloor(tb testing.TB, to string, radio uint32, indicator uint16, answer byte) *socket {
	tb.Helper()
	s := openSocket(tb, loopback(0))
	s.send(to, requestOf(radio, indicator))
	s.awaitFloor(answer, "")
	return s
}

// floorSite has an entry for talkers and one for a listener. Its long timeout lets a test hold the floor in silence.
func floorSite(floor string) string {
	return `version: 1
racks: [{name: north, http: $http}]
talkgroups:
  - id: 1
    history: 20s
    floor: {` + floor + `}
    rtp:
      - {listen: $in, codec: l16, ptt: floor, repair: $repair, may_announce: true, timeout: 10s}
      - {listen: $out, send: $ear, codec: l16, ptt: floor, catch_up: false}
`
}

func (p *process) wantFailure(text string) {
	p.tb.Helper()
	if status := p.wait(); status != 1 || !strings.Contains(p.stderr.String(), text) {
		p.tb.Errorf("exit status %d; want 1 and %q", status, text)
	}
}

func (p *process) awaitOutput(text string) {
	p.tb.Helper()
	p.await(fmt.Sprintf("the output %q", text), func() bool { return strings.Contains(p.stdout.String(), text) })
}

func TestTalkIsDeniedAndRevoked(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, floorSite(""))
		long, ear := speech(t, 3000).file(t), r.farEnd("ear")
		startRoipd(t, "talk", long, "--to", r.address("in")).wantFailure("the floor was denied: this entry takes voice only from")
		first := startRoipd(t, "talk", long, "-c", r.path, "--source", "1001")
		ear.await(1)
		startRoipd(t, "talk", long, "--to", r.address("in"), "--floor").wantFailure("the floor was denied: somebody else is talking")
		roipd(t, "talk", speech(t, 5).file(t), "-c", r.path, "--emergency")
		first.wantFailure("the floor was revoked: pre-empted by a higher priority")
		r.wantMetric(2, "roipd_calls_total")
		r.awaitMetric(1, "roipd_packets_dropped_total", "reason=not_allowed")
	})
}

func TestTalkWaitsInTheQueue(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, floorSite("queue: 1"))
		said, ear := hiss(20), r.farEnd("ear") // too short to be shortened
		holder := askFloor(t, r.address("in"), 1001, normalCall, floorGranted)
		talk := startRoipd(t, "talk", said.file(t), "-c", r.path)
		talk.awaitLog("number 1 in the queue")
		holder.send(r.address("in"), floorMessage(floorRelease, 1001))
		talk.succeed()
		ear.wantUnbroken(0, said)
	})
}

func TestListenShowsSeveralTalkers(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, floorSite("talkers: 2"))
		ear := startRoipd(t, "listen", "-c", r.path, "--out", filepath.Join(t.TempDir(), "heard.wav"))
		ear.awaitLog("listening")
		askFloor(t, r.address("in"), 1001, normalCall, floorGranted)
		askFloor(t, r.address("in"), 1002, normalCall, floorGranted)
		ear.awaitOutput("talking now: radio 1001, radio 1002")
	})
}

func TestAnAnnouncementIsHeldUntilItsListenerIsThere(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, floorSite("announce: {wait_for: all, timeout: 10s}"))
		said, out := hiss(20), filepath.Join(t.TempDir(), "heard.wav")
		roipd(t, "talk", said.file(t), "-c", r.path, "--announce", "--source", "1001")
		askFloor(t, r.address("in"), 1002, normalCall, floorDeny).awaitFloor(floorDeny, "announcement")
		// All of it was said before the listener started, and this entry offers no repair.
		text := roipd(t, "listen", "-c", r.path, "--out", out, "--exact", "--calls", "1")
		if !strings.Contains(text, "an announcement from radio 1001") || !strings.Contains(text, "radio 1001 (ANNOUNCEMENT)") {
			t.Errorf("listen printed %q", text)
		}
		if heard := readVoice(t, out); !slices.Equal(heard.data, said.data) {
			t.Errorf("the %d frames heard are not those said", heard.frames())
		}
	})
}

func TestADSCPValueMakesAnAnnouncement(t *testing.T) {
	t.Parallel()
	const dscp = 44
	r := startRack(t, strings.Replace(floorSite(""), "ptt: floor, repair: $repair", fmt.Sprintf("announce_dscp: %d", dscp), 1))
	talker := openSocket(t, loopback(0))
	check(t, ipv4.NewConn(talker.conn).SetTOS(dscp<<2))
	talker.send(r.address("in"), append([]byte{0x80, 97, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1}, hiss(1).data...))
	r.awaitMetric(1, "roipd_calls_total")
	askFloor(t, r.address("out"), 1002, normalCall, floorDeny).awaitFloor(floorDeny, "announcement")
}

func TestTheFloorSurvivesItsHome(t *testing.T) {
	t.Parallel()
	config := strings.Replace(pairConfig, "rtp: [", "rtp: [{listen: $in, codec: l16, ptt: floor, repair: $inrepair, timeout: 10s}, ", 1)
	config = strings.Replace(config, "repair: $repair,", "repair: $repair, ptt: floor,", 1)
	t.Run("when the talker is at the other rack", func(t *testing.T) {
		t.Parallel()
		inMemory(t, func(t *testing.T) {
			p := startRackPair(t, config)
			control := openSocket(t, loopback(p.port("ear")+1))
			holder := askFloor(t, p.on("south", "in"), 1001, normalCall, floorGranted)
			control.awaitFloor(floorTaken, "sip:1001@")
			askFloor(t, p.on("north", "in"), 1002, normalCall, floorDeny)
			p.north.signal(syscall.SIGKILL)
			eventually(t, "Taken from the new home", func() bool {
				return slices.ContainsFunc(control.datagrams(), func(d datagram) bool {
					return d.from.Addr().String() == rackHosts["south"] && strings.Contains(string(d.data), "sip:1001@")
				})
			})
			askFloor(t, p.on("south", "in"), 1003, normalCall, floorDeny)
			holder.send(p.on("south", "in"), floorMessage(floorRelease, 1001))
			holder.awaitFloor(floorIdle, "")
			askFloor(t, p.on("south", "in"), 1004, normalCall, floorGranted)
		})
	})
	t.Run("when the talker's address moves to the other rack", func(t *testing.T) {
		t.Parallel()
		inMemory(t, func(t *testing.T) {
			p := startRackPair(t, strings.Replace(strings.Replace(config, "listen: $in,", `listen: "127.0.0.1:$in",`, 1), "$inrepair", `"127.0.0.1:$inrepair"`, 1))
			said := hiss(200)
			talk := startRoipd(t, "talk", said.file(t), "-c", p.path, "--source", "1001")
			p.ear.await(60)
			p.north.signal(syscall.SIGKILL)
			talk.succeed()
			p.ear.wantUnbroken(0, said)
			p.south.wantMetric(1, "roipd_calls_total")
		})
	})
}
