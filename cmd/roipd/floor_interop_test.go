//go:build interop

package main

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// floorTraffic has a rack send every kind of floor message that it can.
func floorTraffic(t *testing.T) (all []datagram) {
	r := startRack(t, floorSite("talkers: 14, queue: 1, announce: {wait_for: all, timeout: 10s}"))
	in, ear := r.address("in"), openSocket(t, loopback(r.port("ear")+1))
	sockets := []*socket{ear}
	ask := func(radio uint32, indicator uint16, answer byte) *socket {
		sockets = append(sockets, askFloor(t, in, radio, indicator, answer))
		return sockets[len(sockets)-1]
	}
	for radio := range uint32(14) {
		ask(1001+radio, normalCall, floorGranted)
	}
	ask(2001, normalCall, floorPositionInfo)
	ask(2002, normalCall, floorDeny)
	ask(2003, emergencyCall, floorGranted)
	sockets[14].awaitFloor(floorRevoke, "pre-empted")
	ear.awaitFloor(floorReleaseMultiTalker, "")
	sockets[15].send(in, floorMessage(floorRelease|wantsFloorAck, 2001))
	sockets[15].awaitFloor(floorAck, "")
	announcer := ask(2004, broadcastCall, floorGranted)
	ear.awaitFloor(floorTaken|wantsFloorAck, "")
	ask(2005, normalCall, floorPositionInfo).send(in, append([]byte{0x80, 97, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1}, hiss(1).data...))
	sockets[len(sockets)-1].awaitFloor(floorRevoke, "")
	ear.send(r.address("out"), floorMessage(floorAck, 1, 10, 2, 0, 0, 12, 2, floorTaken, 0))
	announcer.send(in, floorMessage(floorRelease, 2004))
	sockets[len(sockets)-1].send(in, floorMessage(floorRelease, 2005))
	ear.awaitFloor(floorIdle, "")
	for _, s := range sockets {
		all = append(all, s.datagrams()...)
	}
	return all
}

// clientTraffic has talk and listen send theirs, to a socket that plays the rack.
func clientTraffic(t *testing.T) []datagram {
	const positionRequest = 8
	answers := map[byte][]byte{
		floorRequest:                 floorMessage(floorPositionInfo, 1, 3, 2, 1, 0),
		positionRequest:              floorMessage(floorDeny, 1, 2, 2, 0, 7),
		floorRelease | wantsFloorAck: floorMessage(floorAck, 1, 12, 2, floorRelease, 0),
	}
	rack := (*network)(nil).openSocket(t, loopback(0), func(s *socket, d datagram) { s.send(d.from.String(), answers[d.data[0]&0x1F]) })
	startRoipd(t, "talk", hiss(1).file(t), "--to", rack.addr().String(), "--floor", "--source", "7", "--emergency").wantFailure("cause 7")
	on := loopback(freePort(t))
	startRoipd(t, "listen", "--on", on, "--out", filepath.Join(t.TempDir(), "heard.wav")).awaitLog("listening")
	rack.send(on, floorMessage(floorTaken|wantsFloorAck, 1))
	rack.awaitFloor(floorAck, "")
	return rack.datagrams()
}

func TestInteropTsharkDissectsFloorMessages(t *testing.T) {
	t.Parallel()
	all := slices.DeleteFunc(append(floorTraffic(t), clientTraffic(t)...), func(d datagram) bool { return !isFloorMessage(d) })
	for i := range all {
		all[i].from = netip.MustParseAddrPort("127.0.0.1:5005")
		all[i].to = all[i].from
	}
	path := captureFile(t, all)
	count := func(filter string) int {
		return strings.Count(launch{program: "tshark"}.start(t, "-n", "-r", path, "-d", "udp.port==5005,rtcp", "-Y", filter).succeed(), "\n")
	}
	if good := count(`rtcp.app.name == "MCPT" && !(_ws.malformed || _ws.expert || rtcp.length_check == 0)`); good != len(all) {
		t.Errorf("tshark finds %d of %d datagrams in order", good, len(all))
	}
	fields := []string{"-n", "-r", path, "-d", "udp.port==5005,rtcp", "-T", "fields", "-E", "separator=;"}
	for _, field := range []string{"rtcp.app.subtype", "rtcp.app_data.mcptt.user_id", "rtcp.app_data.mcptt.rej_cause.floor_deny", "rtcp.app_data.mcptt.rej_cause.floor_revoke", "rtcp.app_data.mcptt.perm_to_req_floor"} {
		fields = append(fields, "-e", field)
	}
	lines := "\n" + launch{program: "tshark"}.start(t, fields...).succeed()
	for _, want := range []string{"0;sip:7@roipd;", "1;", "2;;;;1", "2,2;", "18;;;;0", "3;;7;", "20;", "5;", "6;;;3", "6;;;4", "8;", "9;", "10;", "15;sip:1014@roipd"} {
		if !strings.Contains(lines, "\n"+want) {
			t.Errorf("tshark shows no line that starts %q", want)
		}
	}
	if t.Failed() {
		fmt.Fprint(t.Output(), lines) //nolint:errcheck // only a help to the reader
	}
}
